"""The graph of a Mixture. It mirrors `Mixture.answer`. Each expert is under an `If`, and sees only its own rows."""

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.contract import COVARIATES, UNFORCED
from sparecast.core.formulas.mixture_gate import NEGLIGIBLE, DesignMatrix, GatingNetwork
from sparecast.core.formulas.scaler import LIMIT
from sparecast.export.formulas import calendar_features, standardised
from sparecast.export.from_sklearn import from_sklearn
from sparecast.export.linear import linear_forecast, ungated_outputs
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.methods.mixture.experts import Affine, Expert, SupportVectors, Trees
from sparecast.methods.mixture.model import Mixture


def mixture_outputs(model: Mixture, scope: Scope) -> Outputs:
    linear = linear_forecast(model.linear, scope)
    unit = scope.lookup("unit", model.design.unit[:, None])
    rows = _design(model.design, linear, unit, scope)
    count = len(model.experts)
    (weights,) = op.if_(
        op.equal(scope["force"], const(UNFORCED, np.int64)),
        then_branch=lambda: [_weights(model.gate, rows)],
        else_branch=lambda: [op.gather(const(np.eye(count + 1)[:, None, 1:]), scope["force"])],
    )
    weights = op.mul(weights, scope.lookup("able", model.eligible[:, None] * 1.0))
    coefficients = op.mul(scope.column(0, np.float64), const(np.zeros(len(model.shapes))))
    for expert, weight in zip(model.experts.values(), op.split(weights, num_outputs=count, axis=1), strict=True):
        coefficients = _with_expert(coefficients, expert, weight, rows)
    forecast = op.add(linear, op.mul(unit, op.matmul(coefficients, const(model.shapes))))
    route = op.arg_max(op.pad(weights, axes(0, 1, 0, 0)), axis=1)
    return ungated_outputs(forecast, route, model.floor, scope)


def _design(design: DesignMatrix, linear: Var, unit: Var, scope: Scope) -> Var:
    lags = scope.sizes["lags"]
    mean = op.matmul(scope["history"], const(np.full((lags, 1), 1 / lags)))
    level = op.sub(mean, scope.lookup("center", design.center[:, None]))
    centred = op.concat([op.sub(op.concat([scope["history"], linear], axis=1), mean), level], axis=1)
    parts = [op.clip(op.div(centred, unit), const(-LIMIT), const(LIMIT))]
    if design.scaler.width:
        parts.append(standardised(design.scaler, scope[COVARIATES], scope["series"], scope))
    return op.concat([*parts, calendar_features(design.calendar, scope["time"], scope)], axis=1)


def _weights(gate: GatingNetwork, rows: Var) -> Var:
    hidden = op.tanh(_affine(Affine(gate.inner, gate.inner_bias), rows))
    likelihoods = op.softmax(_affine(Affine(gate.outer, gate.outer_bias), hidden), axis=1)
    kept = op.where(op.less(likelihoods, const(NEGLIGIBLE)), const(0), likelihoods)
    return op.div(kept, op.matmul(kept, const(np.ones((len(gate.outer_bias), 1)))))


def _with_expert(coefficients: Var, expert: Expert, weight: Var, rows: Var) -> Var:
    def added() -> list[Var]:
        chosen = op.squeeze(op.non_zero(op.greater(op.squeeze(weight, axes(1)), const(0))), axes(0))
        contribution = op.mul(op.gather(weight, chosen), _predict(expert, op.gather(rows, chosen)))
        return [
            op.scatter_nd(
                coefficients, op.unsqueeze(chosen, axes(1)), op.add(op.gather(coefficients, chosen), contribution)
            )
        ]

    needed = op.greater(op.reduce_max(weight, keepdims=0), const(0))
    return op.if_(needed, then_branch=added, else_branch=lambda: [coefficients])[0]


def _predict(expert: Expert, rows: Var) -> Var:
    if isinstance(expert, Trees):
        forecast = from_sklearn(expert.forest, op.cast(rows, to=np.float32), expert.forest.n_outputs_)
        return op.mul(op.cast(forecast, to=np.float64), const(expert.factor))
    if isinstance(expert, SupportVectors):
        support, gamma = expert.support, expert.gamma
        near = _affine(Affine(2 * gamma * support.T, -gamma * (support**2).sum(axis=1)), rows)
        length = op.matmul(op.mul(rows, rows), const(np.full((support.shape[1], 1), gamma)))
        return _affine(expert.head, op.exp(op.sub(near, length)))
    assert isinstance(expert, Affine)
    return _affine(expert, rows)


def _affine(formula: Affine, rows: Var) -> Var:
    return op.gemm(rows, const(formula.weights), const(formula.intercept))
