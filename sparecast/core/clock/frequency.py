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

Unit = Literal["step", "microsecond", "day", "business_day", "month"]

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


@dataclass(frozen=True)
class Frequency:
    unit: Unit
    count: int = 1

    @classmethod
    def parse(cls, text: object) -> Self:
        """Read "15min", "2 hours", "B", "MS" and the like. A bare number counts integer steps."""
        if isinstance(text, timedelta) and text >= timedelta(microseconds=1):
            return cls.of(text // timedelta(microseconds=1))
        text = getattr(text, "freqstr", text)  # a pandas offset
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
            "or 1y, or as a whole number for integer steps."
        )

    @classmethod
    def of(cls, microseconds: int) -> Self:
        """Whole days follow the calendar, so that they keep their time of day across daylight saving."""
        return cls("microsecond", microseconds) if microseconds % DAY else cls("day", microseconds // DAY)

    @property
    def length(self) -> float:
        """The mean length of a step, in ticks."""
        return _MEAN_LENGTH[self.unit] * self.count

    def __str__(self) -> str:
        name, count = next(
            (spellings.split()[0].replace("_", " "), self.count // size)
            for spellings, unit, size in _SPELLINGS
            if unit == self.unit and self.count % size == 0
        )
        return f"{count} {name}" + ("s" if count > 1 else "")
