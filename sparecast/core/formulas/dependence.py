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

VARIANCES, LOADINGS = "series.error_variances", "series.error_loadings"
_FADING = (0.5, 0.85, 0.97)  # the share of a shock that is left one step later


@dataclass(frozen=True)
class KindsOfError:
    """For a model with this `season` and this `horizon`, in steps."""

    season: int
    horizon: int

    def covariances(self, first: Ints, second: Ints) -> Floats:
        """[kinds, ...]: the covariance of the errors at two steps, counted from 1."""
        earlier, apart = np.minimum(first, second).astype(np.float64), np.abs(first - second)
        kinds = [
            apart == 0,  # noise
            (apart == 0) & (earlier > self.horizon),  # more once it is rolled, as past covariates are then unknown
            *(share**apart * (1 - share ** (2 * earlier)) for share in _FADING),  # shocks that fade
            earlier,  # shocks that last
            (apart % self.season == 0) * np.ceil(earlier / self.season),  # shocks that return in each season
            np.ones_like(earlier),  # a wrong level
            first * second,  # a wrong trend
        ]
        return np.array(kinds, dtype=np.float64)

    def over(self, span: int) -> Floats:
        """[kinds, span, span]"""
        steps = np.arange(1, span + 1)
        return self.covariances(steps[:, None], steps)


@dataclass(frozen=True)
class Dependence:
    """`variances` [n, kinds] are those of each of the `kinds` of error. `loadings` [n, factors] is each series'
    correlation with the factors that all share."""

    kinds: KindsOfError
    variances: Floats
    loadings: Floats

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]], kinds: KindsOfError) -> Self | None:
        """None for a bundle that was not trained, or is of a format before 4."""
        return cls(kinds, arrays[VARIANCES], arrays[LOADINGS]) if VARIANCES in arrays else None

    def arrays(self) -> Arrays:
        return {VARIANCES: self.variances.astype(np.float32), LOADINGS: self.loadings.astype(np.float32)}

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.kinds, self.variances[rows], self.loadings[rows])

    def growth(self, horizon: int) -> Floats:
        """[n, horizon]: in proportion to the size of each step's errors."""
        steps = np.arange(1, horizon + 1)
        return np.sqrt(self.variances @ self.kinds.covariances(steps, steps))
