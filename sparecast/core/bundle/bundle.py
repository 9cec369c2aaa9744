"""A trained model in memory: its manifest, its graph and its arrays."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bounds import Bounds, lower_bound
from sparecast.core.bundle import files as stored
from sparecast.core.bundle.manifest import Manifest
from sparecast.core.bundle.upgrade import Json, holiday_effects, upgraded
from sparecast.core.clock import Grid, OpeningHours
from sparecast.core.contract import CARRIED
from sparecast.core.covariates import Design
from sparecast.core.effects import Effects
from sparecast.core.effects.effects import CLOSED
from sparecast.core.errors import BundleError, SparecastError, quoted
from sparecast.core.ids import by_plain_id, plain_id
from sparecast.core.meters import have_never_fallen
from sparecast.core.outliers import OUTLIER_LIMITS
from sparecast.core.pretrained import names_pretrained
from sparecast.core.rows import Rows
from sparecast.core.typed_json import MismatchError, dump, parse
from sparecast.core.windows import WindowRule

# The tables that every bundle has, with the numbers in each series' row.
_COMMON_TABLES = {"series.usual": 2, "series.floor": 2, "series.grid": 2, "series.errors": 3}


class Bundle:
    """It is never changed, so any thread may use it. It is pickled as the bytes of its files.

    `context` is the most values that any of its parts reads, of which the cheap routes read the last `lags`. `indices`
    has each series' row in the tables, and `unknown` is the row for those that training never saw. An answer's
    route is an index into `route_names`, which has the carried route after those that can be forced.
    """

    def __init__(
        self,
        manifest: Manifest,
        graph: bytes,
        arrays: Mapping[str, NDArray[Any]],
        name: str = "in memory",
        pretrained_graph: bytes = b"",
    ) -> None:
        self.pretrained_graph = pretrained_graph if manifest.pretrained else b""
        self.route_names = (*manifest.routes, *[CARRIED] * manifest.has_costly_deep_model)
        self.name, self.manifest, self.graph, self.arrays = name, manifest, graph, arrays
        self.lags, self.horizon, self.routes = manifest.lags, manifest.horizon, manifest.routes
        self.context = max(manifest.lags, manifest.deep.context if manifest.deep else 0)
        self.clock, self.read_plan = manifest.clock, manifest.read_plan
        self.ticks_per_second = manifest.clock.ticks_per_second
        self.lacks_frequency = not manifest.is_trained and self.clock.counts_steps and self.read_plan.freq is None
        window = manifest.window
        self.rule = WindowRule(manifest.lags, window.season, window.warm_up, window.shortest_history)
        covariates = tuple(entry.covariate() for entry in manifest.covariates)
        self.design = Design(
            covariates, manifest.clock, manifest.horizon, manifest.read_plan.margins is not None, manifest.static
        )
        self.indices = {series: index for index, series in enumerate(manifest.series)}
        self.unknown = len(manifest.series)
        self._files: Mapping[str, bytes] | None = None
        self._stored_manifest: Json | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        if not isinstance(path, str | os.PathLike):
            raise BundleError(f"Expected the path of a bundle's folder, but got {type(path).__name__}.")
        if names_pretrained(path):
            raise BundleError(
                f"{quoted(path)} is a model with no training, and this needs a bundle's folder. To make one that holds "
                "the model, train with it as --deep."
            )
        with suppress(BundleError):
            return cls.from_files(str(path), stored.read_folder(path))
        # The bundle may be in the middle of being replaced, or a crash may have left it so.
        with suppress(BundleError, OSError, ValueError):
            return cls.from_files(
                str(path), stored.read_folder(stored.previous_folder(Path(path).expanduser().resolve()))
            )
        return cls.from_files(str(path), stored.read_folder(path))

    @classmethod
    def from_files(cls, name: str, files: Mapping[str, bytes]) -> Self:
        content, version = stored.stored_manifest(name, files)
        try:
            manifest = parse(Manifest, upgraded(content, version))
            manifest.check()
        except MismatchError as fault:
            raise stored.damaged(name, f"in {stored.MANIFEST_FILE}, {fault}") from None
        stored.check_seal(name, content, files)
        with _blaming(name):
            arrays = stored.PackedArrays(files[stored.ARRAYS_FILE])
            bundle = cls(manifest, files[stored.GRAPH_FILE], arrays, name, files.get(stored.PRETRAINED_FILE, b""))
            for table, columns in _COMMON_TABLES.items():
                if table not in bundle.arrays or bundle.arrays[table].shape != (bundle.unknown + 1, columns):
                    raise bundle.damaged(f"{table} does not have a row for each series in {stored.MANIFEST_FILE}")
            if manifest.read_plan.has_hours and "schedule.open" not in bundle.arrays:
                raise bundle.damaged(f"in {stored.MANIFEST_FILE}, reading.hours is true, but it has no opening hours")
            if OUTLIER_LIMITS in bundle.arrays and bundle.arrays[OUTLIER_LIMITS].shape != (bundle.unknown + 1, 4):
                raise bundle.damaged(f"{OUTLIER_LIMITS} has the wrong shape")
        bundle._files, bundle._stored_manifest = files, content
        return bundle

    def files(self) -> dict[str, bytes]:
        """The files that forecasting needs, and the notice that must go with a pretrained model."""
        files = self._files or stored.sealed(
            self._stored_manifest or dump(self.manifest), self.graph, self.arrays, self.pretrained_graph
        )
        checkpoint = self.manifest.pretrained
        return {**files, **({stored.NOTICE_FILE: checkpoint.notice().encode(errors="replace")} if checkpoint else {})}

    def changed(
        self,
        manifest: Manifest | None = None,
        graph: bytes | None = None,
        arrays: Mapping[str, NDArray[Any]] | None = None,
    ) -> Self:
        """A bundle of the same format: of a stored manifest, only the entries that differ are written anew."""
        other = type(self)(
            manifest or self.manifest, graph or self.graph, arrays or self.arrays, self.name, self.pretrained_graph
        )
        if self._stored_manifest:
            before, after = dump(self.manifest), dump(other.manifest)
            other._stored_manifest = self._stored_manifest | {
                key: _updated(self._stored_manifest.get(key), before[key], after[key])
                for key in after
                if after[key] != before[key]
            }
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_files, (self.name, self.files())

    def damaged(self, fault: str) -> BundleError:
        return stored.damaged(self.name, fault)

    def blamed(self) -> AbstractContextManager[None]:
        """A context in which any error but a user's is put down to this bundle."""
        return _blaming(self.name)

    @cached_property
    def fingerprint(self) -> int:
        """Tells a stream whether its state was made with this model."""
        manifest = self.manifest  # one that was not trained has no graph
        return int(stored.checksum(self.graph or repr((manifest.pretrained, manifest.horizon)).encode())[:8], 16)

    @property
    def usual(self) -> Floats:
        """Each series' usual level and spread [series + 1, 2]. Both are 0 for those that training never saw."""
        return self.arrays["series.usual"]

    @cached_property
    def bounds(self) -> Bounds | None:
        return Bounds.stored(self.arrays)

    @cached_property
    def effects(self) -> Effects | None:
        terms = self.manifest.effects
        return Effects.stored(terms, self.arrays) if terms else holiday_effects(self.arrays)

    @cached_property
    def regressors(self) -> Ints:
        """The columns of a row of covariates that the linear model weighs."""
        return self.arrays.get(
            "linear.regressors", np.arange(self.design.width * ("series.on_covariates" in self.arrays))
        )

    def range(self, rows: Rows) -> tuple[Floats, Floats]:
        """The least and the greatest value [n, horizon] that each step may have."""
        low = lower_bound(self.arrays["series.floor"][rows.series], rows.history).repeat(self.horizon, axis=1)
        high = np.full(low.shape, np.inf)
        if self.bounds:
            least, high = self.bounds.range(rows.history, rows.series, rows.time, self.horizon)
            low = low.clip(least, high)
        if not self.manifest.is_trained:
            low = np.where(have_never_fallen(rows.history, rows.n_padded)[:, None], rows.history[:, -1:], low)
        if (effects := self.effects) and effects.may_close:
            is_closed = effects.of(rows, self.lags, self.horizon)[:, self.lags :] <= CLOSED
            is_closed &= effects.is_proportional[rows.series, None]
            low[is_closed] = high[is_closed] = np.clip(0, self.bounds.low, self.bounds.high) if self.bounds else 0
        return low, high

    def held(self, forecast: Floats, rows: Rows) -> Floats:
        """The `forecast` [n, horizon] within its `range`."""
        if not self.manifest.is_trained:
            rises = have_never_fallen(rows.history, rows.n_padded)[:, None]
            forecast = np.where(rises, np.maximum.accumulate(forecast, axis=1), forecast)
        return (self.bounds.rising(forecast, rows.history, rows.series) if self.bounds else forecast).clip(
            *self.range(rows)
        )

    def never_falls(self, rows: Rows) -> Bools:
        """Whether each row is of a cumulative meter, or of another series that only ever rises."""
        if not self.manifest.is_trained:
            return have_never_fallen(rows.history, rows.n_padded)
        rises = self.arrays["series.floor"][rows.series, 1] == 0
        if self.bounds and self.bounds.never_falls is not None:
            rises |= self.bounds.never_falls[rows.series]
        return rises & (rows.history.max(axis=1) <= rows.history[:, -1])

    def known_id(self, series: str) -> str:
        """The id that training knew `series` by, which may differ in its kind of spaces, or else `series` itself."""
        return series if series in self.indices else self._by_plain_id.get(plain_id(series), series)

    def index(self, series: str) -> int:
        return self.indices.get(self.known_id(series), self.unknown)

    def indices_of(self, ids: list[str]) -> Ints:
        with suppress(KeyError):  # the common case: training saw them all
            return np.fromiter(map(self.indices.__getitem__, ids), dtype=np.int64, count=len(ids))
        if "".join([*ids, *self.indices]).isascii():  # then no id has another spelling
            return np.fromiter(map(self.indices.get, ids, repeat(self.unknown)), dtype=np.int64, count=len(ids))
        return np.fromiter(map(self.index, ids), dtype=np.int64, count=len(ids))

    def hours(self, index: int) -> OpeningHours | None:
        """A series' opening hours."""
        return self._hours[self.arrays["series.schedule"][index]] if self.read_plan.has_hours else None

    def grid(self, index: int) -> Grid:
        """The grid that a series was trained on."""
        origin, day = self.arrays["series.grid"][index].tolist()
        return Grid(self.clock.frequency, origin, day, self.hours(index))

    def anchor(self, index: int) -> float:
        """A time on the grid that a series was trained on, as the graph takes it."""
        return float(self.clock.seconds(np.array([self.grid(index).origin]))[0])

    @cached_property
    def _hours(self) -> list[OpeningHours | None]:
        return [OpeningHours.of(is_open) for is_open in self.arrays["schedule.open"]]

    @cached_property
    def _by_plain_id(self) -> dict[str, str]:
        return by_plain_id(self.indices)


def _updated(stored: Any, before: Any, after: Any) -> Any:
    """An object gains no entry that its format lacked, unless that entry has changed."""
    if not all(isinstance(one, dict) for one in (stored, before, after)):
        return after
    return {key: entry for key, entry in after.items() if key in stored or key not in before or entry != before[key]}


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except (SparecastError, MemoryError):
        raise
    except Exception as error:  # the checksums hold, so someone has edited the bundle and sealed it again
        raise stored.damaged(name, f"its files do not fit together ({quoted(repr(error), 200)})") from error
