"""The dates of public holidays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Ints


@dataclass(frozen=True)
class Holidays:
    """`by_day` has an entry for each day from `first_day` since 1970: 0, or the holiday's place in `names`.

    The first name is empty, and the first and last day are no holidays, so that they stand for all days outside.
    """

    first_day: int
    by_day: Ints
    names: tuple[str, ...]

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]]) -> Self | None:
        if "holidays.by_day" not in arrays:
            return None
        names = tuple(arrays["holidays.names"].tolist())
        return cls(int(arrays["holidays.first_day"]), arrays["holidays.by_day"], names)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {f"holidays.{name}": np.asarray(getattr(self, name)) for name in ("first_day", "by_day", "names")}

    def on(self, days: Ints) -> Ints:
        return self.by_day.take(days - self.first_day, mode="clip")
