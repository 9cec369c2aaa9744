"""A loaded bundle: everything that stateless calls, streams and backtests share."""

import os
from contextlib import suppress
from datetime import datetime
from functools import cache, cached_property
from itertools import repeat
from typing import Any

import numpy as np

from sparecast.core import checks
from sparecast.core.arrays import Floats, Ints
from sparecast.core.bounds import Bounds, lower_bound
from sparecast.core.clock import Clock, Grid, OpeningHours
from sparecast.core.clock.zones import EPOCH
from sparecast.core.contract import UNFORCED, Policy, Runner
from sparecast.core.covariates import Design
from sparecast.core.errors import InputError, SparecastError, check_choice, listed, quoted
from sparecast.core.ids import by_plain_id, plain_id
from sparecast.core.windows import WindowRule
from sparecast.edge.bundle import Bundle
from sparecast.edge.covariates import design_rows
from sparecast.edge.histories import series_id
from sparecast.edge.intervals import Forecasted, Intervals, SymmetricIntervals, load_intervals
from sparecast.edge.repairs import Repairs
from sparecast.edge.results import Forecast
from sparecast.kernel.interface import compiled
from sparecast.kernel.native import ANY_HOLES, NO_HOLES, NativeRuntime, why_not_native

NATIVE, ONNX = "native", "onnx"
_ENGINES, _VARIABLE = ("auto", NATIVE, ONNX), "SPARECAST_ENGINE"


class Engine:
    """`name` is that of the engine that runs the bundle, and `reason` says why it does."""

    def __init__(
        self, bundle: Bundle, deep_budget: float | None = None, route: str | None = None, engine: str = "auto"
    ) -> None:
        try:
            self._read(bundle, deep_budget, route)
            self._start(engine)
        except (SparecastError, MemoryError):
            raise
        except Exception as error:  # the checksums hold, so someone has edited the bundle and sealed it again
            raise bundle.damaged(f"its files do not fit together ({quoted(repr(error), 200)})") from error

    def _read(self, bundle: Bundle, deep_budget: float | None, route: str | None) -> None:
        manifest = bundle.manifest
        self.bundle = bundle
        self.lags: int = manifest["lags"]
        self.rule = WindowRule.from_manifest(manifest)
        self.horizon: int = manifest["horizon"]
        self.routes: list[str] = manifest["routes"]
        self.has_gate = manifest["models"].get("selector") is not None
        self.needs_time: bool = manifest["needs_time"]
        self.clock = Clock.from_json(manifest["clock"])
        aggregates = manifest["reading"].get("margins") is not None
        self.design = Design.from_json(manifest.get("covariates", []), self.clock, self.horizon, aggregates)
        self.ticks_per_second = self.clock.ticks_per_second
        self.indices: dict[str, int] = {series: index for index, series in enumerate(manifest["series"])}
        self.unknown = len(self.indices)
        if route is not None and route not in self.routes:
            raise InputError(
                f"route {quoted(route)} is not in this bundle, which has {listed(self.routes)}. Choose one, or "
                "train with options that ship it, such as a named network."
            )
        budget = checks.budget("deep_budget", manifest["budget"]["deep_budget"] if deep_budget is None else deep_budget)
        self.policy = Policy(
            budget, manifest["budget"]["burst"], UNFORCED if route is None else self.routes.index(route)
        )
        self.has_hours = "hours" in manifest["reading"]

    def _start(self, wanted: str) -> None:
        source = "engine"
        if wanted == "auto":
            source = _VARIABLE
            wanted = os.environ.get(_VARIABLE, "").strip().lower() or "auto"
        check_choice(source, wanted, _ENGINES)
        self.compiled = None if wanted == ONNX else compiled()
        obstacle = why_not_native(self.bundle.manifest)
        if wanted == ONNX:
            obstacle = f"{source} is onnx"
        elif not self.compiled:
            obstacle = "this install has no compiled kernel (install it again where there is a C compiler)"
        if obstacle and wanted == NATIVE:
            raise InputError(f"{source} is native, but {obstacle}. Use auto or onnx.")
        self.native = None if obstacle else NativeRuntime(self.bundle, self.design.width)
        self.name = ONNX if obstacle else NATIVE
        self.reason = (
            obstacle or f"the compiled kernel can run this bundle, with {getattr(self.compiled, 'INSTRUCTIONS', '')}"
        )
        self.runtime: Runner = self.native or self._graph()
        self.repairs = Repairs(self.bundle, self.rule)
        # A history for closed hours may hold a NaN for each closed step, which is no hole, so Python looks at those.
        holes = NO_HOLES if self.has_hours else ANY_HOLES
        self.kernel = self.native.kernel(self.policy, self.repairs, holes) if self.native else None
        self.single_call = self.runtime.single_call(self.policy)

    def described(self) -> dict[str, str]:
        return {"name": self.name, "reason": self.reason}

    def _graph(self) -> Runner:
        from sparecast.edge.runtime import Runtime  # onnxruntime is most of the memory and of the time to start

        return Runtime(self.bundle.graph, self.bundle.name)

    @cached_property
    def intervals(self) -> Intervals | SymmetricIntervals:
        return load_intervals(self.bundle, self.policy)

    def offsets(self, level: float) -> Floats:
        """For the kernel, which runs only bundles that have `Intervals`."""
        assert isinstance(self.intervals, Intervals)
        return self.intervals.offsets(level)

    @cached_property
    def bounds(self) -> Bounds | None:
        return Bounds.stored(self.bundle.arrays)

    def range(self, windows: Floats, series: Ints, time: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest value [n, horizon] that the graph lets each step have."""
        floor = lower_bound(self.bundle.arrays["series.floor"][series], windows).repeat(self.horizon, axis=1)
        if self.bounds is None:
            return floor, np.full_like(floor, np.inf)
        low, high = self.bounds.range(windows, series, time, self.horizon)
        return floor.clip(low, high), high

    def bounded(self, forecast: Floats, windows: Floats, series: Ints, time: Floats) -> Floats:
        return forecast.clip(*self.range(windows, series, time))

    def add_uncertainty(self, result: Forecast, row: Forecasted, level: float | None, quantiles: Floats | None) -> None:
        if level is not None:
            (result.lower,), (result.upper,) = self.intervals.bounds(level, row)
        if quantiles is not None:
            (result.quantiles,) = self.intervals.quantiles(quantiles, row)

    def hours(self, index: int) -> OpeningHours | None:
        """A series' opening hours."""
        return self._hours[self.bundle.arrays["series.schedule"][index]] if self.has_hours else None

    @cached_property
    def _hours(self) -> list[OpeningHours | None]:
        return [OpeningHours.of(is_open) for is_open in self.bundle.arrays["schedule.open"]]

    def known_id(self, series: str) -> str:
        """The id that training knew `series` by, which may differ in its kind of spaces, or else `series` itself."""
        return series if series in self.indices else self._by_plain_id.get(plain_id(series), series)

    @cached_property
    def _by_plain_id(self) -> dict[str, str]:
        return by_plain_id(self.indices)

    def grid(self, index: int) -> Grid:
        """The grid that a series was trained on."""
        origin, day = self.bundle.arrays["series.grid"][index].tolist()
        return Grid(self.clock.frequency, origin, day, self.hours(index))

    def anchor(self, index: int) -> float:
        """A time on the grid that a series was trained on, as the graph takes it."""
        return float(self.clock.seconds(np.array([self.grid(index).origin]))[0])

    def index(self, series: object) -> int:
        """The graph's index for `series`. None means the bundle's only series, or an unseen one if it has several."""
        if series is None:
            return 0 if self.unknown == 1 else self.unknown
        if type(series) is str and series in self.indices:
            return self.indices[series]
        return self.indices.get(self.known_id(series_id(series)), self.unknown)

    def indices_of(self, ids: list[Any]) -> Ints:
        with suppress(KeyError, TypeError):  # the common case: training saw them all
            return np.fromiter(map(self.indices.__getitem__, ids), dtype=np.int64, count=len(ids))
        all_text = set(map(type, ids)) <= {str}
        as_written = map(self.indices.get, ids, repeat(self.unknown)) if all_text else map(self.index, ids)
        indices = np.fromiter(as_written, dtype=np.int64, count=len(ids))
        for row in np.flatnonzero(indices == self.unknown).tolist():
            indices[row] = self.index(ids[row])
        return indices

    def seconds(self, time: object) -> float:
        """`time` as the graph takes it."""
        if type(time) is datetime and time.tzinfo is None and self.ticks_per_second != 1:  # the quick common case
            return (time - EPOCH).total_seconds()
        if time is not None:
            return self.clock.wall(time) / self.ticks_per_second
        if self.needs_time:
            raise InputError("time is missing. This bundle uses the calendar, so pass the time of the newest value.")
        return 0.0

    def covariate_rows(self, covariates: Any, time: Any, count: int) -> Floats:
        """`time` is one for all the rows, or one for each."""

        def ticks() -> Ints:
            if time is None:
                raise InputError("time is missing. Covariates that are given by time need that of the newest value.")
            several = not isinstance(time, str) and np.ndim(time) > 0
            row_ticks = [
                self.clock.tick_and_wall(row_time)[0]
                for row_time in (time if several else [time[()] if type(time) is np.ndarray else time])
            ]
            return np.broadcast_to(np.array(row_ticks, dtype=np.int64), count)

        return design_rows(self.design, covariates, count, cache(ticks))

    def many_seconds(self, time: Any, count: int) -> Floats:
        if time is None or isinstance(time, str | bytes | dict) or not hasattr(time, "__len__"):
            return np.full(count, self.seconds(time))
        if getattr(time, "ndim", 1) == 0:
            return np.full(count, self.seconds(time[()]))
        if len(time) != count:
            raise InputError(f"time has {len(time):,} entries for {count:,} histories. Pass one time, or one for each.")
        # Only numpy's own dtypes: a pandas column with a zone would lose it in an array.
        dtype = getattr(time, "dtype", None)
        kinds = "iu" if self.clock.counts_steps else "M"
        if isinstance(dtype, np.dtype) and dtype.kind in kinds and count and np.ndim(time) == 1:
            array = np.asarray(time)
            for extreme in (array.min(), array.max()):
                self.seconds(extreme)  # raises on NaT and on a time out of range
            return (array.astype("M8[us]") if dtype.kind == "M" else array).astype(np.int64) / self.ticks_per_second
        times = list(time)
        if all(type(row_time) is str for row_time in times):
            parsed = {text: self.seconds(text) for text in set(times)}
            return np.array([parsed[text] for text in times], dtype=np.float64)
        return np.array([self.seconds(row_time) for row_time in times], dtype=np.float64)
