"""Values and their times as a file gives them, before they are put on a grid."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import Frequency
from sparecast.core.read_plan import ReadPlan


@dataclass(frozen=True)
class Stamps:
    """One time for each row: wall times as written, or integer steps.

    `offsets` are the rows' offsets from UTC in microseconds, if the data state them, and `zone` the zone's name.
    """

    values: Ints
    steps: bool = False
    offsets: Ints | None = None
    zone: str | None = None
    epoch_unit: float | None = None


@dataclass(frozen=True)
class ObservedSeries:
    """One series: its rows in file order, and its value in each."""

    id: str
    rows: Ints
    values: Floats


@dataclass(frozen=True)
class Observations:
    """`place` names a row for the user, as in "load.csv, line 812". `frequency` is set if the file declares one.

    `words` lists the words of each covariate that holds some, whose values are their numbers. `static` has each such
    column's word for each id that has one.
    """

    name: str
    stamps: Stamps
    series: list[ObservedSeries]
    place: Callable[[int], str]
    notes: list[str] = field(default_factory=list)
    read_plan: ReadPlan = field(default_factory=ReadPlan)
    columns: dict[str, list[str]] = field(default_factory=dict)
    frequency: Frequency | None = None
    season: int | None = None
    covariates: dict[str, list[ObservedSeries]] = field(default_factory=dict)
    header: list[str] = field(default_factory=list)
    words: dict[str, tuple[str, ...]] = field(default_factory=dict)
    static: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class CovariateRequest:
    """The covariates to take from a file, if it has them.

    `alone` is set for a file of covariates only, with no series to forecast. If `names` is empty, such a file gives all
    its non-constant numeric columns. `with_words` names those that hold words, or is None if the cells must tell.
    """

    names: tuple[str, ...] = ()
    alone: bool = False
    with_words: tuple[str, ...] | None = None
    static: tuple[str, ...] = ()


def rows_by_code(codes: Ints, count: int) -> list[Ints]:
    """The rows that hold each of the codes 0 to `count` - 1, in file order."""
    # numpy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(codes.astype(np.uint16) if count <= 2**16 else codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])
