"""The step between two values of a series."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, Self

from sparecast.core.errors import InputError, quoted

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952 * SECOND  # the mean Gregorian year

Unit = Literal["step", "microsecond", "day", "business_day", "month", "part_of_month"]

# The first spelling is the one shown. Longer units come first, so that two weeks are not shown as 14 days.
_SPELLINGS: list[tuple[str, Unit, int]] = [
    ("year y a ys ye as yearly annual", "month", 12),
    ("quarter q qs qe quarterly", "month", 3),
    ("month mo me monthly", "month", 1),
    ("business_day b bday", "business_day", 1),
    ("week w weekly", "day", 7),
    ("day d daily", "day", 1),
    ("hour h hr hourly", "microsecond", HOUR),
    ("minute min t minutely", "microsecond", MINUTE),
    ("second s sec", "microsecond", SECOND),
    ("millisecond ms", "microsecond", 1000),
    ("microsecond us", "microsecond", 1),
    ("step", "step", 1),
]
_MEAN_LENGTH = {"step": 1, "microsecond": 1, "day": DAY, "business_day": WEEK / 5, "month": YEAR / 12}
MONTH_END = 31
_PANDAS_HALF_MONTHS = {"SM": (15, MONTH_END), "SME": (15, MONTH_END), "SMS": (1, 15)}


@dataclass(frozen=True)
class Frequency:
    """Steps that are a "part_of_month" start on its `days`, of which 31 is the last day of any month."""

    unit: Unit
    count: int = 1
    days: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: object) -> Self:
        """Read "15min", "2 hours", "B", "MS", "1st/16th" and the like. A bare number counts integer steps."""
        if isinstance(text, timedelta) and text >= timedelta(microseconds=1):
            return cls.of(text // timedelta(microseconds=1))
        text = getattr(text, "freqstr", text)  # a pandas offset
        if days := _days_of_month(str(text).strip()):
            return cls("part_of_month", 1, days)
        match = re.fullmatch(r"(\d{0,9})[\s_]*([A-Za-z_ ]*?)(?:-[A-Za-z]{3})?", str(text).strip())
        if match and any(match.groups()):
            count, word = int(match[1] or 1), match[2] or "step"
            # As in pandas, case tells months from minutes and milliseconds.
            word = {"M": "month", "MS": "month", "m": "minute"}.get(word, word).lower().replace(" ", "_")
            if word == "half_hourly":
                count, word = 30 * count, "minute"
            for spellings, unit, size in _SPELLINGS:
                names = spellings.split()
                if count and (word in names or (len(word) > 3 and word.removesuffix("s") in names)):
                    frequency = cls.of(count * size) if unit == "microsecond" else cls(unit, count * size)
                    if frequency.length <= 100 * YEAR:
                        return frequency
        raise InputError(
            f"{quoted(text)} is not a frequency. Pass --freq as 30s, 15min, 1h, 1d, B (business days), 1w, 1mo, 1q "
            "or 1y, as days of the month like 1st/16th or 15th/last, or as a whole number for integer steps."
        )

    @classmethod
    def of(cls, microseconds: int) -> Self:
        """Whole days follow the calendar, so that they keep their time of day across daylight saving."""
        return cls("microsecond", microseconds) if microseconds % DAY else cls("day", microseconds // DAY)

    @property
    def length(self) -> float:
        """The mean length of a step, in ticks."""
        return YEAR / 12 / len(self.days) if self.days else _MEAN_LENGTH[self.unit] * self.count

    def __str__(self) -> str:
        if self.days:
            return "/".join(map(_ordinal, self.days))
        name, count = next(
            (spellings.split()[0].replace("_", " "), self.count // size)
            for spellings, unit, size in _SPELLINGS
            if unit == self.unit and self.count % size == 0
        )
        return f"{count} {name}" + ("s" if count > 1 else "")


def _ordinal(day: int) -> str:
    suffix = "th" if 4 <= day <= 20 else {1: "st", 2: "nd", 3: "rd"}.get(day % 10, "th")
    return "last" if day == MONTH_END else f"{day}{suffix}"


def _days_of_month(text: str) -> tuple[int, ...]:
    """From "1st/11th/21st" and the like. Empty if `text` is anything else, or two days could be February's last."""
    if (name := text.removesuffix("-15")) in _PANDAS_HALF_MONTHS:
        return _PANDAS_HALF_MONTHS[name]
    by_name = {_ordinal(day): day for day in range(1, MONTH_END + 1)}
    days = sorted({by_name.get(word, 0) for word in text.lower().split("/")})
    return tuple(days) if len(days) > 1 and days[0] and days[-2] < 28 else ()
