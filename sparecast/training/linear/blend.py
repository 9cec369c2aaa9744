"""Fits the linear models, and weighs them by their errors on data that they were not fitted on."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.training import losses
from sparecast.training.linear.least_squares import Autoregression, predict_each
from sparecast.training.linear.per_series import LAGS_FOR_LEVEL, fit_per_series
from sparecast.training.linear.pooled import fit_pooled
from sparecast.training.linear.rises import as_rises, on_readings
from sparecast.training.linear.rows import newest_windows, recent_span, scaled_rows
from sparecast.training.linear.seasonal import fit_seasonal
from sparecast.training.linear.smoothing import fit_smoothing
from sparecast.training.panel import Panel, Windows, bounded
from sparecast.training.workers import Workers

# Every way to share 1 among the four that see no covariates, in tenths.
_MIXES = np.array([(*three, 10 - sum(three)) for three in product(range(11), repeat=3) if sum(three) <= 10]) / 10
_PRIOR = np.array([0.15, 0.2, 0.6, 0.05])
_SHORT_PRIOR = np.array([0.1, 0.2, 0.1, 0.6])  # means of a few lags say little, and only the last part knows the level
# How sharply the shares follow a series' own errors and those of all series, for each square root of an independent
# forecast, and how firmly they keep to the prior.
_OWN_EVIDENCE, _SHARED_EVIDENCE, _PRIOR_STRENGTH = 2.0, 4.0, 8.0
_ROWS, _TRIAL_ROWS = 30_000, 10_000  # a trial only has to tell the better of two choices
_CLEAR_GAIN, _SAMPLED_SERIES = 0.99, 60
# Own autoregressions that would take more multiply-adds than this are first tried on a sample of the series.
_COSTLY_WORK, _LEAST_OWN_GAIN = 2e10, 0.002
_MOST_SHARED_FORECASTS = 2500  # series move together, so more of them soon stop adding evidence


class Components(NamedTuple):
    """`with_covariates` is as `per_series`, but also weighs each covariate's newest values and those ahead."""

    smoothing: Autoregression
    pooled: Autoregression
    seasonal: Autoregression
    per_series: Autoregression
    with_covariates: Autoregression


@dataclass(frozen=True)
class Blend:
    """`shares` [series + 1, 5] are the weights of the `components`. `unseen` is as `_unseen_weights` gives it.

    Unless it `has_own` autoregressions, that component is the pooled formula.
    """

    components: Components
    shares: Floats
    unseen: Floats | None = None
    has_own: bool = True

    def formula(self) -> Autoregression:
        def mixed(table: str) -> Floats:
            tables = (getattr(component, table) for component in self.components)
            return np.ascontiguousarray(
                sum((share * part.T).T for share, part in zip(self.shares.T, tables, strict=True) if share.any())
            )

        last, share = self.components.with_covariates, self.shares[:, -1, None, None]
        formula = replace(self.components.pooled, weights=mixed("weights"), intercept=mixed("intercept"))
        if self.unseen is not None:
            formula.weights[-1] = np.tensordot(self.shares[-1], self.unseen, 1)
        return (
            replace(formula, on_covariates=share * last.on_covariates, regressors=last.regressors)
            if share.any()
            else formula
        )

    def mean_shares(self) -> dict[str, float]:
        shares = dict(zip(Components._fields, self.shares[:-1].mean(axis=0).round(3).tolist(), strict=True))
        return {name: share for name, share in shares.items() if share or name != "with_covariates"}


def fit_blend(
    panel: Panel, validation: Windows, seed: int, workers: Workers, earlier: Blend | None = None, is_trial: bool = False
) -> Blend:
    """Each component is a formula for the series without the panel's effects.

    The shares are learnt on `validation`, unless they come from an `earlier` blend. That one's other choices then stay
    too, as does its formula for unseen series, which is of no series in particular.
    """
    lags, horizon = validation.history.shape[1], validation.target.shape[1]
    ordinary, is_meter = as_rises(panel.ordinary(lags), lags)
    alone = replace(ordinary, covariates=())
    smoothing, pooled, seasonal = _shared_formulas(
        alone, lags, horizon, seed, workers, _TRIAL_ROWS if is_trial else _ROWS
    )

    def components(chosen: Ints | None, with_covariates: Autoregression | None = None) -> Components:
        per_series = fit_per_series(alone, pooled, seed, workers, chosen)
        formulas = smoothing, pooled, seasonal, per_series, with_covariates or per_series
        return Components._make(replace(on_readings(one, is_meter), effects=panel.effects) for one in formulas)

    has_own = earlier.has_own if earlier else True
    if not earlier and (pooled.windows.sum() * lags**2 > _COSTLY_WORK and len(panel) > 3 * _SAMPLED_SERIES):
        sampled = np.arange(0, len(panel), len(panel) // _SAMPLED_SERIES)
        has_own = _own_formulas_help(components(sampled), panel, validation[np.isin(validation.series, sampled)])
    with_covariates = None
    if ordinary.width:
        with_covariates = replace(fit_per_series(ordinary, pooled, seed, workers), regressors=panel.regressors)
    fitted = components(None if has_own else np.empty(0, np.int64), with_covariates)
    shares = earlier.shares if earlier else learn_shares(fitted, panel, validation)
    if (unseen := earlier.unseen if earlier else None) is None and not is_trial:
        unseen = _unseen_weights(panel, lags, horizon, seed, workers)
    return Blend(fitted, shares, unseen, has_own)


def _own_formulas_help(components: Components, panel: Panel, held_out: Windows) -> bool:
    """Whether the blend is better with each series' own autoregression than with the pooled formula in its place."""
    if not len(held_out):
        return True
    errors = []
    for tried in (components, components._replace(per_series=components.pooled)):
        forecast = Blend(tried, learn_shares(tried, panel, held_out)).formula().predict(held_out)
        errors.append(losses.rmse(losses.row_loss(panel, held_out, forecast), held_out.series))
    return errors[0] < (1 - _LEAST_OWN_GAIN) * errors[1]


def quick_formula(panel: Panel, lags: int, horizon: int, seed: int) -> Autoregression:
    """Nearly as good as the blend on long series, in a tenth of the time."""
    ordinary, span = replace(panel.ordinary(lags), covariates=()), recent_span(len(panel), horizon)
    smoothing = fit_smoothing(ordinary, lags, horizon, span, seed, Workers())
    rows = scaled_rows(ordinary, newest := newest_windows(ordinary, lags), horizon, span, _TRIAL_ROWS, seed)
    weights = (smoothing + 3 * fit_seasonal(rows, newest, smoothing, panel.cycles, seed)) / 4
    return Autoregression(
        weights, weights[:, :0], np.zeros((len(weights), horizon)), np.empty(0, np.int64), effects=panel.effects
    )


def _unseen_weights(panel: Panel, lags: int, horizon: int, seed: int, workers: Workers) -> Floats | None:
    """[components, lags, horizon], or None if the components' own weights for an unseen series will do.

    An unseen series has a week of its own, and may be a meter. So its formula must learn from series as they are.
    """
    if not ((panel.effects and panel.effects.terms.week) or np.isfinite(panel.floor[:, 1]).any()):
        return None
    sample = replace(panel, covariates=(), peers=None, effects=None, effect=None, outlier_limits=None).every(
        1 + len(panel) // _SAMPLED_SERIES
    )
    smoothing, pooled, seasonal = _shared_formulas(sample, lags, horizon, seed, workers, _ROWS)
    return np.array([formula.weights[-1] for formula in (smoothing, pooled, seasonal, pooled, pooled)])


def _shared_formulas(
    panel: Panel, lags: int, horizon: int, seed: int, workers: Workers, most_rows: int
) -> tuple[Autoregression, ...]:
    span = recent_span(len(panel), horizon)
    windows = np.bincount(panel.series_at(panel.cutoffs("train", lags, horizon)), minlength=len(panel))
    weights = fit_smoothing(panel, lags, horizon, span, seed, workers)
    smoothing = Autoregression(weights, weights[:, :0], np.zeros((len(weights), horizon)), windows)
    newest = newest_windows(panel, lags)
    rows = scaled_rows(panel, newest, horizon, span, most_rows, seed)
    (pooled, intercept), seasonal = workers.together(
        partial(fit_pooled, rows, newest, weights, panel.cycle),
        partial(fit_seasonal, rows, newest, weights, panel.cycles, seed),
    )
    return smoothing, replace(smoothing, weights=pooled, intercept=intercept), replace(smoothing, weights=seasonal)


def learn_shares(components: Components, panel: Panel, held_out: Windows) -> Floats:
    """[series + 1, 5]: the mean of all mixes, each weighted by its errors on the series and on all series together.

    A series with few `held_out` windows therefore gets the shares of the whole data set.
    """
    count, horizon = len(panel) + 1, held_out.target.shape[1]
    forecasts = [bounded(panel.floor, held_out, one) for one in predict_each(components[:4], held_out)]
    errors = np.nan_to_num(np.stack(forecasts, axis=2) - held_out.target[:, :, None])
    errors /= panel.scale[held_out.series, None, None]
    products = np.zeros((count, 4, 4))
    np.add.at(products, held_out.series, errors.transpose(0, 2, 1) @ errors)
    squared = np.maximum(np.einsum("mi,sij,mj->sm", _MIXES, products, _MIXES), 0)
    judged = squared.max(axis=1) > 0
    regret = np.log(squared + 1e-12 * squared.max(axis=1, keepdims=True) + 1e-300) / 2
    regret -= regret.min(axis=1, keepdims=True)
    # Each value is forecast once for every step of the horizon, and those errors are far from independent.
    targets = np.bincount(held_out.series, (~np.isnan(held_out.target)).sum(axis=1), count)
    independent = judged * targets / horizon**1.5
    prior = _SHORT_PRIOR if held_out.history.shape[1] < LAGS_FOR_LEVEL else _PRIOR
    logits = (
        -_PRIOR_STRENGTH * ((_MIXES - prior) ** 2).sum(axis=1) - _OWN_EVIDENCE * np.sqrt(independent)[:, None] * regret
    )
    if judged.any():
        shared = np.sqrt(min(independent.sum(), _MOST_SHARED_FORECASTS))
        logits -= _SHARED_EVIDENCE * shared * np.minimum(regret[judged], 3).mean(axis=0)
    likelihood = np.exp(logits - logits.max(axis=1, keepdims=True))
    shares = likelihood @ _MIXES / likelihood.sum(axis=1, keepdims=True)
    share = _share_with_covariates(
        components.with_covariates, panel, held_out, np.einsum("nhi,ni->nh", errors, shares[held_out.series])
    )
    return np.column_stack([(1 - share) * shares, np.full(count, share)])


def _share_with_covariates(component: Autoregression, panel: Panel, held_out: Windows, others_errors: Floats) -> float:
    """One for all series, and 0 unless it clearly helps, as its weights are many."""
    if not (component.on_covariates.size and len(held_out)):
        return 0.0
    errors = np.nan_to_num(bounded(panel.floor, held_out, component.predict(held_out)) - held_out.target)
    errors /= panel.scale[held_out.series, None]
    shares = np.linspace(0, 1, 6)
    losses = np.array([np.abs(others_errors + share * (errors - others_errors)).mean() for share in shares])
    return float(shares[losses.argmin()]) if losses.min() < _CLEAR_GAIN * losses[0] else 0.0
