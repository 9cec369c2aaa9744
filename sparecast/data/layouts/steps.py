"""A row for each series, and a column for each numbered step. Months with no year count as such.

item,d_1,d_2,d_3,d_4
tea,3,0,1,2
"""

import re
from collections import Counter

from sparecast.data.layouts import months
from sparecast.data.layouts.layout import Layout

_NUMBERED = re.compile(r"(?i)(|[dwmtpvfxyh]|day|week|wk|month|year|hour|step|time|period|tag|woche)[ _.-]?(\d{1,7})")
_FEWEST = 4


def _labels(names: list[str]) -> dict[int, str]:
    matches = {at: match for at, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    prefixes = Counter(match[1] for match in matches.values()).most_common(1)
    numbers = {at: int(match[2]) for at, match in matches.items() if match[1] == prefixes[0][0]}
    counts_up = len(numbers) >= _FEWEST and [*numbers.values()] == [
        *range(min(numbers.values()), 1 + max(numbers.values()))[: len(numbers) + 1]
    ]
    if counts_up:
        return {at: str(number) for at, number in numbers.items()}
    return months.named(names)


# Sensors are often numbered too, so this must not win against a column of times.
LAYOUT = Layout("steps across", "Each column is a step, and each row a series", "date", _labels, likelihood=0.9)
