"""The few numbers that the student and the gate see. All are known before the deep model runs."""

from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import CovariateScaler

# The names of the columns that are not measured from the window.
LEVEL, CONSTANT, TRAIT = "mean - usual level", "1", "trait"


@dataclass(frozen=True)
class Features:
    """features = terms @ `projection` / `unit`, followed by the standardised covariates at `picks`, and the calendar.

    The terms are the window's values at `positions`, its mean, minimum and maximum, the linear forecast, and the
    series' `traits` [series + 1, t]. `unit` [series + 1] is each series' usual spread, and `names` describe the
    columns of `projection` and the picks.
    """

    names: tuple[str, ...]
    positions: Ints
    projection: Floats
    traits: Floats
    unit: Floats
    calendar: Calendar
    scaler: CovariateScaler
    picks: Ints

    def __len__(self) -> int:
        return len(self.names) + len(self.calendar)

    def __call__(self, history: Floats, series: Ints, time: Floats, linear: Floats, covariates: Floats) -> Floats:
        """[n, features]"""
        statistics = (history.mean(axis=1), history.min(axis=1), history.max(axis=1))
        terms = np.column_stack([history[:, self.positions], *statistics, linear, self.traits[series]])
        picked = self.scaler(covariates, series)[:, self.picks]
        return np.hstack([terms @ self.projection / self.unit[series, None], picked, self.calendar.features(time)])
