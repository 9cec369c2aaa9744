"""The options that every command reading data shares."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

from sparecast.core.clock import Clock, Frequency
from sparecast.core.clock.zones import zone
from sparecast.core.covariates import Covariate
from sparecast.core.errors import InputError, check_choice, quoted

AGGREGATIONS = ("mean", "sum", "last", "first", "min", "max")


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is None or empty is worked out from the data."""

    time: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    freq: str | None = None
    timezone: str | None = None
    agg: str | None = None
    na: tuple[str, ...] = ()
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    empty_rows: str | None = None
    past: tuple[str, ...] = ()
    future: tuple[str, ...] = ()
    covariates: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        for name in ("time", "id", "value", "na", "past", "future"):
            object.__setattr__(self, name, _texts(getattr(self, name)))
        files = self.covariates if isinstance(self.covariates, list | tuple) else [self.covariates]
        object.__setattr__(self, "covariates", tuple(file for file in files if file is not None))
        roles = (
            {name.casefold() for name in names} for names in (self.past, self.future, self.time + self.id + self.value)
        )
        for name in sorted(name for one, other in combinations(roles, 2) for name in one & other):
            raise InputError(
                f"Column {quoted(name)} was given two roles. Give a covariate to either --past or --future alone."
            )
        if self.freq is not None:
            Frequency.parse(self.freq)
        if self.timezone is not None:
            object.__setattr__(self, "timezone", str(self.timezone))
            zone(str(self.timezone))
        for flag, given, choices in (
            ("--agg", self.agg, AGGREGATIONS),
            ("--decimal", self.decimal, (".", ",")),
            ("--empty-rows", self.empty_rows, ("missing", "skip")),
        ):
            if given is not None:
                check_choice(flag, given, choices)
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, but got {quoted(self.dayfirst)}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(str(self.encoding)).name)
            except (LookupError, ValueError):
                raise InputError(f"{quoted(self.encoding)} is not an encoding. Try utf-8, utf-16 or cp1252.") from None


@dataclass(frozen=True)
class ReadSchema:
    """How the training data of a bundle were read, so that data given to it later are read alike."""

    clock: Clock | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    ids: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()


def _texts(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)
