"""The graph of a Cascade. It mirrors `Cascade.answer`.

For one row the number of nodes sets the cost. spox puts a node inside a branch if only that branch needs it, so each
branch builds its own.
"""

from collections.abc import Callable

import numpy as np
import onnx
import spox
import spox.opset.ai.onnx.v18 as op
from sklearn.base import is_regressor
from spox import Var

from sparecast.core.arrays import Bools
from sparecast.core.contract import COVARIATES, DEEP, STUDENT, UNFORCED
from sparecast.core.deep import DeepModel
from sparecast.core.errors import InputError, quoted
from sparecast.edge.deep.onnx_network import OnnxNetwork
from sparecast.export.formulas import calendar_features, leaf_formulas, standardised, weighted, window_features
from sparecast.export.from_sklearn import from_sklearn
from sparecast.export.linear import bounded, linear_forecast
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.gate import SHARES, Gate, OpenGate
from sparecast.methods.aalf.selectors import Selector
from sparecast.training.deep.corrector import Corrector


def cascade_outputs(model: Cascade, scope: Scope) -> Outputs:
    linear = linear_forecast(model.linear, scope)
    lowest = op.reduce_min(scope["history"], axes(1))
    cheap_stage = _CheapStage(model, linear, lowest, scope)
    decided = cheap_stage.decide()
    forecast, credit = decided.get("forecast", linear), scope["credit"]
    route = decided.get("route", scope.column(0, np.int64))
    score = decided.get("score", scope.column(0, np.float32))
    threshold = decided.get("threshold", scope.column(np.inf, np.float32))
    if deep := model.deep:
        chosen = op.greater(score, threshold)
        spent = op.cast(chosen, to=np.float64)
        cheap = [forecast, route] if model.student else [forecast]

        def on_chosen() -> list[Var]:
            routed = [op.where(chosen, const(model.routes.index(DEEP), np.int64), route)] if model.student else []
            return [_deep_on_chosen(deep, chosen, linear, cheap[0], scope), *routed]

        any_chosen = op.cast(op.reduce_max(spent, keepdims=0), to=np.bool_)
        forecast, *routed = op.if_(any_chosen, then_branch=on_chosen, else_branch=lambda: cheap)
        route = routed[0] if routed else op.cast(chosen, to=np.int64)
        credit = op.sub(credit, spent)
    credit_left = op.clip(op.add(credit, scope["budget"]), const(0), scope["burst"])
    return Outputs(bounded(model.floor, forecast, lowest, scope), route, score, threshold, credit_left)


class _CheapStage:
    """The student and the gate. A forced route skips whichever of them it does not need."""

    def __init__(self, model: Cascade, linear: Var, lowest: Var, scope: Scope) -> None:
        self.model, self.linear, self.lowest, self.scope = model, linear, lowest, scope
        self.formulas = leaf_formulas(model.student.tree) if model.student else None

    def decide(self) -> dict[str, Var]:
        names = (["forecast", "route"] if self.model.student else []) + (
            ["score", "threshold"] if self.model.gate else []
        )
        if not names:
            return {}
        values = op.if_(self._forced_to(UNFORCED), then_branch=self._unforced, else_branch=self._forced)
        return dict(zip(names, values, strict=True))

    def _unforced(self) -> list[Var]:
        model = self.model
        features, rounded = self._features()
        outputs = self._student(features, rounded, "first", model.student.first) if model.student else []
        return [*outputs, *_gate(model.gate, rounded, self.scope)] if model.gate else outputs

    def _forced(self) -> list[Var]:
        model, scope = self.model, self.scope
        outputs: list[Var] = []
        if student := model.student:
            outputs += op.if_(
                self._forced_to(model.routes.index(STUDENT)),
                then_branch=lambda: self._student(*self._features(), "able", student.eligible),
                else_branch=lambda: [self.linear, scope.column(0, np.int64)],
            )
        if model.gate:
            thresholds = const([-np.inf if route == DEEP else np.inf for route in model.routes], np.float32)
            score = scope.column(0, np.float32)
            outputs += [score, op.expand(op.gather(thresholds, scope["force"]), op.shape(score))]
        return outputs

    def _features(self) -> tuple[Var, Var]:
        features = window_features(self.model.features, self.linear, self.lowest, self.scope)
        return features, op.cast(features, to=np.float32)

    def _student(self, features: Var, rounded: Var, table_prefix: str, by_student: Bools) -> list[Var]:
        assert self.model.student and self.formulas
        correction = op.clip(weighted(features, self.formulas(rounded)), *map(const, self.model.student.tree.limits))
        correction_scale = self.scope.lookup(f"{table_prefix}.reach", (by_student * self.model.features.unit)[:, None])
        route = self.scope.lookup(
            f"{table_prefix}.route", by_student[:, None] * np.int64(self.model.routes.index(STUDENT))
        )
        return [op.add(self.linear, op.mul(correction, correction_scale)), route]

    def _forced_to(self, route: int) -> Var:
        return op.equal(self.scope["force"], const(route, np.int64))


def _gate(gate: Gate | OpenGate, features: Var, scope: Scope) -> list[Var]:
    if isinstance(gate, OpenGate):
        index = op.cast(op.mul(scope.lookup("able", gate.eligible[:, None] * 1.0), scope["budget"]), to=np.int64)
        return [scope.column(0, np.float32), op.gather(const([np.inf, -np.inf], np.float32), index)]
    share = op.mul(
        op.mul(op.floor(scope["credit"]), scope["budget"]), scope.lookup("pace", gate.quantile_scale[:, None])
    )
    index = op.cast(op.clip(share, const(0), const(SHARES)), to=np.int64)
    return [_selector_score(gate.estimator, features), op.gather(const(gate.thresholds, np.float32), index)]


def _selector_score(estimator: Selector, features: Var) -> Var:
    """The graph form of `selectors.score`: float32 [n, k] -> [n, 1]."""
    if is_regressor(estimator):
        return from_sklearn(estimator, features)
    options = {"zipmap": False} | ({"raw_scores": True} if hasattr(estimator, "decision_function") else {})
    return op.gather(from_sklearn(estimator, features, None, options), axes(1), axis=1)  # the "deep" class


def _deep_on_chosen(deep: DeepModel, chosen: Var, linear: Var, cheap: Var, scope: Scope) -> Var:
    if not isinstance(deep, Corrector | OnnxNetwork):  # the host calls it
        return cheap
    rows = op.squeeze(op.non_zero(op.squeeze(chosen, axes(1))), axes(0))
    history, base, time, series = (
        op.gather(tensor, rows) for tensor in (scope["history"], linear, scope["time"], scope["series"])
    )
    if isinstance(deep, OnnxNetwork):
        context = op.cast(op.gather(scope.newest(deep.context), rows), to=deep.input[1])
        (output,) = spox.inline(onnx.load_from_string(deep.graph))(context).values()
        forecast = op.cast(output, to=np.float64)
        forecast = op.where(op.less(op.abs(forecast), const(np.inf)), forecast, op.gather(cheap, rows))
    else:
        series_inputs = scope.lookup("deep.traits", deep.series_inputs, series)
        exogenous = calendar_features(deep.calendar, time, scope)
        if deep.scaler.width:
            covariates = standardised(deep.scaler, op.gather(scope[COVARIATES], rows), series, scope)
            exogenous = op.concat([exogenous, op.gather(covariates, const(deep.picks, np.int64), axis=1)], axis=1)
        forecast = _network(deep, scope)(history, base, exogenous, series_inputs)
    return op.scatter_nd(cheap, op.unsqueeze(rows, axes(1)), forecast)


def _network(deep: Corrector, scope: Scope) -> Callable[..., Var]:
    from sparecast.export.from_torch import from_torch
    from sparecast.training.deep.networks.custom import TorchNetwork

    widths = (
        scope.sizes["lags"],
        scope.sizes["horizon"],
        len(deep.calendar) + len(deep.picks),
        deep.series_inputs.shape[1],
    )
    try:
        return from_torch(deep.module, [np.ones((2, width)) for width in widths])
    except RuntimeError as error:
        if not isinstance(deep.module.network, TorchNetwork):
            raise
        raise InputError(
            f"deep: torch cannot export the module to ONNX: {quoted(error, 300)}. Replace that layer."
        ) from None
