"""Compares a graph with the fitted model that it was built from, and the kernel with that graph."""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEFAULT_BURST, UNFORCED, Policy
from sparecast.edge.pipeline import Pipeline
from sparecast.training.model import Model
from sparecast.training.panel import Windows

_TOLERANCE = 1e-4  # of the window's range: float32 networks round differently in torch and in onnxruntime
_HUGE_LEVEL = 1e9
_BORDERLINE_SHARE = 0.005  # of rows, so close to a split or a threshold that rounding may send them the other way


class ParityError(RuntimeError):
    """Two forms of a model disagree. This is a fault in Sparecast or a library, not in the input."""


def check_parity(model: Model, graph: Pipeline, windows: Windows, scale: Floats) -> float:
    """Try every route, and the gate at several budgets, for known and unknown series. Returns the largest difference.

    `scale` [series + 1] is each series' scale. It sets the tolerance for a flat window, whose range is 0.
    """
    return _compare(
        graph, graph.with_model(model.answer), windows, scale, "The ONNX graph disagrees with the fitted model"
    )


def check_kernel(kernel: Pipeline, graph: Pipeline, windows: Windows, scale: Floats) -> float:
    """As `check_parity`, with the graph as the reference."""
    return _compare(kernel, graph, windows, scale, "The kernel disagrees with the ONNX graph")


def _compare(checked: Pipeline, reference: Pipeline, windows: Windows, scale: Floats, complaint: str) -> float:
    routes = reference.bundle.routes
    scale = np.append(scale[:-1], 1e-90)
    series = np.where(np.arange(len(windows)) % 8 == 7, len(scale) - 1, windows.series)
    windows = replace(windows, series=series, target=np.full_like(windows.target, np.nan), effect=None)
    credit = np.linspace(0, DEFAULT_BURST, len(windows))
    policies = [Policy(0.1, force=route) for route in range(len(routes))] + [Policy(0.1), Policy(0.5)]
    # Where a level dwarfs the window's range, sums in another order give other features, and so may another split.
    precise = np.abs(windows.history).max(axis=1) <= _HUGE_LEVEL * np.maximum(
        np.ptp(windows.history, axis=1), scale[series]
    )
    largest = 0.0
    for policy in policies:
        expected = reference.answer(windows, credit, policy)
        actual = checked.answer(windows, credit, policy)
        same = actual.route == expected.route
        values = np.hstack([windows.history, expected.forecast])
        size = np.ptp(values, axis=1) + 1e-6 * np.abs(values).max(axis=1) + 1e-2 * scale[windows.series]
        difference = float((np.abs(actual.forecast - expected.forecast).max(axis=1) / size)[same].max(initial=0.0))
        allowed_mismatches = max(1, _BORDERLINE_SHARE * len(windows))
        faults = {
            f"forecasts differ by {difference:.2g} of the window's range": not difference <= _TOLERANCE,
            f"{(~same).sum()} of {len(same)} routes differ": (~same & precise).sum() > allowed_mismatches,
            "scores differ": (~np.isclose(actual.score, expected.score, rtol=1e-3, atol=1e-3) & precise).sum()
            > allowed_mismatches,
            "thresholds differ": not np.allclose(actual.threshold, expected.threshold),
            "credits differ": not np.allclose(actual.credit_left[same], expected.credit_left[same]),
        }
        if failed := [fault for fault, present in faults.items() if present]:
            case = f"budget {policy.budget}" if policy.force == UNFORCED else f"route {routes[policy.force]}"
            raise ParityError(
                f"{complaint} ({case}): {'; '.join(failed)}. No bundle was written. Install the versions in "
                "constraints.txt, and report this if it persists."
            )
        largest = max(largest, difference)
    return largest
