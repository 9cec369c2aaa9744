"""A row for each day, and a column for each time of day.

date,00:00,06:00,12:00,18:00
2024-03-01,0.2,0.4,0.9,1.1
"""

import re

from sparecast.core.clock.date_patterns import NEXT_DAY
from sparecast.data.formats import cells
from sparecast.data.layouts.layout import DAYS, Layout
from sparecast.data.layouts.periods_of_day import PERIODS_A_DAY

_HHMM = re.compile(r"^([01]\d|2[0-4])([0-5]\d)$")
_AFTER = re.compile(r"(?<=\d)(?: [(\[]?(?:Uhr|h|[kM]?Wh?)[)\]]?)?(?: \(\d\))?$")  # the hour that clocks repeat has (2)


def _labels(names: list[str]) -> dict[int, str]:
    """The times after midnight belong to the next day."""
    if len(compact := [name for name in names if _HHMM.fullmatch(name)]) in PERIODS_A_DAY and min(compact) <= "0100":
        names = [_HHMM.sub(r"\1:\2", name) for name in names]
    clocks, latest, day = {}, 0, ""
    for at, name in enumerate(_AFTER.sub("", name) for name in names[:1500]):
        if cells.kind(name) == "clock" and (hour := re.match(r"\d+", name)):
            half = re.search(r"(?i)([ap])\.?m", name)
            number = int(hour[0]) % 12 + 12 * (half[1] in "Pp") if half else int(hour[0])
            day = NEXT_DAY if number < latest - 2 else day
            clocks[at], latest = day + name, number
    return clocks if len(clocks) >= 4 else {}


LAYOUT = Layout("times of day across", "Each row is a day, and each column a time of day", "clock", _labels, DAYS)
