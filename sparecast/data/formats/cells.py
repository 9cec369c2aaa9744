"""What a cell of text looks like: a number, a date, a time of day, a missing value or a word."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Literal

from sparecast.data.formats import date_patterns

Kind = Literal["missing", "number", "date", "clock", "text"]

MISSING_WORDS = frozenset(
    "|-|--|---|–|—|−|.|..|...|…|?|na|n/a|n.a.|n.a|n/e|nan|-nan|nat|<na>|null|\\n|none|nil|missing|unknown|"
    "unavailable|undefined|no data|nodata|n.d.|k.a.|#n/a|#n/a n/a|#na|#nv|#null!|#div/0!|#value!|#num!|#ref!|(null)|"
    "(blank)".split("|")
)

# Loose on purpose: this finds the numeric columns, and `numbers` then holds each cell to one style.
SPACES = " \u00a0\u202f\u2009'’"
UNIT = r"\s?[%€$£¥°][CF]?|\s[A-Za-zµ°][A-Za-zµ°²³/]{0,7}"
_NUMBER = re.compile(
    rf"\(?[-+−–]?(?:[$€£¥]\s?)?[-−]?(?:\d[\d.,{SPACES}]*|[.,]\d+)(?:[eE][-+]?\d+)?-?(?:{UNIT})?\)?", re.A
)
_DATE = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", pattern) for pattern in date_patterns.WORDY_PATTERNS))
_CLOCK = re.compile(date_patterns.TIME_OF_DAY_ALONE)

TIME_WORDS = frozenset(
    "ds date time timestamp datetime ts stamp epoch unixtime localtime utc period datum zeit zeitstempel fecha".split()
)
KNOWN_NAMES = TIME_WORDS | {"y", "value", "id", "step", "month", "year", "day", "series"}


def kind(cell: str, na: Iterable[str] = ()) -> Kind:
    if cell.lower() in MISSING_WORDS or cell in na:
        return "missing"
    if len(cell) > 120:
        return "text"
    if _DATE.fullmatch(cell):
        return "date"
    if _CLOCK.fullmatch(cell):
        return "clock"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def common_kind(cells: Iterable[str], na: Iterable[str] = ()) -> Kind:
    """The kind of most cells that are not missing.

    A column counts as numeric even if only a third of its cells are numbers, so that the bad ones get an error.
    """
    counts: Counter[Kind] = Counter()
    for cell, count in Counter(cells).items():
        counts[kind(cell, na)] += count
    del counts["missing"]
    if counts["number"] > counts["date"] and 2 * counts["number"] >= counts["text"] + counts["clock"]:
        return "number"
    return counts.most_common(1)[0][0] if counts else "missing"


def words(name: str) -> list[str]:
    """ "storeId", "STORE_ID" and "store id" all give ["store", "id"]."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
