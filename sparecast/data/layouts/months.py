"""A row for each year, and a column for each month. With a column of days, each row is that day of every month.

Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec
1984,3.1,3.4,6.0,8.8,11.9,15.2,17.0,16.8,14.1,10.6,6.5,4.0
"""

import re

from sparecast.core.clock.date_patterns import MONTHS
from sparecast.data.layouts.layout import Layout

_NUMBERED = re.compile(r"(?i)(?:m|month)?[ _]?0?(\d\d?)")
_UNNAMED = [f"column {number}" for number in range(1, 15)]


def _named(names: list[str]) -> dict[int, str]:
    months = {at: str(month) for at, name in enumerate(names) if (month := MONTHS.get(name.lower().rstrip(".")))}
    numbers = [*map(int, months.values())]
    # A year that runs from April would put its last months in the next one.
    return months if [*range(1, max(len(months), 4) + 1)] in (numbers, numbers[::-1]) else {}


def _labels(names: list[str]) -> dict[int, str]:
    if names in (_UNNAMED[:13], _UNNAMED):  # with no header: the year, its months, and perhaps their mean
        return {month: str(month) for month in range(1, 13)}
    numbered = {at: match[1] for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    return numbered if [*map(int, numbered.values())] == [*range(1, 13)] else _named(names)


LAYOUT = Layout(
    "months across", "Each row is a year, and each column a month", "month", _labels, (("year", "day"), ("year",))
)
