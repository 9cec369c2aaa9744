"""A row for each month, and a column for each of its days.

year,month,1,2,3, ... ,31
2024,1,0.4,0,2.2, ... ,1.0
"""

import re

from sparecast.data.layouts.layout import Layout

_DAY = re.compile(r"(?i)(?:[dvx]|day|dia|tag|value)?[ _]?0?(\d\d?)(?:st|nd|rd|th)?")


def _labels(names: list[str]) -> dict[int, str]:
    days = {at: match[1] for at, name in enumerate(names) if (match := _DAY.fullmatch(name))}
    return days if [*map(int, days.values())] == [*range(1, 32)] else {}


LAYOUT = Layout(
    "days across", "Each row is a month, and each column a day", "day", _labels, (("year", "month"), ("date",))
)
