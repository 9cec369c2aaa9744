"""A row for each year, and a column for each quarter.

Year,Q1,Q2,Q3,Q4
2023,101,98,104,120
"""

import re

from sparecast.data.layouts.layout import Layout

_QUARTER = re.compile(r"(?i)(?:q|qtr|quarter)[ _]?([1-4])")


def _labels(names: list[str]) -> dict[int, str]:
    quarters = {at: match[1] for at, name in enumerate(names) if (match := _QUARTER.fullmatch(name))}
    return quarters if "".join(quarters.values()) in ("1234", "4321") else {}


LAYOUT = Layout("quarters across", "Each row is a year, and each column a quarter", "quarter", _labels, (("year",),))
