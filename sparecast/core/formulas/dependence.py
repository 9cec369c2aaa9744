"""How forecast errors move together, over the steps and across series. Sample paths follow from this and the quantiles.

Over the steps, a series' errors are a mix of a few kinds, each with a known covariance. So a few numbers describe any
horizon, and also say how errors grow past the trained one. Across series, they share a few factors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.stored import Arrays

KINDS, LOADINGS = "series.error_kinds", "series.error_loadings"
_FADING = (0.5, 0.85, 0.97)  # the share of a shock that is left one step later


def kind_covariances(first: Any, second: Any, season: int) -> list[Floats]:
    """The covariance of the errors at two steps, counted from 1, for each kind of error."""
    earlier, apart = np.minimum(first, second).astype(np.float64), np.abs(first - second)
    return [
        1.0 * (apart == 0),  # noise
        *(share**apart * (1 - share ** (2 * earlier)) for share in _FADING),  # shocks that fade
        earlier,  # shocks that last
        (apart % season == 0) * np.ceil(earlier / season),  # shocks that return in each season
        np.ones_like(earlier),  # a wrong level
        1.0 * first * second,  # a wrong trend
    ]


@dataclass(frozen=True)
class Dependence:
    """`kinds` [n, 8] is the variance of each kind of error. `loadings` [n, factors] is each series' correlation with
    the factors that all share. `season` is in steps."""

    kinds: Floats
    loadings: Floats
    season: int

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]], season: int) -> Self | None:
        """None for a bundle that was not trained, or is of a format before 4."""
        return cls(arrays[KINDS], arrays[LOADINGS], season) if KINDS in arrays else None

    def arrays(self) -> Arrays:
        return {KINDS: self.kinds.astype(np.float32), LOADINGS: self.loadings.astype(np.float32)}

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.kinds[rows], self.loadings[rows], self.season)

    def growth(self, horizon: int) -> Floats:
        """[n, horizon]: in proportion to the size of each step's errors."""
        steps = np.arange(1, horizon + 1)
        return np.sqrt(self.kinds @ np.array(kind_covariances(steps, steps, self.season)))
