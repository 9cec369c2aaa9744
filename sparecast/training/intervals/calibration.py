"""Calibrates the quantiles and the drift test on the exported bundle, so that they match the model that ships."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.signal import lfilter

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LINEAR, UNFORCED
from sparecast.core.formulas.quantiles import POOLED_GROUP, PROBABILITIES, QuantileTables
from sparecast.core.formulas.stored import Arrays
from sparecast.core.outliers import completed
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.streaming import drift
from sparecast.training.intervals.spread import NORMAL_OFFSETS, fit_offsets, fit_spread, step_factors
from sparecast.training.linear.rows import recent_cutoffs
from sparecast.training.panel import MOST_CELLS, Windows, bounded, in_blocks
from sparecast.training.task import Task
from sparecast.training.workers import Workers

_FEWEST_ERRORS, _PRIOR_CHOSEN = 30, 10
_SPREAD_HORIZONS, _FEWEST_SPREAD_ROWS = 5, 20_000
_PRIOR_ROWS, _PRIOR_ROWS_IN_REFRESH = 100, 5  # a user who refreshes has reason to doubt the old spread
_SPREAD_ROWS, _CALIBRATION_ROWS, _TRUNCATED_ROWS, _TRUNCATED_ERRORS = 200_000, 40_000, 1500, 12_000


@dataclass(frozen=True)
class Calibration:
    """What held-out errors add to a spread that was fitted on training data. `factors` [series + 1, horizon] scale
    its growth, and `offsets` are for the named `routes`. `errors` are as `usual_errors` gives them."""

    factors: Floats
    routes: tuple[str, ...]
    offsets: Floats
    widening: Floats
    errors: Floats

    @classmethod
    def neutral(cls, spread: QuantileTables) -> Self:
        """As if errors were normal, and no larger than in training."""
        offsets = np.tile(NORMAL_OFFSETS, (2, POOLED_GROUP + 1, 1, 1))
        return cls(np.ones(1), (LINEAR,), offsets, spread.widening, np.zeros((len(spread.group), 3)))

    def arrays(self, spread: QuantileTables, routes: tuple[str, ...]) -> Arrays:
        """For a bundle with these `routes`."""
        offsets = offsets_for_routes(self.offsets, self.routes, routes)
        tables = replace(spread, growth=spread.growth * self.factors, offsets=offsets, widening=self.widening)
        return {"series.errors": self.errors} | tables.arrays()


@dataclass(frozen=True)
class _Scores:
    """The truth and the floor less the forecast [n, horizon], in spreads, and each row's route."""

    errors: Floats
    floors: Floats
    route: Ints

    def offsets(self, rows: Bools, fallback: Floats, fewest_rows: int = 50) -> Floats:
        enough = rows.sum() >= fewest_rows
        return fit_offsets(self.errors[rows], self.floors[rows], fallback, fewest_rows) if enough else fallback

    def size_of(self, chosen: Bools, among: Bools) -> float:
        """The errors of the `chosen` rows over those of the rows that they are `among`. A gate chooses unusual rows,
        and a few of them tell the size of their errors, if not the shape."""
        own, usual = (np.abs(errors[np.isfinite(errors)]) for errors in (self.errors[chosen], self.errors[among]))
        if not (own.any() and usual.any()):
            return 1.0
        return float(own.mean() / usual.mean()) ** (chosen.sum() / (chosen.sum() + _PRIOR_CHOSEN))


@dataclass(frozen=True)
class Scorer:
    """Runs a bundle on held-out windows."""

    pipeline: Pipeline
    workers: Workers = field(default_factory=Workers)

    def scores(self, tables: QuantileTables, rows: Windows, force: int = UNFORCED) -> _Scores:
        bundle = self.pipeline.bundle
        answer = self.pipeline.answer(rows, policy=replace(self.pipeline.policy, force=force))
        spread = np.empty_like(answer.forecast)
        for at in in_blocks(*rows.history.shape):
            spread[at] = tables.spread(rows[at], answer.forecast[at], bundle.effects, bundle.rule.season)
        if (bundle.bounds and bundle.bounds.has_zeros) or (bundle.effects and bundle.effects.may_close):
            low, high = bundle.range(rows)  # a step that can only be 0 says nothing of the others' errors
            spread = spread * (low < high)
        spread = np.where(spread > 0, spread, np.nan)
        floors = (lower_bound(bundle.arrays["series.floor"][rows.series], rows.history) - answer.forecast) / spread
        return _Scores((rows.target - answer.forecast) / spread, floors, answer.route)

    def offsets(self, tables: QuantileTables, rows: Windows, routes: int) -> Floats:
        """A group or a route with too few `rows` falls back on a larger sample, and in the end on `tables`' own."""
        offsets = np.empty((2, POOLED_GROUP + 1, routes, len(PROBABILITIES)))
        offsets[:] = tables.offsets if tables.offsets.size else NORMAL_OFFSETS
        rows = rows.where(tables.group[rows.series] != POOLED_GROUP) if (tables.group != POOLED_GROUP).any() else rows
        strangers, gated, *forced = self.workers.together(
            lambda: self.scores(tables, _as_unknown(rows, self.pipeline.bundle)),
            *(partial(self.scores, tables, rows, force) for force in (UNFORCED, *range(routes * (routes > 1)))),
        )
        forced, groups = forced or [gated], tables.group[rows.series]
        overall = gated.offsets(groups >= 0, offsets[0, 0, 0], 5)
        for group in range(POOLED_GROUP):
            members = groups == group
            if tables.offsets.size and not members.any():
                continue
            in_group = gated.offsets(members, overall)
            for route, scores in enumerate(forced):
                offsets[1, group, route] = scores.offsets(members & (scores.route == route), in_group)
                chosen = members & (gated.route == route)
                fallback = offsets[1, group, route] * scores.size_of(chosen, members & (scores.route == route))
                offsets[0, group, route] = gated.offsets(chosen, fallback)
        offsets[:, POOLED_GROUP] = strangers.offsets(strangers.route >= 0, offsets[0, POOLED_GROUP, 0], 5)
        return offsets

    def series_factors(
        self, tables: QuantileTables, rows: Windows, prior_rows: int, usual: float | None = None
    ) -> Floats:
        """[series + 1]: how far each series' errors exceed the `usual` size, or else that of all series.

        A few rows say little, so the factor is shrunk toward 1, which counts as `prior_rows` independent rows.
        """
        sizes = np.abs(self.scores(tables, rows).errors)
        factors = np.ones(len(tables.group))
        if not np.isfinite(sizes).any():
            return factors
        usual = usual or float(np.nanquantile(sizes, 0.8))
        for series, at in rows.by_series():
            known = sizes[at][np.isfinite(sizes[at])]
            if usual > 0 and tables.group[series] != POOLED_GROUP and len(known) >= _FEWEST_ERRORS:
                independent = len(known) / sizes.shape[1] ** 1.5
                ratio = np.clip(np.quantile(known, 0.8) / usual, 1e-3, 1e6)
                factors[series] = ratio ** (independent / (independent + prior_rows))
        return factors

    def widening(self, tables: QuantileTables, rows: Windows) -> Floats:
        """[2, lags], from forecasts of windows that were cut down to their newest few values."""
        bundle = self.pipeline.bundle
        counts = np.unique([*np.geomspace(1, bundle.lags, 9).round().astype(int), min(2, bundle.lags)])
        widening = np.ones((2, bundle.lags))
        for table, whole in zip(widening, (rows, _as_unknown(rows, bundle)), strict=True):
            sizes = np.array(self.workers.here(self._size, ((tables, whole, count) for count in counts)))
            factors = sizes / sizes[-1] if (sizes > 0).all() else np.sqrt(1 + 3 / counts) / np.sqrt(1 + 3 / bundle.lags)
            # With one value, an unknown series' spread is in other units, so its factor may be small.
            rising = slice(1, None) if whole is not rows else slice(None)
            factors[rising] = np.maximum.accumulate(factors[rising][::-1])[::-1]
            table[:] = np.exp(np.interp(np.log(np.arange(bundle.lags, 0, -1)), np.log(counts), np.log(factors)))
        return widening

    def _size(self, tables: QuantileTables, rows: Windows, count: int) -> float:
        sizes = np.abs(self.scores(tables, _newest_values(rows, count, self.pipeline.bundle)).errors)
        return float(np.nanquantile(sizes, 0.85)) if np.isfinite(sizes).sum() >= 10 else 0.0


def training_spread(task: Task) -> QuantileTables:
    """From the linear model's errors on each series' newest training windows."""
    panel, lags, horizon = task.panel, task.lags, task.horizon
    each = max(1, min(_SPREAD_ROWS, MOST_CELLS // (lags + 4 * horizon + panel.width)) // len(panel))
    span = max(2 * lags, _SPREAD_HORIZONS * horizon, _FEWEST_SPREAD_ROWS // len(panel))
    recent = panel.windows("train", recent_cutoffs(panel, lags, horizon, span, each, task.options.seed), lags, horizon)
    return fit_spread(panel, recent, bounded(panel.floor, recent, task.linear.predict(recent)), task.fitted)


def calibrate(task: Task, spread: QuantileTables, pipeline: Pipeline, held_out: Windows) -> Calibration:
    """`held_out` are windows whose targets the model in the `pipeline` was not fitted on."""
    seed, scorer, routes = task.options.seed, Scorer(pipeline, task.workers), pipeline.bundle.routes
    errors, factors = task.workers.together(
        partial(usual_errors, pipeline, held_out), lambda: scorer.series_factors(spread, held_out, _PRIOR_ROWS)[:, None]
    )
    rows = held_out.subset(min(_CALIBRATION_ROWS, 1 + 1_000_000 // task.horizon), seed)
    factors = factors * step_factors(scorer.scores(replace(spread, growth=spread.growth * factors), rows).errors)
    tables = replace(spread, growth=spread.growth * factors)
    truncated = rows.subset(
        int(np.clip(_TRUNCATED_ERRORS // task.horizon, _TRUNCATED_ROWS // 5, _TRUNCATED_ROWS)), seed
    )
    tables = replace(tables, widening=scorer.widening(tables, truncated))
    return Calibration(factors, routes, scorer.offsets(tables, rows, len(routes)), tables.widening, errors)


def recalibrated(scorer: Scorer, tables: QuantileTables, rows: Windows, with_offsets: bool) -> QuantileTables:
    """`tables` for recent `rows`: each series' spread, and if asked the offsets that the series share."""
    ends = np.searchsorted(PROBABILITIES, [0.1, 0.9])
    half_widths = np.diff(tables.offsets[0][..., ends])[..., 0] / 2
    usual = half_widths[tables.group[rows.series], scorer.pipeline.answer(rows).route].mean()
    factors = scorer.series_factors(tables, rows, _PRIOR_ROWS_IN_REFRESH, float(usual))
    tables = replace(tables, growth=tables.growth * factors[:, None])
    return replace(tables, offsets=scorer.offsets(tables, rows, tables.offsets.shape[2])) if with_offsets else tables


def offsets_for_routes(offsets: Floats, old: tuple[str, ...], new: tuple[str, ...]) -> Floats:
    """A new route takes the offsets of the widest old one, leaving out the linear route if there are others."""
    widest = max(range(len(old))[1:], key=lambda route: np.abs(offsets[:, :, route]).sum(), default=0)
    return np.ascontiguousarray(offsets[:, :, [old.index(route) if route in old else widest for route in new]])


def _as_unknown(rows: Windows, bundle: Bundle) -> Windows:
    rows = replace(rows, series=np.full(len(rows), bundle.unknown), effect=None)
    return replace(rows, effect=bundle.effects.of(rows, bundle.lags, bundle.horizon)) if bundle.effects else rows


def _newest_values(rows: Windows, count: int, bundle: Bundle) -> Windows:
    n_padded = np.maximum(rows.n_padded, bundle.lags - count)
    history = np.where(np.arange(bundle.lags) < n_padded[:, None], np.nan, rows.history)
    effects, effect = bundle.effects, None
    if effects and bundle.manifest.window.cleans_ordinary:
        effect = effects.of(rows, bundle.lags, bundle.horizon)[:, : bundle.lags]
    is_proportional = effects.is_proportional[rows.series] if effects else np.zeros(0, bool)
    n_padded, _ = completed(history, effect, is_proportional, None, lambda windows, _: bundle.rule.fill(windows))
    return rows.with_history(history, n_padded, bundle.context)


def usual_errors(pipeline: Pipeline, rows: Windows) -> Floats:
    """The drift test's table [series + 1, 3]: the mean absolute error one step ahead, the test's usual level, and the
    level to test against.

    The last is raised if `rows` themselves came near an alarm. All three are 0 for a series with few rows.
    """
    rows = rows.where(~np.isnan(rows.target[:, 0]))
    errors = np.abs(pipeline.answer(rows).forecast[:, 0] - rows.target[:, 0])
    table = np.zeros((pipeline.bundle.unknown + 1, 3))
    for series, at in rows.by_series():
        if len(series_errors := errors[at]) >= _FEWEST_ERRORS and series_errors.mean() > 0:
            sizes = np.minimum(series_errors / (drift.CAP * series_errors.mean()), 1)
            swings = lfilter([drift.FADING], [1, drift.FADING - 1], sizes - sizes.mean())
            table[series] = series_errors.mean(), sizes.mean(), sizes.mean() + max(0, swings.max() - drift.BOUND / 2)
    return table
