"""What a layout is."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """A way in which a table has times in its header, and so several values of a series in each row.

    `labels` takes the names of all columns. It gives, by their place, those that name a time, each as the text of that
    time's `part`. It is empty if the header is not of this layout. The rows must give the other parts, as one of the
    sets that it `needs`. `likelihood` weighs it against reading each column as a series, which has 1.
    """

    name: str
    description: str
    part: str
    labels: Callable[[list[str]], dict[int, str]]
    needs: tuple[tuple[str, ...], ...] = ((),)
    likelihood: float = 1.5

    @property
    def has_whole_series_in_a_row(self) -> bool:
        return self.needs == ((),)


DAYS = (("date",), ("year", "month", "day"), ("year", "day_of_year"))
