"""Which faults are taken out of a bundle's windows. The kernel, firmware and numpy all go by these tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.outliers import OUTLIER_LIMITS
from sparecast.core.sentinels import USUAL_SENTINELS

LARGE_SENTINEL = 999  # a smaller one could be an ordinary value, so it is looked for only in a disturbed window
DISTURBED = 2  # times a series' usual spread
_ROUNDING = 1e-13  # of the level: a series with no more spread than that is flat


@dataclass(frozen=True)
class RepairRules:
    """`declared` [series + 1, k] are the numbers that training took as missing, padded with NaN. The `usual_sentinels`
    are missing where they lie far from all other values.

    A window is *disturbed* if its variance is over `most_variance` [series + 1], and is then searched for spikes and a
    shift of level. It is 0 for a series with no usual spread, such as one that training never saw. The spread of what
    would be left then stands in for the usual one.

    `usual_rise` [series + 1] is 0 unless the series is a meter. `outlier_limits` are as `completed` takes them.
    """

    declared: Floats
    usual_sentinels: Floats
    most_variance: Floats
    usual_rise: Floats
    removes_spikes: bool
    removes_shifts: bool
    outlier_limits: Floats | None

    @classmethod
    def of(cls, bundle: Bundle) -> Self:
        plan, blends = bundle.read_plan, bundle.manifest.blends  # the papers' models take spikes and shifts as they are
        declared = np.tile(np.array(plan.declared_sentinels, dtype=np.float64), (bundle.unknown + 1, 1))
        for series in plan.exempt.keys() & bundle.indices.keys():
            row = declared[bundle.indices[series]]
            row[np.isin(row, plan.exempt[series])] = np.nan
        level, spread = bundle.usual.T
        is_meter = bundle.arrays.get("series.meter", False) & ("meters" not in plan.keep)
        return cls(
            declared,
            np.array([] if "marks" in plan.keep else sorted(USUAL_SENTINELS)),
            np.where(spread > _ROUNDING * np.abs(level), (DISTURBED * spread) ** 2, 0.0),
            np.where(is_meter, np.where(spread > 0, spread, np.inf), 0.0),
            blends and "spikes" not in plan.keep,
            blends and "shifts" not in plan.keep,
            bundle.arrays.get(OUTLIER_LIMITS),
        )

    def remove_declared(self, values: Floats, series: Ints) -> None:
        """Put NaN in place of the `declared` sentinels in `values` [n, length]."""
        for sentinel in self.declared[series].T:
            values[values == sentinel[:, None]] = np.nan
