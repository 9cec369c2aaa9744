"""A row for each month or quarter, and a column for each year.

Month,2021,2022,2023
Jan,101,98,104
"""

from sparecast.data.formats import cells
from sparecast.data.layouts import dates
from sparecast.data.layouts.layout import Layout


def _labels(names: list[str]) -> dict[int, str]:
    return {at: label for at, label in dates.LAYOUT.labels(names).items() if cells.YEAR.fullmatch(label)}


LAYOUT = Layout(
    "months down",
    "Each row is a part of a year, and each column a year",
    "year",
    _labels,
    (("month",), ("quarter",)),
    1.6,
)
