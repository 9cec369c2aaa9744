"""The graph contract: what every method's `model.onnx` takes and returns. docs/bundle.md describes it for users."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparecast.core.arrays import Floats, Ints

FORMAT_VERSION = 3
FORMAT_WITH_QUANTILES = 3  # the first that had them
MANIFEST_FILE = "manifest.json"
GRAPH_FILE = "model.onnx"
ARRAYS_FILE = "arrays.npz"
# For the kernel, the arrays also hold the network alone: the bytes of a graph from a window and a context, in float32.
NETWORK_GRAPH, NETWORK_INPUTS = "network.graph", ("window", "context")
OPSET, ML_OPSET, IR_VERSION = 18, 3, 8  # what the oldest supported onnxruntime reads

# A table with this prefix, in the graph or the arrays file, has a row for each series and one for unknown series.
PER_SERIES = "series."

# name: (dtype, shape). "n" is the number of rows; "lags" and "horizon" are fixed by the bundle.
INPUTS: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "history": ("float64", ("n", "lags")),
    "series": ("int64", ("n",)),
    "time": ("float64", ("n", 1)),
    "credit": ("float64", ("n", 1)),
    "budget": ("float64", ()),
    "burst": ("float64", ()),
    "force": ("int64", ()),
}
COVARIATES = "covariates"  # one more input, float64 [n, width], which only a bundle with covariates has
OUTPUTS: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "forecast": ("float64", ("n", "horizon")),
    "route": ("int64", ("n", 1)),
    "score": ("float32", ("n", 1)),
    "threshold": ("float32", ("n", 1)),
    "credit_left": ("float64", ("n", 1)),
}
# From format 3, the graph also has `quantiles` [n, horizon, probabilities], which is empty unless it is asked for.
# `absent` counts the padded values of each history. Both of these inputs may be left out.
WITH_QUANTILES, ABSENT, QUANTILES = "with_quantiles", "absent", "quantiles"
OPTIONAL_INPUTS = {WITH_QUANTILES: ("bool", ()), ABSENT: ("int64", ("n",))}

# One forecast from a repaired window, a series, a time, a credit and any covariates: its values, route and credit left.
SingleCall = Callable[[Floats, int, float, float, Floats | None], tuple[Floats, int, float]]

LINEAR, STUDENT, DEEP = "linear", "student", "deep"
UNFORCED = -1
DEFAULT_BURST = 10

# With this much credit the gate aims at exactly the budget's share of forecasts; with twice as much, at twice the
# share. A stateless call cannot count deep calls, so it always passes this value.
NEUTRAL_CREDIT = 3.0

# Squares of values up to this size stay finite.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Policy:
    """How freely the deep model may be used. `force` is an index into the bundle's routes, or UNFORCED."""

    budget: float
    burst: float = DEFAULT_BURST
    force: int = UNFORCED


class Answer(NamedTuple):
    """The graph's outputs, with `forecast` [n, horizon] and the others [n]."""

    forecast: Floats
    route: Ints
    score: Floats
    threshold: Floats
    credit_left: Floats

    @classmethod
    def ungated(cls, forecast: Floats, route: Ints, credit: Floats, policy: Policy) -> "Answer":
        """The answer of a method with no deep route, which never spends credit."""
        credit_left = np.clip(credit + policy.budget, 0, policy.burst)
        return cls(forecast, route, np.zeros(len(route)), np.full(len(route), np.inf), credit_left)


class Runner(Protocol):
    """The graph in onnxruntime, or the kernel."""

    horizon: int

    def run(
        self,
        history: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        policy: Policy,
        covariates: Floats | None = None,
    ) -> Answer:
        """`history` [n, lags] and `covariates` [n, width] have no NaN, and the others are [n]."""

    def single_call(self, policy: Policy) -> SingleCall:
        """Any thread may use the result."""


def previous_folder(bundle: Path) -> Path:
    """Where the old bundle waits while it is replaced, on systems that cannot swap two folders in one step."""
    return bundle.with_name(f".{bundle.name}.previous")


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def manifest_checksum(manifest: dict[str, Any]) -> str:
    """Covers what the manifest says and not its layout, so that a change of line endings does no harm."""
    content = {key: value for key, value in manifest.items() if key != "checksums"}
    return checksum(json.dumps(content, sort_keys=True, separators=(",", ":")).encode())
