"""A series that never falls is modelled by its rises. Their running sum is still a linear formula of its readings."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import Panel


def as_rises(panel: Panel, lags: int) -> tuple[Panel, Bools]:
    """The panel with rises in place of such readings, and which series [series + 1] those are.

    Padding has no proper rises, so a series that is shorter than a window stays as it is.
    """
    is_meter = np.isfinite(panel.floor[:-1, 1]) & (panel.training_ends - panel.boundaries[:, 0] > lags) & (lags > 2)
    if is_meter.any():
        rises = np.diff(panel.values, prepend=np.nan)
        rises[panel.boundaries[:, 0]] = np.nan
        panel = replace(panel, values=np.where(is_meter.repeat(panel.lengths), rises, panel.values))
    return panel, np.append(is_meter, False)


def on_readings(formula: Autoregression, is_meter: Bools) -> Autoregression:
    """The same forecasts from readings, for a `formula` that takes and gives the rises of these series."""
    if not is_meter.any():
        return formula
    tables = {name: getattr(formula, name).copy() for name in ("weights", "on_covariates", "intercept")}
    for table in tables.values():
        table[is_meter] = table[is_meter].cumsum(axis=-1)
    on_rises = tables["weights"][is_meter]
    on_rises[:, 1] += on_rises[:, 0]  # a window does not show the rise to its oldest reading
    on_rises[:, 0] = 0
    tables["weights"][is_meter] = -np.diff(on_rises, axis=1, append=-1.0)
    return replace(formula, **tables)
