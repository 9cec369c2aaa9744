"""The compiled kernel as an engine, and as the source of repairs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle, Manifest
from sparecast.core.contract import DEEP, NEUTRAL_CREDIT, Answer, Policy
from sparecast.core.covariates import Design
from sparecast.core.rows import RawRows, Repaired, Rows
from sparecast.kernel.checked import Fields
from sparecast.kernel.interface import Kernel, Network, Shortcut, compiled
from sparecast.kernel.tables import flattened, model_fields, repair_fields

REFUSED = -1  # for a route, as in rows.h
_MOST_KERNELS = 16
_CACHE_LINE, _CACHE = 64, 2**20  # in bytes


def why_not_in_kernel(manifest: Manifest) -> str | None:
    """Why the kernel cannot run a bundle, or None if it can."""
    if manifest.kernel is None:
        return "the bundle was trained before there was a kernel"
    if manifest.kernel:
        return None
    if manifest.selector == "gate":
        return "the bundle was trained before the kernel could run beside a network from an ONNX file"
    return "the kernel runs only the methods aalf and student, with the default selector"


class Batch(NamedTuple):
    """What the kernel writes, with an entry or a row for each forecast."""

    forecast: Floats
    route: Ints
    filled: Ints
    repaired: Ints
    credit_left: Floats
    lower: Floats | None
    upper: Floats | None
    quantiles: Floats | None
    score: NDArray[np.float32] | None
    threshold: NDArray[np.float32] | None


class KernelTables:
    """A bundle as the kernel takes it. That is enough to repair its windows, whichever engine then forecasts."""

    def __init__(self, bundle: Bundle, may_vectorise: bool = True) -> None:
        self.bundle, self._may_vectorise = bundle, may_vectorise
        model = model_fields(bundle)
        self.network_inputs: int = model["network"]["context"]  # of a corrector, besides the window
        for part, name in (("linear", "weights"), ("student", "formulas")):
            model[part][name] = _on_cache_line(model[part][name])
        self._fields = {"model": model, "repairs": repair_fields(bundle), "series": bundle.unknown + 1}
        self._for_repairs = self.kernel(Policy(0.0), None)

    def settings(self, policy: Policy) -> Fields:
        """Everything that extension/fields.h lists."""
        return flattened(self._fields | {"policy": vars(policy)})

    def kernel(self, policy: Policy, network: Network | None, blank: object = None) -> Kernel:
        extension, groups = compiled(), self.bundle.arrays["quantiles.offsets"].shape[1]
        assert extension
        names, sizes = self.bundle.route_names, _plain_sizes(self.bundle.design)
        return extension.Kernel(self.settings(policy), groups, blank, names, sizes, network, self._may_vectorise)

    def repair(self, raw: RawRows) -> Repaired | None:
        """As `Repairs.repair`."""
        count = len(raw.series)
        repaired = Repaired(np.empty((count, self.bundle.lags)), *np.empty((3, count), np.int64))
        return repaired if self._for_repairs.repair(*_columns(raw), *repaired) else None

    def remove_faults(self, values: Floats, series: Ints) -> None:
        """As `Repairs.remove_faults`."""
        self._for_repairs.remove_faults(values, _contiguous(series, np.int64))


class KernelEngine:
    """`network` runs the bundle's corrector, if its deep model is one. A shortcut copies the `blank` forecast."""

    def __init__(self, tables: KernelTables, network: Network | None, blank: object = None) -> None:
        self._tables, self._network, self._blank = tables, network, blank
        self._kernels = dict[Policy, Kernel]()

    def answer(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        """As `Engine.answer`."""
        batch = self._batch(rows, credit, policy, _contiguous(rows.n_padded, np.int64))
        assert batch.score is not None and batch.threshold is not None
        return Answer(batch.forecast, batch.route, batch.score, batch.threshold, batch.credit_left)

    def in_one_pass(
        self, raw: RawRows, policy: Policy, offsets: Floats | None, quantile_offsets: Floats | None
    ) -> Batch:
        """Repairs each row, forecasts it and adds its interval and quantiles, and so copies no window."""
        return self._batch(raw, np.full(len(raw.series), NEUTRAL_CREDIT), policy, None, offsets, quantile_offsets)

    def shortcut(self, policy: Policy) -> Shortcut[Any]:
        return self.kernel(policy).forecast

    def kernel(self, policy: Policy) -> Kernel:
        if (kernel := self._kernels.get(policy)) is None:
            if self._network and policy.may_choose(self._tables.bundle.routes.index(DEEP)):
                self._network.warm_up()
            kernel = self._tables.kernel(policy, self._network, self._blank)
            self._kernels = (self._kernels if len(self._kernels) < _MOST_KERNELS else {}) | {policy: kernel}
        return kernel

    def _batch(
        self,
        rows: Rows | RawRows,
        credit: Floats,
        policy: Policy,
        n_padded: Ints | None,
        offsets: Floats | None = None,
        quantile_offsets: Floats | None = None,
    ) -> Batch:
        count = len(rows.series)
        steps = count, self._tables.bundle.horizon
        route, filled, repaired = np.empty((3, count), np.int64)
        lower, upper = (None, None) if offsets is None else (np.empty(steps), np.empty(steps))
        score, threshold = (None, None) if n_padded is None else np.empty((2, count), np.float32)
        quantiles = None if quantile_offsets is None else np.empty((*steps, quantile_offsets.shape[2]))
        batch = Batch(
            np.empty(steps), route, filled, repaired, np.empty(count), lower, upper, quantiles, score, threshold
        )
        self.kernel(policy).forecast_many(
            *_columns(rows),
            _contiguous(credit),
            n_padded,
            offsets,
            quantile_offsets,
            *batch,
        )
        return batch


def _on_cache_line(table: Floats) -> Floats:
    """A vector that lies across two lines takes twice as long to load. A table beyond the cache is not copied."""
    if not 0 < table.nbytes <= _CACHE:
        return table
    room = np.empty(table.size + _CACHE_LINE // table.itemsize)
    aligned = room[-room.ctypes.data % _CACHE_LINE // table.itemsize :][: table.size].reshape(table.shape)
    aligned[...] = table
    return aligned


def _plain_sizes(design: Design) -> dict[str, int]:
    """How many values each covariate takes, if the kernel can read them all as they are given."""
    is_plain = not design.static and not any(one.words or one.sentinels for one in design.covariates)
    return {one.name: one.size for one in design.covariates if is_plain}


def _columns(rows: Rows | RawRows) -> tuple[Floats, Ints, Floats, Floats]:
    return (
        _contiguous(rows.history),
        _contiguous(rows.series, np.int64),
        _contiguous(rows.time),
        _contiguous(rows.covariates),
    )


def _contiguous(array: NDArray[Any], dtype: type = np.float64) -> Any:
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()
