"""Where each thing that a series has learnt lies in one flat array. The array is stored as it is."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, MINUTE, WEEK, YEAR, Frequency, OpeningHours

INPUTS = 12  # of the regression; `correction.inputs` lists them
COLUMNS = INPUTS + 1  # the inputs, and then the error
PRODUCTS = COLUMNS * (COLUMNS + 1) // 2
POSITIONS = 2**22  # a position is kept modulo this, which float32 holds exactly
_MOST_ANCHORS, _LONGEST_CYCLE = 8, 700


class Cell(IntEnum):
    """The single numbers at the start of the array. A surprise is the newest value less its slot in a profile."""

    POSITION = 0
    UNTIL_REFIT = 1
    PREVIOUS = 2  # the newest value as it came
    RUN = 3  # how many times in a row it has come again
    USUAL_RUN = 4
    SCALE = 5  # the fading mean of the absolute one-step error
    SCALE_COUNT = 6
    COUNT = 7  # of the values in the levels and profiles
    OUTLIERS = 8  # in a row
    LEVEL = 9
    SLOW_LEVEL = 10
    CHANGE = 11
    ERROR = 12
    SHORT_SURPRISE = 13
    LONG_SURPRISE = 14
    MEAN_SURPRISE = 15
    AGE = 16  # counts the first errors
    SPREAD = 17  # the fading mean of the window's standard deviation
    STRANGE = 18  # windows in a row whose spread was far from that
    HAS_RESTARTED = 19
    WIDTH_SHIFT = 20  # added to every `width_scale`
    HARM = 21  # from -1 to 1: how much the correction has lately added to the one-step error


class Tables(NamedTuple):
    """Views of the array. `short`, `long` and `short_errors` are profiles, with a slot for each step of a cycle.

    For each anchor: the fading `products` of the columns, the `totals` (rows, correction times error, and correction
    squared), the `coefficients`, and the `limits` of the columns. `waiting` has a row for each forecast whose value
    is yet to come: the uncorrected forecast, the scale, the correction and the inputs.

    For each of the `levels` and each anchor: the logarithm of the `width_scale` of its interval. `waiting_ends`
    [levels, waiting, 2] are the intervals that were given.
    """

    cells: Floats
    short: Floats
    long: Floats
    short_errors: Floats
    products: Floats
    totals: Floats
    coefficients: Floats
    limits: Floats
    waiting: Floats
    levels: Floats
    width_scale: Floats
    waiting_ends: Floats


@dataclass(frozen=True)
class Layout:
    """`cycles` are a short and a long one, in steps. `levels` are those of the stream's intervals, in percent."""

    horizon: int
    cycles: tuple[int, int]
    levels: tuple[float, ...] = ()

    @cached_property
    def anchors(self) -> Ints:
        """The steps ahead that learn: 1, 2, 4 and so on, up to the horizon. Those between take from both neighbours."""
        ratio = max(2.0, self.horizon ** (1 / (_MOST_ANCHORS - 1)))
        steps = np.rint(ratio ** np.arange(_MOST_ANCHORS - 1)).astype(np.int64)
        return np.append(steps[steps < self.horizon], self.horizon)

    @cached_property
    def shares(self) -> Floats:
        """[anchors, horizon]: how much each step takes from each anchor."""
        steps = np.arange(1, self.horizon + 1)
        return np.array([np.interp(steps, self.anchors, row) for row in np.eye(len(self.anchors))])

    @cached_property
    def first_rows(self) -> Ints:
        """An anchor of k steps has k rows of `waiting`, from here. They are a ring, so a new one changes no other."""
        return np.cumsum(self.anchors) - self.anchors

    def rows_at(self, position: int) -> Ints:
        """Each anchor's row for a forecast made at `position`. Until then, it holds the forecast of that position."""
        return self.first_rows + position % self.anchors

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        short, long = self.cycles
        anchors = len(self.anchors)
        levels = len(self.levels)
        waiting = int(self.anchors.sum())
        by_anchor = [(anchors, columns) for columns in (PRODUCTS, 3, INPUTS, COLUMNS)]
        intervals = [(levels,), (levels, anchors), (levels, waiting, 2)]
        return [(len(Cell),), (short,), (long,), (short,), *by_anchor, (waiting, 3 + INPUTS), *intervals]

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((int(np.prod(shape)) for shape in self._shapes), initial=0))

    @cached_property
    def size(self) -> int:
        return self._starts[-1]

    @cached_property
    def packed(self) -> bytes:
        """As the kernel's `sc_layout`."""
        anchors = np.pad(self.anchors, (0, _MOST_ANCHORS - len(self.anchors)))
        return np.array([self.horizon, *self.cycles, len(self.levels), len(self.anchors), *anchors], np.int32).tobytes()

    @cached_property
    def _intervals_start(self) -> int:
        return self._starts[Tables._fields.index("levels")]

    def tables(self, learner_state: Floats) -> Tables:
        spans = zip(self._starts, self._starts[1:], self._shapes, strict=False)
        return Tables(*(learner_state[start:end].reshape(shape) for start, end, shape in spans))

    def reused_or_new(self, learner_state: Floats | None) -> Floats:
        """`learner_state` if it has this layout, or else a new array. With other levels, it keeps all but the
        intervals.

        A stream with no levels leaves those of another stream alone, at the array's end.
        """
        intervals = self._intervals_start
        if (
            learner_state is not None
            and len(learner_state) >= self.size
            and (not self.levels or self._has_levels(learner_state))
        ):
            return learner_state
        tables = self.tables(fresh := np.zeros(self.size))
        tables.levels[:] = self.levels
        for unknown in (tables.short, tables.long, tables.waiting[:, 0], tables.waiting_ends):
            unknown[:] = np.nan
        tables.cells[[Cell.POSITION, Cell.PREVIOUS]] = np.nan
        if learner_state is not None and len(learner_state) >= intervals:
            fresh[:intervals] = learner_state[:intervals]
        return fresh

    def _has_levels(self, learner_state: Floats) -> bool:
        return (
            len(learner_state) == self.size
            and tuple(learner_state[self._intervals_start :][: len(self.levels)].tolist()) == self.levels
        )


def upgraded(learner_state: Floats) -> Floats:
    """From the array of state format 3, whose cells ended before `SPREAD`."""
    return np.insert(learner_state, Cell.SPREAD, np.zeros(len(Cell) - Cell.SPREAD))


def cycles_of(frequency: Frequency, hours: OpeningHours | None, season: int) -> tuple[int, int]:
    """The two longest cycles that are cheap to remember, such as a day and a week of hours. Integer steps have only
    the `season` that training found."""
    if hours:
        by_day = hours.mask.reshape(7, -1).sum(axis=1)
        cycles = [int(np.median(by_day[by_day > 0])), len(hours.slots)]
    elif frequency.unit == "step":
        cycles = [season]
    else:
        cycles = [round(period / frequency.length) for period in (MINUTE, HOUR, DAY, WEEK, YEAR)]
    cycles = [cycle for cycle in cycles if 2 <= cycle <= _LONGEST_CYCLE]
    short, long = (1, 1, *cycles)[-2:]
    return (long, long) if short == 1 else (short, long)
