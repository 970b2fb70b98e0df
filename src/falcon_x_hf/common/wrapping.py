"""The means to wrap a method of another library, without importing that library."""

import functools
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MARK = "wrapped_by_falcon_x"


def wrap_once(owner: type, name: str, around: Callable[..., Any], applies: Callable[[Any], bool]) -> None:
    """Have `around(stock, instance, *args, **kwargs)` answer for a method, if it `applies` to the instance.

    `stock` is the original method, bound to the instance.
    """
    stock = getattr(owner, name, None)
    if stock is None or hasattr(stock, _MARK):
        return

    @functools.wraps(stock)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not applies(self):
            return stock(self, *args, **kwargs)
        return around(stock.__get__(self), self, *args, **kwargs)

    setattr(method, _MARK, True)
    setattr(owner, name, method)


class _WatchedLoader:
    """This loader has another one run a module, and then calls back with that module."""

    def __init__(self, loader: Any, callback: Callable[[ModuleType], None]) -> None:
        self.loader = loader
        self.callback = callback

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        self.callback(module)


class _ImportWatcher:
    """This finder leaves the finding of one module to the others, and gives it a watched loader."""

    def __init__(self, name: str, callback: Callable[[ModuleType], None]) -> None:
        self.name = name
        self.callback = callback
        self.is_finding = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != self.name or self.is_finding:
            return None
        self.is_finding = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.is_finding = False
        if spec is not None:
            spec.loader = _WatchedLoader(spec.loader, self.callback)
        return spec


def when_imported(name: str, callback: Callable[[ModuleType], None]) -> None:
    """Call `callback` with the module `name`: now if it has been imported, or else as soon as it is."""
    if sys.modules.get(name) is None:
        sys.meta_path.insert(0, _ImportWatcher(name, callback))
    else:
        callback(importlib.import_module(name))  # waits if another thread is still importing it
