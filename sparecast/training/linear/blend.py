"""Fits the three linear models, and weighs them by their errors on data that they were not fitted on."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.linear.per_series import fit_per_series
from sparecast.training.linear.pooled import fit_pooled
from sparecast.training.linear.rows import newest_windows, recent_span
from sparecast.training.linear.smoothing import fit_smoothing
from sparecast.training.panel import Panel, Windows, bounded
from sparecast.training.workers import Workers

# Every way to share 1 among the three, in tenths.
_MIXES = np.array([(*pair, 10 - sum(pair)) for pair in product(range(11), repeat=2) if sum(pair) <= 10]) / 10
_PRIOR = np.array([0.35, 0.55, 0.1])
# How sharply the shares follow a series' own errors and those of all series, for each square root of an independent
# forecast, and how firmly they keep to the prior.
_OWN_EVIDENCE, _SHARED_EVIDENCE, _PRIOR_STRENGTH = 2.0, 4.0, 8.0
_MOST_SHARED_FORECASTS = 2500  # series move together, so more of them soon stop adding evidence


class Components(NamedTuple):
    smoothing: Autoregression
    pooled: Autoregression
    per_series: Autoregression


@dataclass(frozen=True)
class Blend:
    """`shares` [series + 1, 3] are the weights of the `components`."""

    components: Components
    shares: Floats

    def formula(self) -> Autoregression:
        def mixed(table: str) -> Floats:
            tables = (getattr(component, table) for component in self.components)
            first, second, third = ((share * part.T).T for share, part in zip(self.shares.T, tables, strict=True))
            return first + second + third

        on_covariates = self.shares[:, 2, None, None] * self.components.per_series.on_covariates
        weights, intercept = (np.ascontiguousarray(mixed(table)) for table in ("weights", "intercept"))
        return replace(self.components.pooled, weights=weights, on_covariates=on_covariates, intercept=intercept)

    def mean_shares(self) -> dict[str, float]:
        return dict(zip(Components._fields, self.shares[:-1].mean(axis=0).round(3).tolist(), strict=True))


def fit_components(panel: Panel, lags: int, horizon: int, seed: int, workers: Workers) -> Components:
    span = recent_span(len(panel), horizon)
    windows = np.bincount(panel.series_at(panel.cutoffs("train", lags, horizon)), minlength=len(panel))
    weights = fit_smoothing(panel, lags, horizon, span, seed, workers)
    smoothing = Autoregression(weights, weights[:, :0], np.zeros((len(weights), horizon)), windows)
    weights, intercept = fit_pooled(panel, newest_windows(panel, lags), smoothing, span, seed)
    pooled = replace(smoothing, weights=weights, intercept=intercept)
    return Components(smoothing, pooled, fit_per_series(panel, pooled, seed, workers))


def learn_shares(components: Components, panel: Panel, held_out: Windows) -> Floats:
    """[series + 1, 3]: the mean of all mixes, each weighted by its errors on the series and on all series together.

    A series with few `held_out` windows therefore gets the shares of the whole data set.
    """
    count, horizon = len(panel) + 1, held_out.target.shape[1]
    if panel.width:  # only the third sees the covariates, and any mix would understate their effects
        return np.tile([0.0, 0.0, 1.0], (count, 1))
    forecasts = [bounded(panel.floor, held_out, component.predict(held_out)) for component in components]
    errors = np.nan_to_num(np.stack(forecasts, axis=2) - held_out.target[:, :, None])
    errors /= panel.scale[held_out.series, None, None]
    products = np.zeros((count, 3, 3))
    np.add.at(products, held_out.series, errors.transpose(0, 2, 1) @ errors)
    squared = np.maximum(np.einsum("mi,sij,mj->sm", _MIXES, products, _MIXES), 0)
    judged = squared.max(axis=1) > 0
    regret = np.log(squared + 1e-12 * squared.max(axis=1, keepdims=True) + 1e-300) / 2
    regret -= regret.min(axis=1, keepdims=True)
    # Each value is forecast once for every step of the horizon, and those errors are far from independent.
    targets = np.bincount(held_out.series, (~np.isnan(held_out.target)).sum(axis=1), count)
    independent = judged * targets / horizon**1.5
    logits = (
        -_PRIOR_STRENGTH * ((_MIXES - _PRIOR) ** 2).sum(axis=1) - _OWN_EVIDENCE * np.sqrt(independent)[:, None] * regret
    )
    if judged.any():
        shared = np.sqrt(min(independent.sum(), _MOST_SHARED_FORECASTS))
        logits -= _SHARED_EVIDENCE * shared * np.minimum(regret[judged], 3).mean(axis=0)
    likelihood = np.exp(logits - logits.max(axis=1, keepdims=True))
    return likelihood @ _MIXES / likelihood.sum(axis=1, keepdims=True)
