"""Keeps an id such as =SUM(A1) from running as a formula when CSV output is opened in a spreadsheet."""

import re

_FORMULA = re.compile(r"[=+\-@\t\r]")


def escape(text: str) -> str:
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """Undo `escape`, so that Sparecast's own output reads back with the same ids."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text
