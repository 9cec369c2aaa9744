"""The graph's `quantiles` output. It mirrors `Intervals.quantiles`, and runs only when asked for."""

from typing import Any

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.contract import UNFORCED, WITH_QUANTILES
from sparecast.core.formulas.quantiles import EFFECT_SHARE, MOST_RELATIVE_LEVEL, PROBABILITIES
from sparecast.core.windows import change_weights
from sparecast.export.effects import GraphEffects
from sparecast.export.schedule import held
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.training.intervals.spread import follows_seasons

TRAINED_BUDGET = "quantiles.budget"  # the name of a table


def quantiles_output(
    outputs: Outputs, low: Var | None, high: Var | None, effects: GraphEffects | None, season: int, scope: Scope
) -> Var:
    """[n, horizon, probabilities], or an empty tensor. `low` and `high` are as `bounds_range` gives them.

    Its tables are stand-ins until calibration fills them.
    """
    lags, horizon, history = scope.sizes["lags"], scope.sizes["horizon"], scope["history"]

    def stand_in(*shape: int, dtype: Any = np.float64) -> Any:
        return np.zeros(shape, dtype)

    units, growth = scope.lookup("units", stand_in(1, 2)), scope.lookup("growth", stand_in(1, horizon))
    level_share, group = scope.lookup("level_share", stand_in(1)), scope.lookup("group", stand_in(1, dtype=np.int64))
    floor, offsets = (
        scope.lookup("floor", stand_in(1, 2)),
        scope.table("quantiles.offsets", stand_in(2, 1, 1, len(PROBABILITIES)), (2, None, None, len(PROBABILITIES))),
    )
    widening = scope.table("quantiles.widening", stand_in(2, lags), (2, lags))
    trained = scope.table(TRAINED_BUDGET, stand_in(), ())
    if effects:
        scope.table(EFFECT_SHARE, stand_in(), ())
    season_weight = scope.lookup("season_weight", stand_in(1)) if follows_seasons(season, lags, horizon) else None

    def unit() -> Var:
        """[n, 1], widened for a short window."""
        n_padded = scope.n_padded()
        fixed, slope = op.split(units, num_outputs=2, axis=1)
        pooled = op.equal(fixed, const(0))
        ordinary = effects.ordinary if effects else history
        change = _mean_change(ordinary, n_padded, lags)
        if season_weight is not None:
            weight = op.unsqueeze(season_weight, axes(1))
            mixed = op.mul(op.add(change, op.mul(weight, _mean_change(ordinary, n_padded, lags, season))), const(0.5))
            change = op.where(op.and_(op.greater(weight, const(0)), op.equal(n_padded, axes(0))), mixed, change)
        # One value of a series that training never saw has only its size to go by. So have two equal ones.
        few = op.greater_or_equal(n_padded, const(max(lags - 2, 1) if lags > 1 else 0, np.int64))
        lone = op.and_(op.and_(pooled, few), op.equal(change, const(0)))
        size = op.abs(op.gather(history, axes(-1), axis=1))
        if lags > 1:
            size = op.where(op.equal(size, const(0)), const(1), size)
        change = op.where(lone, size, change)
        n_padded = op.where(lone, const(lags - 1, np.int64), n_padded)
        factor = op.gather_nd(widening, op.concat([op.cast(pooled, to=np.int64), n_padded], axis=1))
        return op.mul(op.add(fixed, op.mul(slope, change)), op.unsqueeze(factor, axes(1)))

    def spread() -> Var:
        # A maximum and not a sum, because onnxruntime drops the addition of a number that float32 would round to 0.
        size = op.max([op.matmul(op.abs(history), const(np.full((lags, 1), 1 / lags))), const(1e-200)])
        level = op.min([op.div(op.max([op.abs(outputs.forecast), const(1e-200)]), size), const(MOST_RELATIVE_LEVEL)])
        factor = op.add(const(1), op.mul(op.unsqueeze(level_share, axes(1)), op.sub(level, const(1))))
        usual = op.mul(op.mul(unit(), growth), factor)
        return op.add(usual, op.mul(scope[EFFECT_SHARE], effects.unusual(size))) if effects else usual

    def lower_bound() -> Var:
        sign, meter = op.split(floor, num_outputs=2, axis=1)
        newest, none = op.gather(history, axes(-1), axis=1), const(-np.inf)
        sign = op.where(op.less(op.reduce_min(history, axes(1)), const(0)), none, sign)
        return op.max(
            [sign, op.where(op.greater(op.reduce_max(history, axes(1)), newest), none, op.add(newest, meter))]
        )

    def quantiles() -> list[Var]:
        half, twice = (op.mul(trained, const(factor)) for factor in (0.5, 2))
        near = op.and_(op.less_or_equal(half, scope["budget"]), op.less_or_equal(scope["budget"], twice))
        forced = op.cast(op.not_(op.and_(near, op.equal(scope["force"], const(UNFORCED, np.int64)))), to=np.int64)
        places = op.concat([op.reshape(part, axes(-1, 1)) for part in (group, outputs.route)], axis=1)
        by_row = op.reshape(op.gather_nd(op.gather(offsets, forced), places), axes(-1, 1, len(PROBABILITIES)))
        forecast, scale, bound = (op.unsqueeze(part, axes(2)) for part in (outputs.forecast, spread(), lower_bound()))
        ends = (None if end is None else op.unsqueeze(end, axes(2)) for end in (low, high))
        return [held(op.max([op.add(forecast, op.mul(scale, by_row)), bound]), *ends)]

    empty = np.empty((0, horizon, len(PROBABILITIES)))
    return op.if_(
        scope.table(WITH_QUANTILES, np.array(False), ()), then_branch=quantiles, else_branch=lambda: [const(empty)]
    )[0]


def _mean_change(history: Var, n_padded: Var, lags: int, distance: int = 1) -> Var:
    """[n, 1], as `windows.mean_change`."""
    if lags == 1:
        return op.sub(history, history)
    newer = op.slice(history, axes(distance), axes(lags), axes(1))
    older = op.slice(history, axes(0), axes(-distance), axes(1))
    present = op.cast(op.greater_or_equal(const(np.arange(lags - distance), np.int64), n_padded), to=np.float64)
    weights = const(change_weights(lags - distance)[:, None])
    total = op.matmul(op.mul(op.abs(op.sub(newer, older)), present), weights)
    return op.div(total, op.max([op.matmul(present, weights), const(1e-300)]))
