"""How a file was read. A bundle keeps this, so that later files and streams are read alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Self

from sparecast.core.sentinels import numbers_among
from sparecast.core.typed_json import stored_as

AGGREGATIONS = ("mean", "sum", "first", "last", "min", "max")  # in the order of sc_answer.h


@dataclass(frozen=True, kw_only=True)
class GivenOptions:
    """What the user said, as opposed to what was worked out from the file."""

    dayfirst: bool | None = None
    empty_rows: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, kw_only=True)
class ReadPlan:
    """Most fields are those of `ReadOptions`, as they were given or worked out.

    `margins` are set if several observations were aggregated into each step: the ticks by which a step's first one
    usually follows its start, and its last one precedes its end. `sentinels` were found in the data, and `exempt` has
    for some ids those that are ordinary values to them. `units` has the unit of each column that had one written in
    its cells. `covariates` is the plan of the first file of covariates.
    """

    time: tuple[str, ...] = ()
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    not_series: tuple[str, ...] = ()
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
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

    @property
    def gathers(self) -> bool:
        """Whether a step is meant to have several observations."""
        return self.margins is not None or self.agg is not None

    @property
    def declared_sentinels(self) -> list[float]:
        """The numbers that stand for a missing value, whether they were given or found."""
        return list(dict.fromkeys([*numbers_among(self.na), *self.sentinels]))

    def updated_by(self, newer: Self) -> Self:
        """With every field that `newer` sets."""
        empty, names = ReadPlan(), (declared.name for declared in fields(self))
        return replace(
            self, **{name: getattr(newer, name) for name in names if getattr(newer, name) != getattr(empty, name)}
        )
