"""A row for each day, and a column for each of its numbered periods. The day on which clocks go back has more.

date,H1,H2,H3, ... ,H24
2024-03-01,31,29,28, ... ,35
"""

import re

from sparecast.data.layouts.layout import DAYS, Layout

PERIODS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(
    r"(?i:h|he|hh|hr|hour|stunde|heure|hora|period|interval|sp|tp)?[ _-]?0?(\d{1,3})(?: ?h|[AB])?(?: \(\d\))?"
)


def _labels(names: list[str]) -> dict[int, str]:
    numbers = {at: int(match[1]) for at, name in enumerate(names[:1500]) if (match := _NUMBERED.fullmatch(name))}
    distinct = list(dict.fromkeys(numbers.values()))
    if not any(len(distinct) in (count, count * 25 // 24) for count in PERIODS_A_DAY):
        return {}
    if distinct not in ([*range(len(distinct))], [*range(1, len(distinct) + 1)]):
        return {}
    return {at: str(number + 1 - distinct[0]) for at, number in numbers.items()}


LAYOUT = Layout("periods across", "Each row is a day, and each column a period of it", "period", _labels, DAYS)
