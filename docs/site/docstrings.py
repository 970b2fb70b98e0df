"""The reference is read from the source. This adds the text that does not stand in a docstring there."""

import inspect

import griffe


class Completed(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        """The lists of options enter the docstrings only on import."""
        if func.docstring and "{options}" in func.docstring.value:
            func.docstring.value = inspect.getdoc(griffe.dynamic_import(func.path))

    def on_class_instance(self, *, cls, **_):
        """A class may take its docstring from another, which also happens only on import."""
        if "__doc__ = " in cls.source:
            text = inspect.getdoc(griffe.dynamic_import(cls.path))
            cls.docstring = griffe.Docstring(text, parent=cls, parser="google")

    def on_attribute_instance(self, *, attr, **_):
        """A field is described by the comment at the end of its line."""
        if comment := attr.source.partition("  # ")[2]:
            attr.docstring = griffe.Docstring(comment.replace("[", r"\["), parent=attr)
