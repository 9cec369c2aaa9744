"""Fits the gating network to the experts' responsibilities."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from sparecast.core.arrays import Floats
from sparecast.core.formulas.mixture_gate import GatingNetwork

_HIDDEN, _ITERATIONS = 16, 60
_DECAY = 0.003


def first_gate(rows: Floats, experts: int, seed: int) -> GatingNetwork:
    """The initial gate. It weighs all experts alike, and each hidden unit is centred on a random row of the data."""
    rng = np.random.default_rng(seed)
    inner = rng.normal(size=(rows.shape[1], _HIDDEN))
    inner /= (rows @ inner).std(axis=0) + 1e-9
    bias = -np.einsum("hk,kh->h", rows[rng.integers(len(rows), size=_HIDDEN)], inner)
    return GatingNetwork(inner, bias, np.zeros((_HIDDEN, experts)), np.zeros(experts))


def fit_gate(gate: GatingNetwork, rows: Floats, responsibility: Floats) -> GatingNetwork:
    """Some steps from `gate` toward the least cross-entropy. The more columns, the more the weights decay."""
    shapes = [parameter.shape for parameter in vars(gate).values()]
    cuts = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    decay = _DECAY * rows.shape[1] / len(rows)

    def unpacked(flat: Floats) -> list[Floats]:
        return [part.reshape(shape) for part, shape in zip(np.split(flat, cuts), shapes, strict=True)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        inner, inner_bias, outer, outer_bias = unpacked(flat)
        hidden = np.tanh(rows @ inner + inner_bias)
        logs = log_softmax(hidden @ outer + outer_bias, axis=1)
        on_logits = (np.exp(logs) - responsibility) / len(rows)
        on_hidden = on_logits @ outer.T * (1 - hidden**2)
        value = decay / 2 * (np.vdot(inner, inner) + np.vdot(outer, outer)) - np.vdot(responsibility, logs) / len(rows)
        gradients = (
            rows.T @ on_hidden + decay * inner,
            on_hidden.sum(axis=0),
            hidden.T @ on_logits + decay * outer,
            on_logits.sum(axis=0),
        )
        return float(value), np.concatenate(gradients, axis=None)

    start = np.concatenate(list(vars(gate).values()), axis=None)
    return GatingNetwork(
        *unpacked(minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}).x)
    )
