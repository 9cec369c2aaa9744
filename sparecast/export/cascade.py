"""The graph of a Cascade. It mirrors `Cascade.answer`.

For one row the number of nodes sets the cost, and spox puts a node inside a branch if only that branch needs it.
"""

import numpy as np
import spox.opset.ai.onnx.v18 as op
import torch
from spox import Var

from sparecast.arrays import Floats
from sparecast.contract import DEEP, UNFORCED
from sparecast.export.converters import from_torch, selector_score
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.training.calendar import Calendar
from sparecast.training.cascade import Cascade
from sparecast.training.deep import DeepModel
from sparecast.training.features import Features
from sparecast.training.gate import SHARES, Gate
from sparecast.training.linear import Autoregression


def cascade_outputs(model: Cascade, scope: Scope) -> Outputs:
    forecast = _linear(model.linear, scope)
    lowest = op.reduce_min(scope["history"], axes(1))
    credit = scope["credit"]
    if model.deep and model.gate:
        gate, deep, linear = model.gate, model.deep, forecast
        forced = [-np.inf if route == DEEP else np.inf for route in model.routes]
        score, threshold = op.if_(
            op.equal(scope["force"], const(UNFORCED, np.int64)),
            then_branch=lambda: _gate(gate, _features(model.features, linear, lowest, scope), scope),
            else_branch=lambda: [
                scope.column(0, np.float32),
                op.add(scope.column(0, np.float32), op.gather(const(forced, np.float32), scope["force"])),
            ],
        )
        chosen = op.greater(score, threshold)
        spent = op.cast(chosen, to=np.float64)
        (forecast,) = op.if_(
            op.cast(op.reduce_max(spent, keepdims=0), to=np.bool_),
            then_branch=lambda: [_deep_on_chosen(deep, chosen, linear, scope)],
            else_branch=lambda: [linear],
        )
        route, credit = op.cast(chosen, to=np.int64), op.sub(credit, spent)
    else:
        route, score, threshold = (
            scope.column(0, np.int64),
            scope.column(0, np.float32),
            scope.column(np.inf, np.float32),
        )
    credit_left = op.clip(op.add(credit, scope["budget"]), const(0), scope["burst"])
    return Outputs(_floored(model.floor, forecast, lowest, scope), route, score, threshold, credit_left)


def _linear(linear: Autoregression, scope: Scope) -> Var:
    weighted = op.matmul(op.unsqueeze(scope["history"], axes(1)), scope.lookup("weights", linear.weights))
    return op.add(op.squeeze(weighted, axes(1)), scope.lookup("intercept", linear.intercept))


def _floored(floor: Floats, forecast: Var, lowest: Var, scope: Scope) -> Var:
    """As `floors.least`, with no nodes for a floor that no series has."""
    bounds = []
    if np.isfinite(floor[:, 0]).any():
        # A negative value in the window sends the floor far down, at half the cost of a comparison and Where.
        bounds.append(op.min([scope.lookup("sign", floor[:, :1]), op.mul(lowest, const(1e200))]))
    if np.isfinite(floor[:, 1]).any():
        bounds.append(op.add(op.gather(scope["history"], axes(-1), axis=1), scope.lookup("meter", floor[:, 1:])))
    return op.max([forecast, *bounds]) if bounds else forecast


def _calendar(calendar: Calendar, time: Var) -> Var:
    if not len(calendar):
        return op.slice(time, axes(0), axes(0), axes(1))
    return op.sin(op.gemm(time, const(calendar.speed[None]), const(calendar.phase)))


def _features(features: Features, linear: Var, lowest: Var, scope: Scope) -> Var:
    raw = op.concat([scope["history"], linear, lowest, op.reduce_max(scope["history"], axes(1))], axis=1)
    scaled = op.mul(op.matmul(raw, const(features.projection)), scope.lookup("gain", features.gain))
    scaled = op.add(scaled, scope.lookup("offset", features.offset))
    return (
        op.concat([scaled, _calendar(features.calendar, scope["time"])], axis=1) if len(features.calendar) else scaled
    )


def _gate(gate: Gate, features: Var, scope: Scope) -> list[Var]:
    share = op.mul(op.mul(op.floor(scope["credit"]), scope["budget"]), scope.lookup("pace", gate.pace[:, None]))
    index = op.cast(op.clip(share, const(0), const(SHARES)), to=np.int64)
    score = selector_score(gate.estimator, op.cast(features, to=np.float32))
    return [score, op.gather(const(gate.thresholds, np.float32), index)]


def _deep_on_chosen(deep: DeepModel, chosen: Var, linear: Var, scope: Scope) -> Var:
    rows = op.squeeze(op.non_zero(op.squeeze(chosen, axes(1))), axes(0))
    history, cheap, time, series = (
        op.gather(x, rows) for x in (scope["history"], linear, scope["time"], scope["series"])
    )
    widths = (scope.sizes["lags"], scope.sizes["horizon"], len(deep.calendar), deep.traits.shape[1])
    network = from_torch(deep.module, [torch.ones(2, width, dtype=torch.float64) for width in widths])
    forecast = network(history, cheap, _calendar(deep.calendar, time), scope.lookup("traits", deep.traits, series))
    return op.scatter_nd(linear, op.unsqueeze(rows, axes(1)), forecast)
