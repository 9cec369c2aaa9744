"""Least-squares autoregression: one for each series, and a pooled one for series that training never saw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.effects import Effects, put_back, taken_out
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.training.panel import Panel, Windows, in_blocks, subsample
from sparecast.training.workers import Workers

# With fewer windows than this for each coefficient, least squares overfits, and is shrunk toward the pooled model.
_AMPLE_WINDOWS = 10
_PENALTIES = np.logspace(-6, 3, 28)
_MOST_WINDOWS = 100_000
_CALL_CELLS = 2000  # copying so many weights costs about as much as a call for each series


@dataclass(frozen=True)
class Autoregression:
    """`weights` [series + 1, lags, horizon], `on_covariates` [series + 1, regressors, horizon] and `intercept`
    [series + 1, horizon], in the user's units.

    The last row is the pooled model. Its weights sum to one and it has no intercept or covariates, so it suits any
    level and scale. `windows` [series] counts what each series was fitted on. The `regressors` are columns of a row of
    covariates. With `effects`, the formula is for the series without them.
    """

    weights: Floats
    on_covariates: Floats
    intercept: Floats
    windows: Ints
    regressors: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    effects: Effects | None = None

    def predict(self, windows: Rows) -> Floats:
        return predict_each([self], windows)[0]

    def parameters(self) -> int:
        return (
            self.weights.size
            + self.on_covariates.size
            + self.intercept.size
            + (self.effects.table.size if self.effects else 0)
        )

    def arrays(self) -> Arrays:
        arrays: Arrays = {"series.weights": self.weights, "series.intercept": self.intercept}
        if self.effects:
            arrays |= self.effects.arrays()
        if self.on_covariates.size:
            arrays |= {"series.on_covariates": self.on_covariates, "linear.regressors": self.regressors}
        return arrays


def predict_each(formulas: Sequence[Autoregression], windows: Rows) -> Floats:
    """[formulas, n, horizon]. They have the same effects, which leave the windows just once."""
    effects, (lags, horizon) = formulas[0].effects, formulas[0].weights.shape[1:]
    forecasts = np.empty((len(formulas), len(windows), horizon))
    if effects:
        effect, is_proportional = effects.of(windows, lags, horizon), effects.is_proportional[windows.series]
    for at in in_blocks(len(windows), lags):
        history, series = windows.history[at], windows.series[at]
        ordinary = taken_out(history, effect[at, :lags], is_proportional[at]) if effects else history
        for forecast, formula in zip(forecasts, formulas, strict=True):
            forecast[at] = by_own_table(ordinary, formula.weights, series) + formula.intercept[series]
            if formula.on_covariates.size:
                forecast[at] += by_own_table(windows.covariates[at, formula.regressors], formula.on_covariates, series)
    return put_back(forecasts, effect[:, lags:], is_proportional) if effects else forecasts


def by_own_table(rows: Floats, tables: Floats, series: Ints) -> Floats:
    """Each of the `rows` [n, k] times the table [k, m] of its series."""
    edges = np.flatnonzero(np.diff(series, prepend=-1, append=-1))
    if len(series) * tables[0].size < _CALL_CELLS * len(edges):
        return np.einsum("nk,nkm->nm", rows, tables[series])
    product = np.empty((len(rows), tables.shape[2]))
    for start, stop in pairwise(edges.tolist()):
        np.matmul(rows[start:stop], tables[series[start]], out=product[start:stop])
    return product


def fit_autoregression(
    panel: Panel, lags: int, horizon: int, seed: int, workers: Workers | None = None
) -> Autoregression:
    regressors, effects, panel = panel.regressors, panel.effects, panel.ordinary(lags)
    pooled = _fit_pooled(panel.sample("train", lags, horizon, 50_000, seed))
    parts = (workers or Workers()).map(_fit_each, ((panel.take(part), pooled, seed) for part in panel.parts(lags)))
    formulas, windows = zip(*parts, strict=True)
    unknown = np.vstack([pooled, np.zeros((panel.width + 1, horizon))])
    tables = np.split(np.concatenate([*formulas, unknown[None]]), [lags, -1], axis=1)
    weights, on_covariates, intercept = map(np.ascontiguousarray, tables)
    return Autoregression(weights, on_covariates, intercept[:, 0], np.concatenate(windows), regressors, effects)


def _fit_each(panel: Panel, pooled: Floats, seed: int) -> tuple[Floats, Ints]:
    """Each series' coefficients [series, lags + width + 1, horizon], and how many windows it has."""
    lags, horizon = pooled.shape
    cutoffs = panel.cutoffs("train", lags, horizon)
    formulas = np.zeros((len(panel), lags + panel.width + 1, horizon))
    formulas[:, :lags] = pooled
    by_series = np.split(cutoffs, np.searchsorted(cutoffs, panel.boundaries[1:, 0]))
    for series, series_cutoffs in enumerate(by_series):
        if len(series_cutoffs):
            rows = subsample(series_cutoffs, _MOST_WINDOWS, lags + horizon + panel.width, seed)
            formulas[series] = _fit_series(panel.windows("train", rows, lags, horizon), pooled)
    return formulas, np.array([len(series_cutoffs) for series_cutoffs in by_series])


def _fit_pooled(windows: Windows) -> Floats:
    newest = windows.history[:, -1:]
    differences, change = windows.history[:, :-1] - newest, windows.target - newest
    # Each series counts in its own units, so that the large ones do not decide for all.
    energy = np.nanmean(np.hstack([differences, change]) ** 2, axis=1) if len(windows) else np.empty(0)
    size = np.sqrt(np.bincount(windows.series, energy) / np.maximum(np.bincount(windows.series), 1))
    unit = np.where(size > 0, size, 1.0)[windows.series, None]
    weights = _solve(differences / unit, change / unit)
    return np.vstack([weights, 1 - weights.sum(axis=0)])


def _fit_series(windows: Windows, pooled: Floats) -> Floats:
    newest = windows.history[:, -1:]
    formula = correction(windows, windows.target - newest - (windows.history[:, :-1] - newest) @ pooled[:-1])
    formula[: len(pooled)] += pooled
    return formula


def correction(windows: Windows, residual: Floats, with_level: bool = True) -> Floats:
    """The coefficients [lags + width + 1, horizon] that best forecast one series' `residual` [n, horizon].

    Lags enter as differences from the newest value. That is the same model, but it stays well conditioned when the
    level dwarfs the steps, as on a cumulative meter. Without `with_level`, the lags' weights sum to 0, so the
    correction is the same at any level.
    """
    newest, lags = windows.history[:, -1:], windows.history.shape[1]
    differences = windows.history[:, :-1] - newest
    level = float(newest.mean())
    step = float(np.sqrt(np.mean(differences**2))) if differences.size else 0.0
    spread = float(newest.std()) if np.ptp(newest) else 0.0
    by_step, by_spread = (1 / size if size > 1e-100 else 0.0 for size in (step, spread * with_level))
    center = windows.covariates.mean(axis=0)
    deviation = windows.covariates.std(axis=0)
    by_deviation = 1 / np.where(deviation > 1e-9 * np.abs(center) + 1e-100, deviation, np.inf)
    covariates = (windows.covariates - center) * by_deviation
    constant = np.full_like(newest, with_level)
    solution = _solve(np.hstack([differences * by_step, covariates, (newest - level) * by_spread, constant]), residual)
    on_differences, on_level = solution[: lags - 1] * by_step, solution[-2] * by_spread
    on_covariates = solution[lags - 1 : -2] * by_deviation[:, None]
    intercept = solution[-1] - on_level * level - center @ on_covariates
    return np.vstack([on_differences, on_level - on_differences.sum(axis=0), on_covariates, intercept])


def _solve(design: Floats, target: Floats) -> Floats:
    """Coefficients [columns, horizon] for a `target` that may hold NaN."""
    known = ~np.isnan(target)
    complete = known.all(axis=1)
    if 2 * complete.sum() >= len(known) and (complete.all() or complete.sum() >= _AMPLE_WINDOWS * design.shape[1]):
        return _least_squares(design[complete], target[complete])
    steps = [_least_squares(design[rows], target[rows, step, None]) for step, rows in enumerate(known.T)]
    return np.hstack(steps)


def _least_squares(design: Floats, target: Floats) -> Floats:
    """With few rows, add the ridge penalty that generalised cross-validation picks."""
    rows, columns = design.shape
    if rows < 3 or not design.any():
        return np.zeros((columns, target.shape[1]))
    eigenvalues, basis = np.linalg.eigh(design.T @ design)
    kept = eigenvalues > 1e-11 * eigenvalues[-1]  # the rest is rounding noise, and would get huge weights
    eigenvalues, basis = eigenvalues[kept], basis[:, kept]
    projected = basis.T @ (design.T @ target)
    penalty = 0.0
    if rows < _AMPLE_WINDOWS * columns:
        penalties = rows * _PENALTIES
        shrink = eigenvalues / (eigenvalues + penalties[:, None])
        explained = (2 * shrink - shrink**2) @ ((projected**2).sum(axis=1) / eigenvalues)
        # Counting each degree of freedom 1.4 times curbs the criterion's habit of choosing too little penalty.
        free = rows - 1.4 * shrink.sum(axis=1)
        score = np.where(free > 1, np.maximum((target**2).sum() - explained, 0) / np.maximum(free, 1) ** 2, np.inf)
        penalty = penalties[len(score) - 1 - score[::-1].argmin()]
    return basis @ (projected / (eigenvalues + penalty)[:, None])
