"""The graph parts that methods share: the linear forecast, the lower bounds, and the outputs when there is no gate."""

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.arrays import Floats
from sparecast.core.contract import COVARIATES
from sparecast.export.effects import in_graph
from sparecast.export.formulas import weighted
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.linear_only import LinearOnly


def linear_forecast(linear: Autoregression, scope: Scope) -> Var:
    effects = linear.effects and in_graph(linear.effects, scope)
    forecast = weighted(effects.ordinary if effects else scope["history"], scope.lookup("weights", linear.weights))
    if linear.on_covariates.shape[1]:
        regressors = op.gather(scope[COVARIATES], const(linear.regressors, np.int64), axis=1)
        forecast = op.add(forecast, weighted(regressors, scope.lookup("on_covariates", linear.on_covariates)))
    forecast = op.add(forecast, scope.lookup("intercept", linear.intercept))
    return effects.put_back(forecast) if effects else forecast


def bounded(floor: Floats, forecast: Var, lowest: Var, scope: Scope) -> Var:
    """The graph form of `training.panel.bounded`. A lower bound that no series has adds no nodes."""
    bounds = []
    if (signed := np.isfinite(floor[:, 0])).any():
        # A negative value in the window sends the bound far down, at half the cost of a comparison and Where.
        lapse = op.mul(lowest, const(1e200))
        bounds.append(
            op.clip(lapse, max=const(0)) if signed.all() else op.min([scope.lookup("sign", floor[:, :1]), lapse])
        )
    if np.isfinite(floor[:, 1]).any():
        newest = op.gather(scope["history"], axes(-1), axis=1)
        lapse = op.mul(op.sub(newest, op.reduce_max(scope["history"], axes(1))), const(1e200))
        bounds.append(op.sum([newest, lapse, scope.lookup("meter", floor[:, 1:])]))
    return op.max([forecast, *bounds]) if bounds else forecast


def ungated_outputs(forecast: Var, route: Var, floor: Floats, scope: Scope) -> Outputs:
    """The graph form of `Answer.ungated`, with the lower bounds applied."""
    forecast = bounded(floor, forecast, op.reduce_min(scope["history"], axes(1)), scope)
    credit_left = op.clip(op.add(scope["credit"], scope["budget"]), const(0), scope["burst"])
    return Outputs(forecast, route, scope.column(0, np.float32), scope.column(np.inf, np.float32), credit_left)


def linear_only_outputs(model: LinearOnly, scope: Scope) -> Outputs:
    return ungated_outputs(linear_forecast(model.linear, scope), scope.column(0, np.int64), model.floor, scope)
