"""What extension/module.c offers, and how it is found."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, Protocol, cast

from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints

# The layout as C has it, what was learnt, the position, the phase, and whether the newest value is one to learn from.
Learning = tuple[bytes, Floats, int, int, bool]


class Kernel(Protocol):
    def forecast(
        self,
        history: object,
        series: int,
        time: float,
        credit: float,
        covariates: Floats | None,
        absent: int,
        offsets: Floats | None,
        learning: Learning | None,
        /,
    ) -> tuple[Floats, Floats | None, Floats | None, int, int, int, float] | None:
        """The values, the lower and upper ends, the route, the filled and the absent values, and the credit left.

        With an `absent` of -1 the history is raw. The result is then None if it needs Python's checks or repairs.
        """

    def forecast_many(
        self,
        histories: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        covariates: Floats | None,
        absent: Ints,
        offsets: Floats | None,
        /,
        *outputs: NDArray[Any] | None,
    ) -> None:
        """Writes the arrays of a `Batch`. A row that needs Python's repairs gets the route -1."""


class Extension(Protocol):
    INSTRUCTIONS: str

    def Kernel(
        self, fields: Mapping[str, Any], groups: int, numpy: ModuleType, network: object, may_vectorise: bool, /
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
        /,
    ) -> None: ...


def compiled() -> Extension | None:
    """None if this install was made without a compiler, or for another platform."""
    try:
        return cast(Extension, import_module("sparecast.kernel._compiled"))
    except ImportError:
        return None
