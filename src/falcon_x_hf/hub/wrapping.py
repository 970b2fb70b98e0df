"""Extend methods of other libraries that have no hook. Other models get the stock behaviour."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

_MARK = "keeps_falcon_x_cards"  # every copy of this code in a process looks for it, the released ones too


def _holds_falcon_x(holder: Any) -> bool:
    config = getattr(getattr(holder, "model", None), "config", None)
    return getattr(config, "model_type", None) == "falcon_x"


def wrap_once(
    owner: Any,
    name: str,
    around: Callable[..., Any],
    mark: str = _MARK,
    applies: Callable[[Any], bool] = _holds_falcon_x,
) -> None:
    """Have `around(stock, holder, *args, **kwargs)` answer for a method, where Falcon-X is the model."""
    stock = getattr(owner, name, None)
    if stock is None or hasattr(stock, mark):
        return

    @functools.wraps(stock)
    def method(holder: Any, *args: Any, **kwargs: Any) -> Any:
        if not applies(holder):
            return stock(holder, *args, **kwargs)
        return around(stock.__get__(holder), holder, *args, **kwargs)

    setattr(method, mark, True)
    setattr(owner, name, method)


def named_arguments(stock: Callable[..., Any], *args: Any, **kwargs: Any) -> dict[str, Any]:
    """A call's arguments by name. Private methods change theirs, and this code lives on in checkpoints."""
    return inspect.signature(stock).bind(*args, **kwargs).arguments
