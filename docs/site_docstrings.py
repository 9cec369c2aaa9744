"""Prepares the docstrings, which are written for `help`, for the site's API reference."""

import inspect
import re
from typing import Any

import griffe

import sparecast


class AsHelpShowsThem(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring:
            return
        text = obj.docstring.value
        if obj.path == "sparecast.workflows.train_function.train":
            text = _with_keywords()
        obj.docstring.value = re.sub(r"^Example:$", "Examples:", text, flags=re.M)


def _with_keywords() -> str:
    """`train` gains a section for each group of options when it is imported, so its source does not show them."""
    head, example, groups = re.split(r"(^Example:\n(?:    .*\n)+)", inspect.getdoc(sparecast.train), flags=re.M)
    groups = re.sub(r"^(\S.*):$", r"Keyword Args: \1", groups, flags=re.M)
    return head + example + re.sub(r"^    (?!\w+: )", " " * 8, groups, flags=re.M)
