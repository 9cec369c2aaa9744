"""A row for each series, and a column for each date or year.

country,2021,2022,2023
Peru,4.1,3.9,4.4
"""

import re

import numpy as np

from sparecast.data.formats import cells
from sparecast.data.layouts.layout import Layout

# Programs that cannot start a name with a digit put a letter before it, and some add a code after it.
_DECORATED = re.compile(r"(?:YR|FY|[XYF_])[ _]?(\d{4}[\d.]*)|(\d{4}\w*) \[\w+\]|(.*\d)(?: ?\*+| ?\((?:\d|[a-z])\))")


def _labels(names: list[str]) -> dict[int, str]:
    plain = {
        at: next(filter(None, match.groups())) if (match := _DECORATED.fullmatch(name)) else name
        for at, name in enumerate(names)
    }
    dates = {at: name for at, name in plain.items() if cells.kind(name) == "date"}
    compact = {at: name for at, name in plain.items() if cells.are_compact_dates([name])}
    years = {at: name for at, name in plain.items() if cells.YEAR.fullmatch(name)}
    if len(labels := max(dates, compact, key=len)) >= 3:
        return labels
    gaps = np.diff(list(map(int, years.values())))
    is_one_way = len(gaps) > 1 and ((gaps > 0).all() or (gaps < 0).all())
    return years if is_one_way and np.median(np.abs(gaps)) in (1, 2, 5, 10) else {}


LAYOUT = Layout("dates across", "Each column is a time, and each row a series", "date", _labels)
