"""The graph forms of what is in `sparecast.core.formulas`."""

from collections.abc import Callable, Iterable

import numpy as np
import spox.opset.ai.onnx.ml.v3 as ml
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.clock import DAY, SECOND
from sparecast.core.contract import COVARIATES
from sparecast.core.formulas.calendar import HOLIDAY_FLAGS, Calendar
from sparecast.core.formulas.features import FeatureColumns, Features, Terms
from sparecast.core.formulas.scaler import LIMIT, CovariateScaler
from sparecast.core.formulas.tree import LEAF, ModelTree
from sparecast.export.schedule import holidays_on
from sparecast.export.scope import Scope, axes, const


def weighted(values: Var, weights: Var) -> Var:
    """Each row of `values` [n, k] times its own `weights` [n, k, outputs].

    A matrix product sums in the same order in any batch, which ReduceSum does not.
    """
    return op.squeeze(op.matmul(op.unsqueeze(values, axes(1)), weights), axes(1))


def calendar_features(calendar: Calendar, time: Var, scope: Scope) -> Var:
    if not len(calendar):
        return op.slice(time, axes(0), axes(0), axes(1))
    waves = flags = None
    if calendar.cycles:
        waves = op.sin(op.gemm(time, const(calendar.speed[None]), const(calendar.phase)))
    if calendar.holidays:
        today = op.cast(op.floor(op.div(time, const(DAY / SECOND))), to=np.int64)
        which = holidays_on(calendar.holidays, today, np.array([*HOLIDAY_FLAGS.values()]), scope)
        flags = op.cast(op.greater(which, const(0, np.int64)), to=np.float64)
    return _side_by_side([waves, flags])


def window_features(features: Features, linear: Var, lowest: Var, scope: Scope) -> Var:
    history, lags = scope["history"], scope.sizes["lags"]
    rows, mean = features.by_term(features.projection), None
    if len(features.positions) == lags:  # the projection can then take the mean itself, which saves two nodes
        picked = history
        rows = rows._replace(lags=rows.lags + rows.mean / lags, mean=rows.mean[:0])
    else:
        picked = op.gather(history, const(features.positions, np.int64), axis=1)
        mean = op.matmul(history, const(np.full((lags, 1), 1 / lags)))
    highest = op.reduce_max(history, axes(1))
    series_terms = scope.lookup("traits", features.series_terms)
    unit = scope.lookup("unit", features.unit[:, None])
    if features.measures_unseen:
        series_terms, unit = _with_own_moments(features, series_terms, unit, scope)
    terms = Terms(lags=picked, mean=mean, least=lowest, most=highest, linear=linear, series_terms=series_terms)
    projected = op.matmul(_side_by_side(terms), const(np.vstack(rows)))
    projected = op.div(projected, unit)
    covariates = calendar = None
    if len(features.picks):
        covariates = standardised(features.scaler, scope[COVARIATES], scope["series"], scope)
        covariates = op.gather(covariates, const(features.picks, np.int64), axis=1)
    if len(features.calendar):
        calendar = calendar_features(features.calendar, scope["time"], scope)
    return _side_by_side(FeatureColumns(projected=projected, covariates=covariates, calendar=calendar))


def _with_own_moments(features: Features, series_terms: Var, unit: Var, scope: Scope) -> tuple[Var, Var]:
    """For a series that training never saw, whose row of the terms has a usual level of 0."""
    history, lags = scope["history"], scope.sizes["lags"]
    averaging = const(np.full((lags, 1), 1 / lags))
    is_unseen = scope.lookup("unseen", np.arange(len(features.unit))[:, None] == len(features.unit) - 1)
    distances = op.sub(history, op.gather(history, axes(-1), axis=1))
    centred = op.sub(distances, op.matmul(distances, averaging))
    spread = op.sqrt(op.matmul(op.mul(centred, centred), averaging))
    level = op.where(is_unseen, op.matmul(history, averaging), const(0))
    on_level = const(np.eye(1, features.series_terms.shape[1]))
    return op.add(series_terms, op.mul(level, on_level)), op.where(
        op.and_(is_unseen, op.greater(spread, const(0))), spread, unit
    )


def _side_by_side(parts: Iterable[Var | None]) -> Var:
    present = [part for part in parts if part is not None]
    return op.concat(present, axis=1) if len(present) > 1 else present[0]


def standardised(scaler: CovariateScaler, covariates: Var, series: Var, scope: Scope) -> Var:
    center, scale = (scope.lookup(f"covariates.{name}", getattr(scaler, name), series) for name in ("center", "scale"))
    return op.clip(op.div(op.sub(covariates, center), scale), const(-LIMIT), const(LIMIT))


def leaf_formulas(tree: ModelTree) -> Callable[[Var], Var]:
    """A function from float32 features [n, k] to the mean of the formulas that they reach [n, k, outputs]."""
    table, trees = const(tree.formulas / len(tree.roots)), len(tree.roots)
    # The operator wants each tree's nodes together, and numbered from 0.
    nodes: list[tuple[int, int, int, int]] = []
    for member, root in enumerate(tree.roots):
        tree_nodes = [int(root)]
        for number, node in enumerate(tree_nodes):
            inner = tree.feature[node] != LEAF
            nodes.append((member, number, node, len(tree_nodes) if inner else 0))
            if inner:
                tree_nodes += [int(tree.left[node]), int(tree.left[node]) + 1]
    members, numbers, at, left = np.array(nodes).T
    leaf = tree.feature[at] == LEAF

    def formulas(features: Var) -> Var:
        reached = ml.tree_ensemble_regressor(
            features,
            n_targets=trees,
            nodes_treeids=members.tolist(),
            nodes_nodeids=numbers.tolist(),
            nodes_featureids=np.maximum(tree.feature[at], 0).tolist(),
            nodes_modes=["LEAF" if is_leaf else "BRANCH_LEQ" for is_leaf in leaf],
            nodes_values=tree.threshold[at].tolist(),
            nodes_truenodeids=left.tolist(),
            nodes_falsenodeids=np.where(leaf, 0, left + 1).tolist(),
            target_treeids=members[leaf].tolist(),
            target_nodeids=numbers[leaf].tolist(),
            target_ids=members[leaf].tolist(),
            target_weights=tree.left[at][leaf].astype(float).tolist(),
        )
        index = op.cast(reached, to=np.int64)
        return op.gather_nd(table, index) if trees == 1 else op.reduce_sum(op.gather(table, index), axes(1), keepdims=0)

    return formulas
