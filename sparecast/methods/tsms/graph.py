"""The graph of TSMS. It mirrors `TreeSelection.answer`.

All series' trees lie in one table of nodes, and a row walks only those of the model that was chosen for it.
"""

import numpy as np
import spox.opset.ai.onnx.v18 as op
from spox import Var

from sparecast.core.contract import UNFORCED
from sparecast.core.formulas import warping
from sparecast.core.formulas.forest import Forest
from sparecast.core.formulas.tree import LEAF
from sparecast.core.formulas.tree_pool import KINDS
from sparecast.export.linear import linear_forecast, ungated_outputs
from sparecast.export.scope import Outputs, Scope, axes, const
from sparecast.methods.tsms.model import TreeSelection

# Model 0 stands for "none". Its one leaf, node 0, also fills up the models with fewer trees than the largest.
_NONE = Forest(np.array([0]), np.array([LEAF]), np.array([0.0]), np.array([0]))
_DIAGONALS = 8  # of the warping matrix, computed together: more means fewer nodes, and more memory for a batch


def selection_outputs(model: TreeSelection, scope: Scope) -> Outputs:
    linear = linear_forecast(model.linear, scope)
    pools = [*model.pools, None]
    if not any(pools):
        return ungated_outputs(linear, scope.column(0, np.int64), model.floor, scope)
    used = [(series, kind) for series, pool in enumerate(pools) if pool for kind in pool.in_use]
    forests = [_NONE, *(pool.models[kind] for pool in pools if pool for kind in pool.in_use)]
    routes = [0, *(model.routes.index(KINDS[kind]) for _, kind in used)]
    by_route = np.zeros((len(pools), len(model.routes)), dtype=np.int64)
    by_route[[series for series, _ in used], routes[1:]] = np.arange(1, len(forests))

    center = scope.lookup("center", np.array([[pool.center if pool else 0.0] for pool in pools]))
    scale = scope.lookup("scale", np.array([[pool.scale if pool else 1.0] for pool in pools]))
    window = op.clip(op.div(op.sub(scope["history"], center), scale), const(-warping.LIMIT), const(warping.LIMIT))
    window = op.cast(window, to=np.float32)
    (chosen,) = op.if_(
        op.equal(scope["force"], const(UNFORCED, np.int64)),
        then_branch=lambda: [_nearest(model, by_route, window, scope)],
        else_branch=lambda: [op.gather(scope.lookup("models", by_route), scope["force"], axis=1)],
    )
    route = op.gather(const(np.array(routes)[:, None], np.int64), chosen)
    on_residual = any(pool and pool.linear is not None for pool in pools)
    offset = op.div(op.sub(linear, center), scale) if on_residual else None
    trees = _steps(forests, chosen, window, offset, scope.sizes["horizon"])
    forecast = op.add(linear if on_residual else center, op.mul(scale, trees))
    return ungated_outputs(op.where(op.cast(route, to=np.bool_), forecast, linear), route, model.floor, scope)


def _nearest(model: TreeSelection, by_route: np.ndarray, window: Var, scope: Scope) -> Var:
    """The model [n] that owns the nearest member, by the steps of `warping.squared_distances`."""
    pools = {series: pool for series, pool in enumerate(model.pools) if pool}
    counts = np.array([max(len(pool.regions), 1) if pool else 1 for pool in [*model.pools, None]])
    width = max(warping.trimmed(pool.regions.patterns).shape[1] for pool in pools.values())
    patterns = np.full((len(counts), width, counts.max()), warping.FAR, dtype=np.float32)
    owners = np.zeros((len(counts), counts.max()), dtype=np.int64)
    for series, pool in pools.items():
        owner_kinds = pool.regions.owner.tolist() or [pool.fallback]
        patterns[series, :, : len(pool.regions)] = pool.regions.patterns[:, -width:].T
        owners[series, : len(owner_kinds)] = by_route[series, [model.routes.index(KINDS[kind]) for kind in owner_kinds]]
    most_members = op.reduce_max(scope.lookup("members", counts))
    columns = op.slice(scope.lookup("patterns", patterns[:, None]), axes(0), most_members, axes(3))

    places = warping.diagonals(scope.sizes["lags"], width)
    padded = op.pad(window, axes(0, 1, 0, 0), const(warping.FAR, np.float32))
    start = np.where(np.arange(width) == 0, 0, np.inf)[None, None, :, None]
    total, corner = const(start, np.float32), const(np.inf, np.float32)
    before = const(np.maximum(np.arange(width) - 1, 0), np.int64)
    for group in np.array_split(places, -(-len(places) // _DIAGONALS)):
        difference = op.sub(op.gather(padded, const(group[:, :, None], np.int64), axis=1), columns)
        for cost in op.split(op.mul(difference, difference), num_outputs=len(group), axis=1):
            neighbour = op.gather(total, before, axis=2)
            total = op.add(cost, op.min([total, neighbour, corner]))
            corner = neighbour
    member = op.arg_min(op.gather(total, const(-1, np.int64), axis=2), axis=2, keepdims=0)
    return op.squeeze(op.gather_elements(scope.lookup("owners", owners), member, axis=1), axes(1))


def _steps(forests: list[Forest], chosen: Var, window: Var, offset: Var | None, horizon: int) -> Var:
    """The trees' forecast [n, horizon], as `TreePool.steps` makes it. `offset` is the scaled linear one, if any."""
    starts = np.cumsum([0, *(len(forest.right) for forest in forests)])
    trees = max(len(forest.roots) for forest in forests)
    roots = np.zeros((len(forests), trees), dtype=np.int32)
    for row, forest, start in zip(roots, forests, starts, strict=False):
        row[: len(forest.roots)] = forest.roots + start
    feature = const(np.concatenate([forest.feature for forest in forests]), np.int32)
    number = const(np.concatenate([forest.number for forest in forests]), np.float32)
    right = const(
        np.concatenate([forest.right + start for forest, start in zip(forests, starts, strict=False)]), np.int32
    )
    depth = op.reduce_max(
        op.gather(const([len(forest.levels()) - 1 for forest in forests], np.int64), chosen), keepdims=0
    )
    first = op.gather(const(roots, np.int32), chosen)

    def one_step(window: Var) -> Var:
        # A leaf's feature is -1, the infinite column added here, so a row in a leaf goes right, to the leaf itself.
        values = op.pad(window, axes(0, 0, 0, 1), const(np.inf, np.float32))

        def descend(_: Var, keep_going: Var, node: Var) -> list[Var]:
            left = op.less_or_equal(
                op.gather_elements(values, op.gather(feature, node), axis=1), op.gather(number, node)
            )
            return [keep_going, op.where(left, op.add(node, const(1, np.int32)), op.gather(right, node))]

        (leaves,) = op.loop(depth, v_initial=[first], body=descend)
        return op.matmul(op.cast(op.gather(number, leaves), to=np.float64), const(np.ones((trees, 1))))

    if horizon == 1:
        return one_step(window)

    def advance(step: Var, keep_going: Var, window: Var) -> list[Var]:
        newest = from_trees = one_step(window)
        if offset is not None:
            newest = op.add(op.gather(offset, op.reshape(step, axes(1)), axis=1), from_trees)
            newest = op.clip(newest, const(-warping.LIMIT), const(warping.LIMIT))
        older = op.slice(window, axes(1), axes(2**31), axes(1))
        return [keep_going, op.concat([older, op.cast(newest, to=np.float32)], axis=1), op.squeeze(from_trees, axes(1))]

    return op.transpose(op.loop(const(horizon, np.int64), v_initial=[window], body=advance)[1], perm=[1, 0])
