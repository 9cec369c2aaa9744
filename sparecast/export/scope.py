"""What the code that builds a graph works with: the contract's inputs and outputs, and per-series tables."""

from typing import Any, NamedTuple

import numpy as np
import spox
import spox.opset.ai.onnx.v18 as op
from numpy.typing import NDArray
from spox import Var

from sparecast.core.contract import ABSENT, CONTEXT, COVARIATES, INPUTS, PER_SERIES


class Outputs(NamedTuple):
    forecast: Var
    route: Var
    score: Var
    threshold: Var
    credit_left: Var


class Scope:
    """Tables are arguments while the graph is built, and become named initializers, so a bundle can be cut by name."""

    def __init__(self, lags: int, horizon: int, width: int) -> None:
        self.sizes = {"lags": lags, "horizon": horizon}
        self.arguments = {name: self._argument(dtype, self.shape(shape)) for name, (dtype, shape) in INPUTS.items()}
        if width:
            self.arguments[COVARIATES] = self._argument("float64", ("n", width))
        self.tables: dict[str, NDArray[Any]] = {}
        self.shared: dict[type, Any] = {}  # parts of the graph that several others use
        self.prepared: dict[str, Var] = {}  # what the model sees in place of an input

    def __getitem__(self, name: str) -> Var:
        return self.prepared.get(name, self.arguments[name])

    def newest(self, count: int) -> Var:
        """The newest values [n, count]. If they are more than the history has, they become an input of their own."""
        if count <= self.sizes["lags"]:
            return op.slice(self["history"], axes(-count), axes(self.sizes["lags"]), axes(1))
        return self.arguments.setdefault(CONTEXT, self._argument("float64", ("n", count)))

    def shape(self, named: tuple[str | int, ...]) -> tuple[str | int, ...]:
        return tuple(self.sizes.get(size, size) if isinstance(size, str) else size for size in named)

    def lookup(self, name: str, table: NDArray[Any], series: Var | None = None) -> Var:
        """The row of `table` [series + 1, ...] for each of `series`, which is the graph's input unless given."""
        rows = self.table(PER_SERIES + name, table, (None, *table.shape[1:]))
        return op.gather(rows, self["series"] if series is None else series)

    def table(self, name: str, table: NDArray[Any], shape: tuple[int | None, ...]) -> Var:
        """A named initializer. Its size may change later along the axes where `shape` has None."""
        if name not in self.tables:
            self.tables[name] = table
            self.arguments[name] = self._argument(table.dtype, shape)
        return self[name]

    def given_padding(self) -> Var:
        """The optional input: [n], or one 0 for all rows."""
        return self.table(ABSENT, np.zeros(1, np.int64), (None,))

    def n_padded(self) -> Var:
        """[n, 1]"""
        return op.reshape(op.expand(self.given_padding(), op.shape(self["series"])), axes(-1, 1))

    def column(self, value: float, dtype: type[np.generic]) -> Var:
        """`value` in every row [n, 1]."""
        return op.constant_of_shape(op.shape(self["credit"]), value=np.array([value], dtype=dtype))

    @staticmethod
    def _argument(dtype: Any, shape: tuple[str | int | None, ...]) -> Var:
        return spox.argument(spox.Tensor(np.dtype(dtype), shape))


def const(value: Any, dtype: type[np.generic] = np.float64) -> Var:
    return op.constant(value=np.array(value, dtype=dtype))


def axes(*numbers: int) -> Var:
    return const(numbers, np.int64)
