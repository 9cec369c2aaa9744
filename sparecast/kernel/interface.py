"""What extension/module.c offers, and how it is found."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol, cast

from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints

# The layout as C has it, what was learnt, the position, the phase, and whether the newest value is one to learn from.
Learning = tuple[bytes, Floats, int, int, bool]


# The values, the interval's ends, the quantiles, the route, the counts of filled and repaired, and the credit left.
Single = tuple[Floats, Floats | None, Floats | None, Floats | None, int, int, int, float]


class Shortcut(Protocol):
    def __call__(
        self,
        history: object,
        series: int,
        time: float,
        credit: float,
        covariates: Floats | None,
        most_holes: int,
        offsets: Floats | None,
        quantile_offsets: Floats | None,
        learning: Learning | None,
        /,
    ) -> Single | None:
        """Takes one raw history through the whole pipeline. None, with nothing learnt, if it is no plain list or array,
        has too many holes or an absurd value, or goes to a deep model that the host calls."""


class Network(Protocol):
    """Runs a corrector on the rows that the gate chose. The kernel asks for `inputs`, fills them, and calls `run`."""

    def warm_up(self) -> None: ...

    def inputs(self, count: int) -> tuple[Any, ...]: ...

    def run(self, inputs: tuple[Any, ...]) -> object: ...


class Kernel(Protocol):
    forecast: Shortcut

    def forecast_many(
        self,
        histories: Floats,
        series: Ints,
        time: Floats,
        covariates: Floats,
        credit: Floats,
        n_padded: Ints | None,
        offsets: Floats | None,
        quantile_offsets: Floats | None,
        /,
        *outputs: NDArray[Any] | None,
    ) -> None:
        """Writes the arrays of a `Batch`. Without `n_padded` the histories are raw, and one may get the route -1."""

    def repair(
        self, histories: Floats, series: Ints, time: Floats, covariates: Floats, /, *outputs: NDArray[Any]
    ) -> bool:
        """Writes the arrays of a `Repaired`, and returns whether no history was refused."""

    def remove_faults(self, values: Floats, series: Ints, /) -> None: ...


class Extension(Protocol):
    INSTRUCTIONS: str

    def Kernel(
        self, fields: Mapping[str, Any], groups: int, numpy: ModuleType, network: Network | None, may_vectorise: bool, /
    ) -> Kernel: ...

    def learn(
        self,
        learning: Learning,
        value: float,
        uncorrected: Floats,
        low: Floats,
        high: Floats,
        centers: Floats,
        lower: Floats,
        upper: Floats,
        values: Floats,
        spread: float,
        /,
    ) -> None: ...

    def watch(
        self, state: Floats, value: float, forecast: float, phase: int, cycle: int, limit: float, /
    ) -> tuple[int, float]: ...


def compiled() -> Extension | None:
    """None if this install was made without a compiler, or for another platform."""
    try:
        return cast(Extension, import_module("sparecast.kernel._compiled"))
    except ImportError:
        return None
