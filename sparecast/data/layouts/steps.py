"""A row for each series, and a column for each numbered step. Months with no year count as such.

item,d_1,d_2,d_3,d_4
tea,3,0,1,2
"""

import re
from collections import Counter
from itertools import pairwise

from sparecast.core.clock.date_patterns import MONTHS
from sparecast.data.layouts.layout import Layout

_NUMBERED = re.compile(r"(?i)(|[dwmtpvfxyh]|day|week|wk|month|year|hour|step|time|period|tag|woche)[ _.-]?(\d{1,7})")
_FEWEST = 4


def _labels(names: list[str]) -> dict[int, str]:
    matches = {at: match for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    prefixes = Counter(match[1] for match in matches.values()).most_common(1)
    numbers = {at: int(match[2]) for at, match in matches.items() if match[1] == prefixes[0][0]}
    months = {at: month for at, name in enumerate(names) if (month := MONTHS.get(name.lower().rstrip(".")))}
    in_order = dict(sorted(numbers.items(), key=lambda item: item[1]))
    return _counted(numbers, (12, 52, 53)) or _counted(in_order, ()) or _counted(months, (12,))


def _counted(numbers: dict[int, int], lasts: tuple[int, ...]) -> dict[int, str]:
    """They must count up by one, and may start again after one of the `lasts`, as months and weeks do."""
    counts = all(
        after == before + 1 or (after == 1 and before in lasts) for before, after in pairwise(numbers.values())
    )
    if len(numbers) < _FEWEST or not counts:
        return {}
    return {at: str(step) for step, at in enumerate(numbers, next(iter(numbers.values())))}


# Sensors are often numbered too, so this must not win against a column of times.
LAYOUT = Layout("steps across", "Each column is a step, and each row a series", "date", _labels, likelihood=0.9)
