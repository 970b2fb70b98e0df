"""The reference is read from the source, but the lists of options enter the docstrings only on import."""

import inspect

import griffe


class ListedOptions(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if func.docstring and "{options}" in func.docstring.value:
            func.docstring.value = inspect.getdoc(griffe.dynamic_import(func.path))
