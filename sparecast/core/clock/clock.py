"""Turns the times that users pass into ticks and wall times, and ticks back into text."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock.frequency import DAY, SECOND, Frequency
from sparecast.core.clock.uneven import OpeningHours
from sparecast.core.clock.zones import (
    EPOCH,
    FIRST_DAY,
    LAST_DAY,
    MICROSECOND,
    is_daylight_twin,
    offset_name,
    offsets_at,
    offsets_at_wall,
    zone,
)
from sparecast.core.errors import InputError, quoted

_EPOCH_DAY = EPOCH.toordinal()
LARGEST_STEP = 2**53
FIRST_TIME, LAST_TIME = FIRST_DAY * DAY, LAST_DAY * DAY


@dataclass(frozen=True)
class Clock:
    """The frequency and time zone of a data set.

    `epoch_unit` is the microseconds in one unit, if the data gave times as numbers since 1970. `on_wall` is set if
    steps of under a day keep to the local clock across daylight saving, as longer ones always do. `hours` are
    set if there are times of the week at which every series is closed.
    """

    frequency: Frequency
    timezone: str | None = None
    epoch_unit: float | None = None
    on_wall: bool = False
    hours: OpeningHours | None = None

    @property
    def counts_steps(self) -> bool:
        return self.frequency.unit == "step"

    @property
    def ticks_in_utc(self) -> bool:
        return self.timezone is not None and self.frequency.unit == "microsecond" and not self.on_wall

    @property
    def ticks_per_second(self) -> int:
        return 1 if self.counts_steps else SECOND

    def wall(self, time: object) -> int:
        """The wall time of a user's `time`. One without an offset is on the local clock already."""
        return self._step(time) if self.counts_steps else _microseconds(self._local(time))

    def tick_and_wall(self, time: object) -> tuple[int, int]:
        if self.timezone is None and type(time) is datetime and self.frequency.unit != "step":  # the quick common case
            wall = _microseconds(time)
            return wall, wall
        if not self.ticks_in_utc:
            wall = self.wall(time)
            return wall, wall
        assert self.timezone is not None
        moment = self._local(time)
        wall = _microseconds(moment)
        offset = moment.utcoffset() if moment.tzinfo else zone(self.timezone).utcoffset(moment)
        return wall - (offset or timedelta()) // MICROSECOND, wall

    def second_pass(self, tick: int, wall: int) -> int | None:
        """When clocks go back, a wall time occurs twice. If `tick` is the first occurrence, the tick of the second."""
        if not (self.timezone and self.ticks_in_utc):
            return None
        offset = (EPOCH + wall * MICROSECOND).replace(tzinfo=zone(self.timezone), fold=1).utcoffset()
        second_tick = wall - (offset or timedelta()) // MICROSECOND
        return second_tick if second_tick > tick and not isinstance(zone(self.timezone), timezone) else None

    def walls(self, ticks: Ints) -> Ints:
        return ticks + offsets_at(ticks, zone(self.timezone)) if self.timezone and self.ticks_in_utc else ticks

    def seconds(self, ticks: Ints) -> Floats:
        """The times as the graph takes them: seconds on the local clock, or integer steps."""
        return self.walls(ticks) / self.ticks_per_second

    def format(self, ticks: Ints) -> list[str]:
        """ISO 8601 on the local clock, with the offset if there is a zone.

        Without a zone, midnights that are a day or more apart are shown as dates alone.
        """
        if self.counts_steps:
            return [str(tick) for tick in ticks.tolist()]
        walls = self.walls(ticks)
        if self.frequency.unit != "microsecond" and self.timezone is None and not (walls % DAY).any():
            return np.datetime_as_string(walls.astype("M8[us]"), unit="D").tolist()
        texts = np.datetime_as_string(walls.astype("M8[us]"), unit="us" if (walls % SECOND).any() else "s").tolist()
        if self.timezone is None:
            return texts
        offsets = (walls - ticks if self.ticks_in_utc else offsets_at_wall(walls, zone(self.timezone))).tolist()
        names = {offset: offset_name(offset) for offset in set(offsets)}
        return [text + names[offset] for text, offset in zip(texts, offsets, strict=True)]

    def _step(self, time: object) -> int:
        if isinstance(time, str) and re.fullmatch(r"\s*-?\d{1,16}\s*", time):
            time = int(time)
        if _is_number(time) and abs(number := float(time)) < LARGEST_STEP and number.is_integer():  # type: ignore[arg-type]
            return int(number)
        raise InputError(f"time: this bundle counts integer steps, but got {quoted(time)}. Pass the step's number.")

    def _local(self, time: object) -> datetime:
        try:
            moment = self._datetime(time)
            if moment.tzinfo is None or self.timezone is None:
                return moment
            tz = zone(self.timezone)
            offset = moment.utcoffset() or timedelta()
            if is_daylight_twin(tz, offset // MICROSECOND):
                return moment
            # As a plain datetime, since pandas 2 cannot convert its own Timestamp in this way.
            return datetime.combine(moment.date(), moment.time(), timezone(offset)).astimezone(tz)
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(
                f"time: {quoted(time)} is not a date and time. Pass the time of the newest value as a datetime, a "
                'numpy.datetime64 or ISO text such as "2024-03-01T14:00".'
            ) from None

    def _datetime(self, time: object) -> datetime:
        if isinstance(time, np.datetime64):
            native = time.item()
            time = time.astype("M8[us]").item() if isinstance(native, int) else native
            if isinstance(time, int):
                raise ValueError
        if isinstance(time, datetime):
            if time.year != time.year:  # pandas' NaT is a datetime
                raise ValueError
            return time
        if isinstance(time, str):
            text = time.strip()
            if not (self.epoch_unit and re.fullmatch(r"\d+(\.\d+)?", text)):
                return datetime.fromisoformat(text + {4: "-01-01", 7: "-01"}.get(len(text), ""))
            time = float(text)
        if isinstance(time, date):
            return datetime(time.year, time.month, time.day)
        if self.epoch_unit and _is_number(time):
            return EPOCH.replace(tzinfo=zone("UTC")) + round(float(time) * self.epoch_unit) * MICROSECOND  # type: ignore[arg-type]
        raise ValueError


def _is_number(value: object) -> bool:
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) < 2**63
    return isinstance(value, float | np.integer | np.floating) and not isinstance(value, np.timedelta64)


def _microseconds(moment: datetime) -> int:
    seconds = (moment.toordinal() - _EPOCH_DAY) * 86400 + moment.hour * 3600 + moment.minute * 60 + moment.second
    return seconds * SECOND + moment.microsecond
