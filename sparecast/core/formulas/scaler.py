"""Covariates on a common scale, as the networks, trees and gates see them."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints

LIMIT = 8.0


@dataclass(frozen=True)
class CovariateScaler:
    """Each column's `center` and `scale` in training [series + 1, width]."""

    center: Floats
    scale: Floats

    @property
    def width(self) -> int:
        return self.center.shape[1]

    def __call__(self, covariates: Floats, series: Ints) -> Floats:
        return np.clip((covariates - self.center[series]) / self.scale[series], -LIMIT, LIMIT)
