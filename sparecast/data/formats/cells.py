"""What a cell of text looks like: a number, a date, a time of day, a missing value or a word."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

from sparecast.core.clock import date_patterns

Kind = Literal["missing", "number", "date", "clock", "text"]

MISSING_WORDS = frozenset(
    "|-|--|---|----|–|—|−|.|..|...|…|?|:|*|**|***|****|*****|(na)|na|n/a|n.a.|n.a|n/e|nan|-nan|nat|<na>|null|\\n|none|nil|missing|unknown|"
    "unavailable|undefined|no data|nodata|n.d.|k.a.|#n/a|#n/a n/a|#na|#nv|#null!|#div/0!|#value!|#num!|#ref!|(null)|"
    "(blank)".split("|")
)

# Loose on purpose: this finds the numeric columns, and `numbers` then holds each cell to one style.
SPACES = " \u00a0\u202f\u2009'’"
PREFIXES = {"": 1.0, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3}
PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
BASE_UNITS = "W Wh Wp V VA VAh var VAr varh A Ah J Hz Pa bar B b bit bps Bps g m s l L".split()
GAP = "[ \t\u00a0\u202f]"
# Other letters must stand apart, so that "60min" and "7B" stay text.
_ATTACHED = "[mkMG]?(?:Wh?|VA?|Hz)|[mk]A|[kKMGT]i?B"
UNIT = rf"{GAP}?[%€$£¥°][CF]?|{GAP}[A-Za-zµμ°][A-Za-zµμ°²³/]{{0,7}}|{_ATTACHED}"
# A flag marks a value as estimated, provisional or the like. No letter that could stand for a multiple is one.
_SIGN_FLAG = r"[*#†‡^]{1,3}|[(\[][A-Za-z]{1,2}[)\]]"
FLAG = rf"{GAP}*(?:{_SIGN_FLAG}|[$eprEPRAQU]|[(\[]\d[)\]])|{GAP}+[bcdefinprsuvxz]{{1,3}}"
# A flag in place of a value, or after the sign for a missing one.
FLAG_ALONE = rf"(?:[-:.]{{1,3}}{GAP}*(?:[a-z@]{{1,3}}|@?[A-Z]|{_SIGN_FLAG})|{_SIGN_FLAG}|MM?|[xX])"
PLAIN_CHARACTERS = {first + digit: str(digit) for first in (0xFF10, 0x660, 0x6F0) for digit in range(10)}
PLAIN_CHARACTERS |= {ord(mark) + 0xFEE0: mark for mark in ".,-+:/%"} | {0x3000: " ", 0x66B: ".", 0x66C: ","}
COMPACT_DATE = re.compile(
    r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
)
COMPACT_MONTH = re.compile(r"(?:18|19|20)\d\d(?:0[1-9]|1[0-2])")
EPOCH_TIME = re.compile(r"[12]\d{9}(?:\d{2,3}|\.\d+)?")
_LITTLE_WORDS = frozenset("the The of is are was were by and for with from after this that der die und les des".split())
_TOTAL_WORDS = frozenset("total totals subtotal sum summe gesamt totaal totale somme suma".split())
_NUMBER = re.compile(
    rf"(?:'|=\")?\(?[-+−–]?(?:[$€£¥]\s?)?[-−]?(?:\d(?:[\d.,]|[{SPACES}](?=\d\d\d))*|[.,]\d+)(?:[eE][-+]?\d+)?-?(?:{UNIT})?\)?\"?"
    rf"(?:{GAP}*(?:{_SIGN_FLAG}))?|-?\d+\.\d+(?:{FLAG})",
    re.A,
)
_LIST = re.compile(r"(?!\d{1,3}(?:,\d\d)*(?:,\d{3}){1,4}(?:\.\d*)?$)[\d.]+(?:, ?[\d.]+){2,}")
_FLAGGED_MISSING = re.compile(r": ?@?[A-Za-z]{1,3}")
DATE = "|".join(re.sub(r"\?P<\w+>", "?:", pattern) for pattern in date_patterns.WORDY_PATTERNS)
YEAR = re.compile(r"(?:1[7-9]|2[01])\d\d")
_DATE = re.compile(DATE)
_CLOCK = re.compile(date_patterns.TIME_OF_DAY_ALONE)

TIME_WORDS = frozenset(
    "ds date time timestamp datetime ts stamp epoch unixtime localtime utc period datum zeit zeitstempel fecha".split()
)
KNOWN_NAMES = TIME_WORDS | {"y", "value", "id", "step", "month", "year", "day", "series", "title"}


def kind(cell: str, na: Iterable[str] = ()) -> Kind:
    return "missing" if cell in na else "text" if len(cell) > 120 else _kind(cell)


@lru_cache(2**14)
def _kind(cell: str) -> Kind:
    if cell.lower() in MISSING_WORDS or _FLAGGED_MISSING.fullmatch(cell):
        return "missing"
    cell = cell if cell.isascii() else cell.translate(PLAIN_CHARACTERS)
    if _DATE.fullmatch(cell):
        return "date"
    if _CLOCK.fullmatch(cell):
        return "clock"
    return "number" if _NUMBER.fullmatch(cell) and not _LIST.fullmatch(cell) else "text"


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


def is_sentence(words: Iterable[str]) -> bool:
    """Whether cells are the words of a sentence, and not names."""
    return sum(word in _LITTLE_WORDS for word in words) >= 2


def is_summary(cell: object) -> bool:
    """Whether a cell is a label such as "Total", "March total" or "Average"."""
    if not isinstance(cell, str) or not (label := words(cell[:100])):
        return False
    return label[0] in (*_TOTAL_WORDS, "average", "mean", "min", "max") or label[-1] in _TOTAL_WORDS


def has_number(row: Iterable[str]) -> bool:
    return any(kind(cell.strip()) == "number" for cell in row)


def are_compact_dates(numbers: Sequence[str]) -> bool:
    """Such as 20240301 or 202403. A counter would run through impossible months."""
    dates = sum(bool(COMPACT_DATE.fullmatch(cell) or COMPACT_MONTH.fullmatch(cell)) for cell in numbers)
    return dates >= 0.9 * len(numbers) and len(set(map(len, numbers))) == 1


def are_financial_years(texts: Iterable[str]) -> bool:
    """Such as 2001-02, 2002-03 and 2003-04, which are no months."""
    spans = {match.groups() for text in texts if (match := re.fullmatch(r"(\d{4})[-/](\d\d)", text))}
    return len(spans) > 2 and all((int(start) + 1) % 100 == int(end) for start, end in spans)


def whole_number(text: str) -> int | None:
    """As in 7, 7.00, 7,0 or 7E+00."""
    if not re.fullmatch(r"[0-9]{1,9}(?:[.,][0-9]{0,20})?(?:[eE]\+?0?[0-9])?", text):
        return None
    return int(number) if (number := float(text.replace(",", "."))).is_integer() else None
