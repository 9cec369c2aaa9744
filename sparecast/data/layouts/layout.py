"""What a layout is."""

from collections.abc import Callable, Collection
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

    def labels_besides(self, names: list[str], taken: Collection[str]) -> dict[int, str]:
        """The `labels`, if some columns are `taken` for another role."""
        labels = self.labels(names)
        is_clear = labels and not any(names[at] in taken for at in labels)
        return labels if is_clear else self.labels(["" if name in taken else name for name in names])

    @property
    def has_whole_series_in_a_row(self) -> bool:
        return self.needs == ((),)


DAYS = (("date",), ("year", "month", "day"), ("year", "day_of_year"))
