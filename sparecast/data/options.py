"""The options that every command reading data shares."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sparecast.clock import Clock, Frequency
from sparecast.clock.zones import zone
from sparecast.errors import InputError, check_choice, quoted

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

    def __post_init__(self) -> None:
        for name in ("time", "id", "value", "na"):
            object.__setattr__(self, name, _texts(getattr(self, name)))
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
class Precedent:
    """How the training data of a bundle were read, so that data given to it later are read alike."""

    clock: Clock | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    ids: tuple[str, ...] = ()


def _texts(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)
