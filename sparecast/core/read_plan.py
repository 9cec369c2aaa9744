"""How a file was read. A bundle keeps this, so that later files and streams are read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

from sparecast.core.sentinels import numbers_among
from sparecast.core.typed_json import stored_as

AGGREGATIONS = ("mean", "sum", "first", "last", "min", "max")  # in the order of sc_answer.h
EPOCH_UNITS = {"seconds": 1_000_000, "milliseconds": 1000, "microseconds": 1, "nanoseconds": 0.001}  # in microseconds
TIME_FORMATS = (
    "dates",
    "year and week",
    *EPOCH_UNITS,
    "spreadsheet days",
    "years with fractions",
    "financial years",
    "steps",
)


@dataclass(frozen=True, kw_only=True)
class GivenOptions:
    """What the user said, as opposed to what was worked out from the file."""

    dayfirst: bool | None = None
    empty_rows: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_format: str | None = None


@dataclass(frozen=True, kw_only=True)
class Place:
    """Where the table is in a text file or a workbook. Rows count from 1, and `names` stand in for the header's."""

    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    names: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class ReadPlan:
    """Many fields are those of `ReadOptions`, as they were given or worked out. docs/data.md describes the others that
    a user may set. A plan with no `layout` is not whole, as in older bundles, and so only guides the guessing.

    `columns` are all those of the table, but for any that are times. If the plan `takes_new_columns`, a further one
    of numbers in a later file is a further series. `constant` has the word of each unused column that had only one.

    `margins` are set if several observations were aggregated into each step: the ticks by which a step's first one
    usually follows its start, and its last one precedes its end. `sentinels` were found in the data, and `exempt` has
    for some ids those that are ordinary values to them. `units` has the unit of each column that had one written in
    its cells. `covariates` is the plan of the first file of covariates.
    """

    place: Place = field(default_factory=Place)
    delimiter: str | None = None
    layout: str | None = None
    columns: tuple[str, ...] = ()

    time: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    not_series: tuple[str, ...] = ()
    takes_new_columns: bool = False
    constant: Mapping[str, str] = field(default_factory=dict)

    time_parts: tuple[str, ...] = ()
    time_format: str | None = None
    time_unit: float | None = None
    dayfirst: bool | None = None
    yearfirst: bool = False
    periods: str | None = None
    periods_a_day: int | None = None

    decimal: str | None = None
    other_decimal: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    na: tuple[str, ...] = ()
    sentinels: tuple[float, ...] = stored_as("marks", default=())
    exempt: Mapping[str, tuple[float, ...]] = stored_as("unmarked", default_factory=dict)
    covariate_sentinels: Mapping[str, tuple[float, ...]] = stored_as("covariate_marks", default_factory=dict)

    agg: str | None = None
    freq: str | None = None
    margins: tuple[float, float] | None = None
    absent: str | None = None
    has_hours: bool = stored_as("hours", default=False)
    keep: tuple[str, ...] = ()
    given: GivenOptions = field(default_factory=GivenOptions)
    covariates: "ReadPlan | None" = None
    reasons: Mapping[str, str] = field(default_factory=dict)

    @property
    def gathers(self) -> bool:
        """Whether a step is meant to have several observations."""
        return self.margins is not None or self.agg is not None

    @property
    def declared_sentinels(self) -> list[float]:
        """The numbers that stand for a missing value, whether they were given or found."""
        return list(dict.fromkeys([*numbers_among(self.na), *self.sentinels]))

    def because(self, topic: str, reason: str) -> Self:
        return replace(self, reasons={**self.reasons, topic: reason})

    def updated_by(self, newer: Self) -> Self:
        """With every field that `newer` sets."""
        empty, names = ReadPlan(), (declared.name for declared in fields(self))
        return replace(
            self, **{name: getattr(newer, name) for name in names if getattr(newer, name) != getattr(empty, name)}
        )
