"""What extension/module.c offers, and how it is found."""

import sysconfig
from collections.abc import Callable, Mapping
from datetime import datetime
from importlib import import_module
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints

# The layout as C has it, what was learnt, the position, the phase, and whether the newest value is one to learn from.
Learning = tuple[bytes, Floats, int, int, bool]


# The table of a stream's last deep call or None, its age, a `Carry`'s weights, widths and own share for the series,
# where the interval's ends and the quantiles lie among the call's own, and the stream's budget and burst.
Carrying = tuple[Floats | None, int, Floats, Floats, float, Floats, float, float]

Result_co = TypeVar("Result_co", covariant=True)


class Shortcut(Protocol[Result_co]):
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
        carrying: Carrying | None,
        /,
    ) -> tuple[Result_co, float] | None:
        """Takes one raw history through the whole pipeline, and gives its forecast and the credit left. None, with
        nothing learnt, if it is no plain list or array, has too many holes or an absurd value, or if it is time for a
        deep model that the host calls."""


class CallRules(NamedTuple):
    """How the kernel reads a user's call. It looks up an id in `indices`, and counts a plain `datetime` from the
    `epoch`, if there is one. Anything else goes to `index_of` and `seconds_of`."""

    indices: dict[str, int]
    index_of: Callable[[object], int]
    epoch: datetime | None
    seconds_of: Callable[[object], float]
    guesses_time: bool
    most_holes: int
    credit: float


class Network(Protocol):
    """Runs a corrector on the rows that the gate chose. The kernel asks for `inputs`, fills them, and calls `run`."""

    def warm_up(self) -> None: ...

    def inputs(self, count: int) -> tuple[Any, ...]: ...

    def run(self, inputs: tuple[Any, ...]) -> object: ...


class Kernel(Protocol):
    forecast: Shortcut[Any]

    def call(
        self,
        rules: CallRules,
        history: object,
        series: object,
        time: object,
        covariates: object,
        offsets: Floats | None,
        quantile_offsets: Floats | None,
        /,
    ) -> Any:
        """As `forecast`, for a stateless call with a user's own arguments, and with no credit in its answer. It is None
        too if the time has to be guessed, or if the covariates are not just the numbers that it needs, in a dict."""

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

    def remember(self, log: bytearray, tick: int, value: float, forecast: object, alarm: int, asked: int, /) -> None:
        """Adds one of its own forecasts to a series' log of answers, in the byte order of this processor."""

    def repair(
        self, histories: Floats, series: Ints, time: Floats, covariates: Floats, /, *outputs: NDArray[Any]
    ) -> bool:
        """Writes the arrays of a `Repaired`, and returns whether no history was refused."""

    def remove_faults(self, values: Floats, series: Ints, /) -> None: ...


class Extension(Protocol):
    INSTRUCTIONS: str

    def Kernel(
        self,
        fields: Mapping[str, Any],
        groups: int,
        blank: object,
        route_names: tuple[str, ...],
        covariate_sizes: dict[str, int],
        network: Network | None,
        may_vectorise: bool,
        /,
    ) -> Kernel:
        """Its single forecasts are copies of the `blank` one, with their own values. Without one it makes none."""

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

    def slide(self, window: Floats, value: float, /) -> float:
        """Moves the `window` on by a step that holds `value`. Returns the value before that, or NaN."""


def compiled() -> Extension | None:
    """None if this install was made without a compiler, or for another platform."""
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        return None  # free-threaded Python would crash on a kernel that another Python built
    try:
        return cast(Extension, import_module("sparecast.kernel._compiled"))
    except ImportError:
        return None
