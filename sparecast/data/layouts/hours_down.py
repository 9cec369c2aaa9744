"""A row for each time of day, and a column for each day.

Time,2024-03-01,2024-03-02,2024-03-03
00:00,0.2,0.4,0.3
"""

from sparecast.data.formats import cells
from sparecast.data.layouts import dates
from sparecast.data.layouts.layout import Layout


def _labels(names: list[str]) -> dict[int, str]:
    return {at: label for at, label in dates.LAYOUT.labels(names).items() if not cells.YEAR.fullmatch(label)}


LAYOUT = Layout(
    "hours down",
    "Each row is a time of day, and each column a day",
    "date",
    _labels,
    (("clock",), ("hour",), ("period",)),
    1.6,
)
