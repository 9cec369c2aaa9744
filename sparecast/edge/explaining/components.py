"""A forecast as a few named parts that add up, in words that someone who is no forecaster knows."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.clock import DAY, WEEK
from sparecast.core.effects import taken_out
from sparecast.core.effects.terms import HOLIDAY, TIME_OF_MONTH, TIME_OF_WEEK, TIME_OF_YEAR
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.rows import Rows
from sparecast.edge.explaining.parts import LIMIT, accumulated_effects
from sparecast.edge.results import Forecasted

LEVEL, SEASON, MOVEMENT, ADJUSTMENT, CORRECTION = (
    "level",
    "season",
    "recent movement",
    "adjustment",
    "learnt correction",
)
_CALENDAR = (SEASON, TIME_OF_WEEK, TIME_OF_MONTH, TIME_OF_YEAR, HOLIDAY)
_RESERVED = (LEVEL, MOVEMENT, ADJUSTMENT, CORRECTION, LIMIT, "unique_id", "ds", "forecast", "route")
_LEVEL_STEPS = 12  # if there is no season
_BATCH_WEIGHTS = 2**22


def components(bundle: Bundle, forecasted: Forecasted) -> dict[str, Floats]:
    """Each part [n, horizon] of the forecasts. A bundle always gives the same names, in the same order.

    The linear forecast is split by what it was worked out from. Whatever the route that answered made of that is the
    adjustment, which is 0 on the linear route.
    """
    rows, size = forecasted.rows, 1 + _BATCH_WEIGHTS // ((bundle.lags + len(bundle.regressors)) * bundle.horizon)
    batches = [_of_linear_model(bundle, rows[start : start + size]) for start in range(0, len(rows), size)]
    parts = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    linear = np.sum(list(parts.values()), axis=0)
    held, answer = bundle.held(linear, rows), forecasted.answer
    if len(bundle.routes) > 1:
        parts[ADJUSTMENT] = np.where(answer.route[:, None] > 0, answer.forecast - held, 0.0)
    parts[LIMIT] = held - linear
    return parts | {CORRECTION: forecasted.values - answer.forecast} if forecasted.has_learnt else parts


def _of_linear_model(bundle: Bundle, rows: Rows) -> dict[str, Floats]:
    arrays, lags, effects = bundle.arrays, bundle.lags, bundle.effects
    accumulated, ordinary = list(accumulated_effects(bundle, rows)) if effects else [], rows.history
    if effects:
        ordinary = taken_out(ordinary, accumulated[-1][1][:, :lags], effects.is_proportional[rows.series])
    weights, (season_name, cycle) = arrays["series.weights"][rows.series], _season(bundle)
    level = ordinary[:, -(cycle if cycle > 1 else _LEVEL_STEPS) :].mean(axis=1, keepdims=True)
    whole = np.einsum("nl,nlh->nh", ordinary, weights) + arrays["series.intercept"][rows.series]
    parts = {LEVEL: level.repeat(bundle.horizon, axis=1)}
    if cycle > 1:
        parts[season_name] = np.einsum("nl,nlh->nh", _seasonal_pattern(ordinary, cycle), weights)
    covariates = (
        bundle.design.covariates * bundle.manifest.is_trained
    )  # with no training, only the deep model reads them
    named = {covariate.name: _covariate_part(covariate.name, bundle) for covariate in covariates}
    parts |= {name: np.zeros_like(whole) for name in named.values()}
    if len(regressors := bundle.regressors):
        on_covariates, values = arrays["series.on_covariates"][rows.series], rows.covariates[:, regressors]
        whole += np.einsum("nk,nkh->nh", values, on_covariates)
        distances = values - scaler_from(arrays).center[rows.series][:, regressors]
        for name, span in zip(named.values(), bundle.design.spans, strict=True):
            own = (span.start <= regressors) & (regressors < span.stop)
            parts[name] = np.einsum("nk,nkh->nh", distances[:, own], on_covariates[:, own])
    movement = whole - np.sum(list(parts.values()), axis=0)
    before: Floats = np.zeros_like(whole)
    unit = np.where(effects.is_proportional[rows.series, None], whole, 1.0) if effects else 1.0
    calendar = (
        {term.name for term in effects.terms.all} - {term.name for term in effects.terms.covariates} if effects else ()
    )
    for name, effect in accumulated:
        name, ahead = name if name in calendar else named[name], effect[:, lags:]
        parts[name], before = parts.get(name, 0.0) + unit * (ahead - before), ahead
    return {name: parts[name] for name in (LEVEL, *_CALENDAR, *named.values()) if name in parts} | {MOVEMENT: movement}


def _covariate_part(name: str, bundle: Bundle) -> str:
    """Its own name, unless another part has that."""
    is_taken = name in (*_RESERVED, _season(bundle)[0], *_CALENDAR[1:-1]) or (
        name == HOLIDAY and bundle.manifest.holidays
    )
    return f"{name} (covariate)" if is_taken else name


def _season(bundle: Bundle) -> tuple[str, int]:
    """The name and the steps of the cycle that a window shows."""
    cycle, step = bundle.rule.season, bundle.clock.frequency.length
    if bundle.clock.counts_steps or cycle * step < DAY / 4:
        return SEASON, cycle if cycle <= bundle.lags else 1
    if cycle * step == DAY and bundle.lags >= 2 * WEEK / step:
        cycle *= 7
    return TIME_OF_WEEK if cycle * step < 2 * WEEK else TIME_OF_YEAR, cycle if cycle <= bundle.lags else 1


def _seasonal_pattern(windows: Floats, cycle: int) -> Floats:
    """What each time of the cycle adds in the `windows`, apart from their trend."""
    count = windows.shape[1] // cycle
    cycles = windows[:, -count * cycle :].reshape(len(windows), count, cycle)
    rise = (cycles[:, -1] - cycles[:, 0]).mean(axis=1, keepdims=True) / max(count - 1, 1)
    pattern = cycles.mean(axis=1) - rise * np.arange(cycle) / cycle
    return (pattern - pattern.mean(axis=1, keepdims=True))[:, np.arange(-windows.shape[1], 0) % cycle]
