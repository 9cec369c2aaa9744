"""What every method's `model.onnx` takes and returns, which docs/bundle.md describes, and what runs it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.rows import Rows, Selection

# The arrays also hold a network alone, as the bytes of a graph. A corrector's takes these inputs, in float32.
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
CONTEXT = "context"  # another, float64 [n, context], if the graph has a network that reads more than `lags` values
OUTPUTS: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "forecast": ("float64", ("n", "horizon")),
    "route": ("int64", ("n", 1)),
    "score": ("float32", ("n", 1)),
    "threshold": ("float32", ("n", 1)),
    "credit_left": ("float64", ("n", 1)),
}
# The graph also has `quantiles` [n, horizon, probabilities], which is empty unless it is asked for.
# `absent` counts the padded values of each history. Both of these inputs may be left out.
WITH_QUANTILES, ABSENT, QUANTILES = "with_quantiles", "absent", "quantiles"
OPTIONAL_INPUTS = {WITH_QUANTILES: ("bool", ()), ABSENT: ("int64", ("n",))}

LINEAR, STUDENT, DEEP = "linear", "student", "deep"
CARRIED = "carried"  # a route of streams alone, so no graph has it
UNTRAINED = "pretrained"  # the method of a bundle that was made with no training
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

    def may_choose(self, deep_route: int) -> bool:
        return self.force == deep_route or (self.force == UNFORCED and self.budget > 0)


class Answer(NamedTuple):
    """The graph's outputs, with `forecast` [n, horizon] and the others [n].

    `own_quantiles` [n, horizon, k] are those of a deep model that has its own. They are NaN in the other rows. The
    rest are for a costly deep model: the `cheap_share` [n, horizon] of the calibrated spread that widens those
    quantiles, the `parts` of each forecast as `Carry.parts` gives them, its `age`, and whether the call `failed`.
    """

    forecast: Floats
    route: Ints
    score: Floats
    threshold: Floats
    credit_left: Floats
    own_quantiles: Floats | None = None
    cheap_share: Floats | None = None
    parts: Floats | None = None
    age: Ints | None = None
    failed: Bools | None = None

    @classmethod
    def empty(cls, count: int, horizon: int, own_quantiles: int) -> "Answer":
        own = np.full((count, horizon, own_quantiles), np.nan) if own_quantiles else None
        return cls(
            np.empty((count, horizon)),
            np.empty(count, np.int64),
            np.empty(count),
            np.empty(count),
            np.empty(count),
            own,
        )

    def store(self, rows: Selection, part: "Answer") -> None:
        for column, values in zip(self, part, strict=True):
            if column is not None and values is not None:
                column[rows] = values

    def at(self, rows: Selection) -> "Answer":
        return Answer._make(None if column is None else column[rows] for column in self)

    @classmethod
    def ungated(cls, forecast: Floats, route: Ints, credit: Floats, policy: Policy) -> "Answer":
        """The answer of a method with no deep route, which never spends credit."""
        credit_left = np.clip(credit + policy.budget, 0, policy.burst)
        return cls(forecast, route, np.zeros(len(route)), np.full(len(route), np.inf), credit_left)


class Engine(Protocol):
    """Takes rows through the cheap routes, the gate and the bounds: the kernel, or the graph in onnxruntime."""

    def answer(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        """Forecast each row by itself, given its `credit` [n]. If the deep model is one that this engine does not hold,
        the rows that go deep keep their cheap forecast."""
