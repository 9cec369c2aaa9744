"""The options that every command reading data shares."""

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from sparecast.core import checks
from sparecast.core.errors import InputError, check_choice, quoted
from sparecast.core.options import COMMON, Options, option

READING, COVARIATES = "Reading the data", "Covariates"
_COLUMNS = {"metavar": "COL", "repeatable": True}
_KEPT = ("marks", "totals", "columns", "meters", "zeros", "spikes", "shifts")


def _frequency(name: str, given: Any) -> Any:
    from sparecast.core.clock import Frequency

    Frequency.parse(given)
    return given


def _zone(name: str, given: Any) -> str:
    from sparecast.core.clock.zones import zone

    zone(str(given))
    return str(given)


def _day_order(name: str, given: Any) -> Any:
    if given not in (True, False):
        raise InputError(f"dayfirst must be True or False, but got {quoted(given)}.")
    return bool(given)


def _encoding(name: str, given: Any) -> Any:
    try:
        "".encode(codecs.lookup(str(given)).name)
    except (LookupError, ValueError):
        raise InputError(f"{quoted(given)} is not an encoding. Try utf-8, utf-16 or cp1252.") from None
    return str(given)


def _kept(name: str, given: Any) -> tuple[str, ...]:
    for word in (words := tuple(word for text in checks.texts(name, given) for word in text.split(","))):
        check_choice(name, word, _KEPT)
    return words


def _plan(name: str, given: Any) -> Any:
    if not isinstance(given, str | os.PathLike | dict):
        raise InputError(f"{name} must be the path of a plan, or its content as a dict, but got {quoted(given)}.")
    return given


def _files(name: str, given: Any) -> tuple[Any, ...]:
    return tuple(file for file in (given if isinstance(given, list | tuple) else [given]) if file is not None)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """Whatever is None or empty is worked out from the data."""

    value: Sequence[str] = option((), COMMON, "Column to forecast.", checks.texts, **_COLUMNS)
    time: Sequence[str] = option((), COMMON, "Time column, or each part of a split one.", checks.texts, **_COLUMNS)
    id: Sequence[str] = option((), COMMON, "Column that names the series.", checks.texts, **_COLUMNS)
    freq: str | None = option(
        None, COMMON, "Step of the grid, such as 15min, 1h, 1d, B or 1mo.", _frequency, metavar="STEP"
    )
    plan: Any = option(None, READING, "A read plan, from `inspect --save-plan`.", _plan, metavar="FILE")
    timezone: str | None = option(None, READING, "The local clock, such as Europe/Berlin.", _zone, metavar="ZONE")
    agg: str | None = option(
        None,
        READING,
        "For values that share a step: {choices}.",
        metavar="RULE",
        choices=("mean", "sum", "last", "first", "min", "max"),
        default_text="mean; sum with --absent zero, last with previous",
    )
    absent: str | None = option(
        None,
        READING,
        "What a step with no row means: {choices}.",
        metavar="RULE",
        choices=("missing", "zero", "previous"),
        default_text="missing, or closed if that time never has one",
    )
    keep: Sequence[str] = option(
        (), READING, "Take these as they are written: {choices}.", _kept, metavar="WHAT", choices=_KEPT, repeatable=True
    )
    na: Sequence[str] = option(
        (), READING, "Other text or a number for a missing value.", checks.texts, metavar="TEXT", repeatable=True
    )
    dayfirst: bool | None = option(
        None, READING, "How to read 03/04/2024.", _day_order, kind=bool, off_flag="--monthfirst"
    )
    decimal: str | None = option(None, READING, 'The decimal mark, "." or ",".', metavar="MARK", choices=(".", ","))
    encoding: str | None = option(None, READING, "Encoding of a text file, such as cp1250.", _encoding, metavar="NAME")
    sheet: str | None = option(None, READING, "Sheet of a workbook.", metavar="NAME")
    empty_rows: str | None = option(
        None, READING, "With no time column, an empty row is: {choices}.", metavar="RULE", choices=("missing", "skip")
    )
    past: Sequence[str] = option((), COMMON, "A covariate that is known up to now.", checks.texts, **_COLUMNS)
    future: Sequence[str] = option((), COMMON, "A covariate that is known ahead.", checks.texts, **_COLUMNS)
    static: Sequence[str] = option(
        (), COVARIATES, "A column that describes a series, such as its city.", checks.texts, **_COLUMNS
    )
    covariates: Any = option(
        (), COVARIATES, "A file of covariates, at any rate.", _files, metavar="FILE", repeatable=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        roles = (self.past, self.future, (*self.time, *self.id, *self.value))
        names_by_role = ({name.casefold() for name in names} for names in roles)
        for name in sorted(name for one, other in combinations(names_by_role, 2) for name in one & other):
            raise InputError(
                f"Column {quoted(name)} was given two roles. Give a covariate to either --past or --future alone."
            )
        others = {name.casefold() for name in (*self.past, *self.future, *self.time, *self.value)}
        for name in (name for name in self.static if name.casefold() in others):
            raise InputError(f"Column {quoted(name)} was given two roles. A static column may only be an id as well.")
