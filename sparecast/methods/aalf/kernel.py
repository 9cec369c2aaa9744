"""The further arrays with which the kernel runs a cascade: the gate's trees, and the network alone."""

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import GradientBoostingRegressor

from sparecast.core.arrays import float32_thresholds
from sparecast.core.contract import NETWORK_GRAPH, NETWORK_INPUTS
from sparecast.core.formulas.stored import Arrays
from sparecast.core.formulas.tree import LEAF
from sparecast.kernel.checked import LONGEST_JUMP
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.gate import Gate
from sparecast.training.deep.corrector import Corrector
from sparecast.training.linear_only import LinearOnly


def kernel_arrays(model: Cascade | LinearOnly) -> Arrays | None:
    """None if the kernel cannot run this cascade."""
    if isinstance(model, LinearOnly):
        return {}
    if model.student and len(model.student.tree.feature) > LONGEST_JUMP:
        return None
    if model.deep is None:
        return {}
    deep, gate = model.deep, model.gate
    if not (isinstance(gate, Gate) and type(gate.estimator) is GradientBoostingRegressor):
        return None
    arrays = {"gate.thresholds": gate.thresholds, "series.gate.quantile_scale": gate.quantile_scale}
    arrays |= _gate_trees(gate.estimator) | deep.arrays()
    return arrays | {NETWORK_GRAPH: _network_graph(deep)} if isinstance(deep, Corrector) else arrays


def _network_graph(deep: Corrector) -> NDArray[np.uint8]:
    from sparecast.export.from_torch import torch_graph

    lags, horizon = deep.linear.weights.shape[1:]
    context = 2 + horizon + len(deep.calendar) + len(deep.picks) + deep.embedding.shape[1]
    examples = dict(
        zip(NETWORK_INPUTS, (np.ones((2, lags), np.float32), np.ones((2, context), np.float32)), strict=True)
    )
    return np.frombuffer(torch_graph(deep.module.network, examples).SerializeToString(), np.uint8)


def _gate_trees(boosting: GradientBoostingRegressor) -> Arrays:
    """As the tables of a `ModelTree`, but a leaf has a share of the score in `gains` where that has a formula."""
    roots = list[int]()
    nodes = list[tuple[int, float, int]]()
    gains = list[float]()
    for (member,) in boosting.estimators_:
        tree, order = member.tree_, [0]
        roots.append(len(nodes))
        for node in order:  # it grows as it is walked, which puts the two children of a node side by side
            if tree.children_left[node] < 0:
                nodes.append((LEAF, 0.0, len(gains)))
                start = boosting.init_.constant_.item() * (len(roots) == 1)
                gains.append(start + boosting.learning_rate * tree.value[node].item())
            else:
                nodes.append((tree.feature[node], tree.threshold[node], roots[-1] + len(order)))
                order += [tree.children_left[node], tree.children_right[node]]
    feature, exact, left = map(np.array, zip(*nodes, strict=True))
    tables = {
        "roots": np.array(roots),
        "feature": feature,
        "threshold": float32_thresholds(exact),
        "left": left,
        "gains": np.array(gains),
    }
    return {f"gate.{name}": table for name, table in tables.items()}
