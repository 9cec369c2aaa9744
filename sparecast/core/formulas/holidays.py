"""Public holidays, and what they add to a series."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY
from sparecast.core.clock.uneven import MONDAY
from sparecast.core.schedule import Schedule


@dataclass(frozen=True)
class Holidays:
    """`by_day` has an entry for each day from `first_day` since 1970: 0, or the holiday's place in `names`.

    The first name is empty, and the first and last day are no holidays, so that they stand for all days outside.
    """

    first_day: int
    by_day: Ints
    names: tuple[str, ...]

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        if "holidays.by_day" not in arrays:
            return None
        names = tuple(arrays["holidays.names"].tolist())
        return cls(int(arrays["holidays.first_day"]), arrays["holidays.by_day"], names)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {f"holidays.{name}": np.asarray(getattr(self, name)) for name in ("first_day", "by_day", "names")}

    def on(self, days: Ints) -> Ints:
        return self.by_day.take(days - self.first_day, mode="clip")


@dataclass(frozen=True)
class HolidayEffects:
    """A holiday adds the series' `profile` [series + 1, slots] for that slot of the week, times its `strength`
    [series + 1, names] for that holiday. The strength of an ordinary day is 0."""

    holidays: Holidays
    schedule: Schedule
    profile: Floats
    strength: Floats

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        holidays, schedule = Holidays.stored(arrays), Schedule.stored(arrays)
        if holidays is None or schedule is None:
            return None
        return cls(holidays, schedule, arrays["series.holiday_profile"], arrays["series.holiday_strength"])

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.holidays.arrays() | {
            "series.holiday_profile": self.profile,
            "series.holiday_strength": self.strength,
        }

    def at(self, series: Ints, time: Floats, offsets: Ints) -> tuple[Floats, Ints]:
        """The effect [n, k] on the steps at `offsets` from each `time`, and which holiday each falls on."""
        steps = self.schedule.steps(series, time, offsets)
        slots = self.schedule.slots
        which = self.holidays.on(steps // (slots // 7) + MONDAY // DAY)
        return self.profile[series[:, None], steps % slots] * self.strength[series[:, None], which], which


def window_and_horizon(lags: int, horizon: int) -> Ints:
    """The offsets of a window's steps from its newest, followed by those of the steps to forecast."""
    return np.arange(1 - lags, horizon + 1)


def on_forecast(effects: Floats, weights: Floats) -> Floats:
    """What `effects` [..., lags + horizon] add to a linear forecast with these `weights` [lags, horizon].

    Those in the window are taken out of it, or last week's holiday would be forecast again this week.
    """
    return effects[..., len(weights) :] - effects[..., : len(weights)] @ weights
