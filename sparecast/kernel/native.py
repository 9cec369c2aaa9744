"""The compiled kernel behind the same calls as the graph, and which bundles it can run."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import DEEP, UNFORCED, Answer, Policy, SingleCall
from sparecast.edge.bundle import Bundle
from sparecast.edge.repairs import Repairs
from sparecast.kernel.checked import Fields
from sparecast.kernel.interface import Kernel, compiled
from sparecast.kernel.network import NetworkRunner
from sparecast.kernel.tables import flattened, model_fields

RAW = NEEDS_REPAIR = -1  # for `absent`, and for a route
_MOST_KERNELS = 16


def why_not_native(manifest: dict[str, Any]) -> str | None:
    """Why the kernel cannot run a bundle, or None if it can."""
    if manifest.get("kernel"):
        return None
    if "kernel" not in manifest:
        return "the bundle was trained before there was a kernel"
    return "the kernel runs only the methods aalf and student, with the default selector and a torch network"


class Holes(NamedTuple):
    """The `most` holes that the kernel fills by itself, and whether the values before a series began count as such."""

    most: int
    count_absent: bool = False


ANY_HOLES, NO_HOLES = Holes(2**30), Holes(-1)


class Batch(NamedTuple):
    """What the kernel writes, with an entry or a row for each forecast."""

    forecast: Floats
    route: Ints
    filled: Ints
    absent: Ints
    credit_left: Floats
    lower: Floats | None
    upper: Floats | None
    score: NDArray[np.float32] | None
    threshold: NDArray[np.float32] | None


class NativeRuntime:
    def __init__(self, bundle: Bundle, width: int, may_vectorise: bool = True) -> None:
        self.fields = model_fields(bundle, width)
        self._groups, self._may_vectorise = bundle.arrays["quantiles.offsets"].shape[1], may_vectorise
        self._rows = len(bundle.manifest["series"]) + 1
        self.horizon: int = self.fields["horizon"]
        self._network = NetworkRunner(bundle, self.fields["network"]["context"])
        self._routes = bundle.manifest["routes"]
        self._kernels = dict[Policy, Kernel]()

    def kernel(self, policy: Policy, repairs: Repairs | None = None, holes: Holes = ANY_HOLES) -> Kernel:
        """It leaves to Python a raw window that `repairs` might do more to than fill, or that has too many holes."""
        forced = None if policy.force == UNFORCED else self._routes[policy.force]
        if DEEP in self._routes and (forced == DEEP or (forced is None and policy.budget)):
            self._network.warm_up()
        extension = compiled()
        assert extension
        return extension.Kernel(
            self.settings(policy, repairs, holes), self._groups, np, self._network, self._may_vectorise
        )

    def settings(self, policy: Policy, repairs: Repairs | None, holes: Holes = ANY_HOLES) -> Fields:
        """Everything that extension/fields.h lists."""
        no_repairs = np.empty(0), np.full(self._rows, np.inf), np.zeros(self._rows, np.uint8)
        marks, most_variance, is_meter = repairs.triage() if repairs else no_repairs
        assert most_variance.shape == is_meter.shape == (self._rows,)
        triage = {"series": self._rows, "marks": len(marks), "mark": marks, "most_variance": most_variance}
        triage |= {"is_meter": is_meter, "most_holes": holes.most, "absent_are_holes": holes.count_absent}
        return flattened({"model": self.fields, "policy": vars(policy), "triage": triage})

    def run(
        self,
        history: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        policy: Policy,
        covariates: Floats | None = None,
    ) -> Answer:
        """As `Runner.run`."""
        if (kernel := self._kernels.get(policy)) is None:
            kernel = self.kernel(policy)
            self._kernels = (self._kernels if len(self._kernels) < _MOST_KERNELS else {}) | {policy: kernel}
        batch = self.batch(kernel, history, series, time, credit, covariates, absent=0, with_scores=True)
        assert batch.score is not None and batch.threshold is not None
        return Answer(batch.forecast, batch.route, batch.score, batch.threshold, batch.credit_left)

    def single_call(self, policy: Policy) -> SingleCall:
        forecast = self.kernel(policy).forecast

        def call(window: Floats, series: int, time: float, credit: float, covariates: Floats | None) -> Any:
            answer = forecast(_plain(window), series, time, credit, covariates, 0, None, None)
            assert answer
            return answer[0], answer[3], answer[6]

        return call

    def batch(
        self,
        kernel: Kernel,
        histories: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        covariates: Floats | None,
        absent: Ints | int,
        offsets: Floats | None = None,
        with_scores: bool = False,
    ) -> Batch:
        count, steps = len(series), (len(series), self.horizon)
        route, filled, padded = np.empty((3, count), np.int64)
        lower, upper = (None, None) if offsets is None else (np.empty(steps), np.empty(steps))
        score, threshold = np.empty((2, count), np.float32) if with_scores else (None, None)
        batch = Batch(np.empty(steps), route, filled, padded, np.empty(count), lower, upper, score, threshold)
        inputs = (_plain(histories), _plain(series, np.int64), _plain(time), _plain(credit))
        covariates = None if covariates is None else _plain(covariates)
        kernel.forecast_many(*inputs, covariates, np.full(count, absent, np.int64), offsets, *batch)
        return batch


def _plain(array: NDArray[Any], dtype: type = np.float64) -> Any:
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()
