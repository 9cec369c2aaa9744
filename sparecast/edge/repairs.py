"""Turns raw windows into those that the graph takes. Stateless calls, streams and files all come through here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.contract import FORMAT_WITH_QUANTILES, LARGEST_VALUE, LINEAR
from sparecast.core.disturbances import spikes, start_of_new_level
from sparecast.core.errors import InputError
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.meters import repair_meter
from sparecast.core.schedule import Schedule
from sparecast.core.sentinels import find_sentinels, numbers_among
from sparecast.core.windows import WindowRule
from sparecast.edge.bundle import Bundle

_DISTURBED = 2  # times a series' usual spread, from which a window is searched for marks, spikes and a shift
_ROUNDING = 1e-13  # of the level: a series with no more spread than that is flat
_LARGEST_SQUARE = LARGEST_VALUE**2
_MOST_WEIGHTS = 2**22  # gathered at one time
_FURTHEST = 3  # how far a forecast that stands in for a missing value may leave its window, in ranges of that window


class Repaired(NamedTuple):
    """For each window: how many values were `filled`, how many of those were `absent` before its series began, and how
    many were `repaired`: a meter's resets and drop-outs, spikes, and a shift of level."""

    filled: Ints
    absent: Ints
    repaired: Ints


class Repairs:
    """Bundles of formats 1 and 2 only have their missing values filled."""

    def __init__(self, bundle: Bundle, rule: WindowRule) -> None:
        manifest, self._arrays, self._rule = bundle.manifest, bundle.arrays, rule
        reading, ids = manifest["reading"], manifest["series"]
        unmarked = reading.get("unmarked", {})
        # Each mark, and the series to which it is an ordinary value.
        self._marks = {
            mark: frozenset(index for index, series in enumerate(ids) if mark in unmarked.get(series, ()))
            for mark in (*numbers_among(reading.get("na", ())), *reading.get("marks", ()))
        }
        self._is_current = manifest["format_version"] >= FORMAT_WITH_QUANTILES
        self._keep, self._schedule = reading.get("keep", ()), Schedule.stored(self._arrays)
        is_meter = self._arrays.get("series.meter", ()) if "meters" not in self._keep else ()
        self._meters: frozenset[int] = frozenset(np.flatnonzero(is_meter).tolist())
        # The papers' linear models take every window as it is.
        self._most_variance = np.full(len(ids) + 1, np.inf)
        if self._is_current and manifest["models"].get(LINEAR):
            level, spread = self._arrays["series.usual"].T
            judged = (spread > _ROUNDING * np.abs(level)) & ~np.isin(np.arange(len(spread)), list(self._meters))
            self._most_variance[judged] = (_DISTURBED * spread[judged]) ** 2
        self._averaging, self._most_variance_list = np.full(rule.lags, 1 / rule.lags), self._most_variance.tolist()

    def triage(self) -> tuple[Floats, Floats, NDArray[np.uint8]]:
        """What the kernel needs for the test in `needs_nothing`: the marks, and each series' most variance and whether
        it is a meter."""
        is_meter = np.isin(np.arange(len(self._most_variance)), list(self._meters))
        return np.array(list(self._marks), dtype=np.float64), self._most_variance, is_meter.astype(np.uint8)

    def is_sentinel(self, value: float, series: int) -> bool:
        return value in self._marks and series not in self._marks[value]

    def needs_nothing(self, window: Floats, series: int) -> bool:
        """A quick test that one window needs nothing done."""
        if not np.vdot(window, window) < _LARGEST_SQUARE:
            return False
        centered = window - window[-1]  # so that a huge level cancels
        variance = float(centered.dot(centered)) / len(window) - float(centered.dot(self._averaging)) ** 2
        if variance > self._most_variance_list[series]:
            return False
        if series in self._meters and (window[0] < window[-1] / 2 or (window[1:] < window[:-1]).any()):
            return False
        return not (self._marks and any(mark in window for mark in self._marks))

    def apply(self, windows: Floats, series: Ints, time: Floats, numbers: Ints | None = None) -> Repaired:
        """Change `windows` [n, lags] in place. In a batch, an error names a row by its entry in `numbers`."""
        repaired = np.zeros(len(windows), dtype=np.int64)
        for mark, exempt in self._marks.items():
            marked = windows == mark
            if exempt:
                marked[np.isin(series, list(exempt))] = False
            windows[marked] = np.nan
        with np.errstate(over="ignore", invalid="ignore"):
            centered = windows - windows[:, -1:]
            squares = np.einsum("ij,ij->i", centered, centered)
            calm = squares / windows.shape[1] - (centered @ self._averaging) ** 2 <= self._most_variance[series]
            is_modest = np.sqrt(squares) + np.abs(windows[:, -1]) < LARGEST_VALUE
        if not self._meters and calm.all() and is_modest.all():
            return Repaired(repaired, repaired, repaired)
        filled = _count_missing(windows, numbers)
        if len(rows := np.flatnonzero(~calm & np.isfinite(self._most_variance[series]))):
            for row in rows[np.nanvar(windows[rows], axis=1) > self._most_variance[series[rows]]].tolist():
                marked, repaired[row] = self._remove_disturbances(windows[row])
                filled[row] += marked
        if self._meters:
            highest = np.fmax.accumulate(windows, axis=1)
            broken = (highest > windows).any(axis=1) | (np.fmin.reduce(windows, axis=1) < highest[:, -1] / 2)
            for row in np.flatnonzero(broken).tolist():
                if series[row] in self._meters:
                    usual_rise = self._arrays["series.usual"][series[row], 1] or np.inf
                    windows[row], drop_outs, resets = repair_meter(windows[row], 4 + windows.shape[1] // 10, usual_rise)
                    repaired[row] = drop_outs + resets
        missing = np.isnan(windows)
        if self._is_current:
            self._forecast_missing_ends(windows, series)
        absent = self._rule.fill(windows)
        if self._schedule and len(rows := np.flatnonzero(missing.any(axis=1))):
            always_zero = self._schedule.zero_cycles(series[rows], time[rows], np.arange(1 - self._rule.lags, 1)) > 0
            windows[rows] = np.where(always_zero & missing[rows], 0.0, windows[rows])
        return Repaired(filled, absent, repaired)

    def apply_to_one(self, window: Floats, series: int, time: float) -> tuple[int, int, int]:
        """As `apply`, for one window [lags]."""
        filled, absent, repaired = self.apply(window[None], np.array([series]), np.array([time]))
        return int(filled[0]), int(absent[0]), int(repaired[0])

    def _remove_disturbances(self, window: Floats) -> tuple[int, int]:
        """Makes them missing, and counts the marks and the others. What went before a shift then counts as absent."""
        marked = np.isin(window, [] if "marks" in self._keep else find_sentinels(window))
        if marked.sum() < np.count_nonzero(~np.isnan(window)):
            window[marked] = np.nan
        lone = spikes(window)[: 0 if "spikes" in self._keep else None]
        window[lone] = np.nan
        start = 0 if "shifts" in self._keep else start_of_new_level(window, self._rule.season)
        window[:start] = np.nan
        return int(marked.sum()), len(lone) + bool(start)

    def _forecast_missing_ends(self, windows: Floats, series: Ints) -> None:
        """Values that are missing at the end of a window have yet to be forecast, so the linear model does that."""
        if len(rows := np.flatnonzero(np.isnan(windows[:, -1]))):
            size = max(1, _MOST_WEIGHTS // self._arrays["series.weights"][0].size)
            for part in np.split(rows, range(size, len(rows), size)):
                windows[part] = self._rolled_forward(windows[part], series[part])

    def _rolled_forward(self, windows: Floats, series: Ints) -> Floats:
        arrays = self._arrays
        lags = self._rule.lags
        columns = np.arange(self._rule.lags)
        weights, intercept, floor = (arrays[f"series.{name}"][series] for name in ("weights", "intercept", "floor"))
        if "series.on_covariates" in arrays:  # they are taken to be at their means
            means = scaler_from(arrays).center[series]
            intercept = intercept + (means[:, None] @ arrays["series.on_covariates"][series])[:, 0]
        horizon = intercept.shape[1]
        lacking = np.isnan(windows)[:, ::-1].argmin(axis=1)[:, None]
        up_to_known = np.where(columns < lacking, np.nan, np.take_along_axis(windows, columns - lacking, axis=1))
        self._pad_with_trend(up_to_known)
        least = up_to_known.min(axis=1, keepdims=True)
        most = up_to_known.max(axis=1, keepdims=True)
        margin = _FURTHEST * (most - least)
        values = np.hstack([up_to_known, np.empty((len(windows), lacking.max() + horizon))])
        for start in range(0, lacking.max(), horizon):
            window = values[:, start : start + lags]
            forecast = np.maximum((window[:, None] @ weights)[:, 0] + intercept, lower_bound(floor, window))
            values[:, start + lags : start + lags + horizon] = forecast.clip(least - margin, most + margin)
        return np.where(columns < lags - lacking, windows, np.take_along_axis(values, columns + lacking, axis=1))

    def _pad_with_trend(self, windows: Floats) -> None:
        """Fill `windows` in place. Padding that only repeated the first season would look like a bend in a trend."""
        season = self._rule.season
        lags = self._rule.lags
        first = self._rule.fill(windows)[:, None]
        span = (lags - 1 - first) // season * season
        rise = windows[:, -1:] - np.take_along_axis(windows, lags - 1 - span, axis=1)
        seasons_back = np.maximum(-((np.arange(lags) - first) // season), 0)
        # A few values say little about a trend, so it is not drawn further back than they reach.
        windows -= rise * np.minimum(seasons_back * season / np.maximum(span, 1), 1)


def _count_missing(windows: Floats, numbers: Ints | None) -> Ints:
    def field(row: int) -> str:
        return "history" if numbers is None else f"histories[{numbers[row]}]"

    missing = np.isnan(windows).sum(axis=1)
    for row in np.flatnonzero((np.abs(windows) > LARGEST_VALUE).any(axis=1)).tolist():
        raise InputError(
            f"{field(row)} holds a value that is infinite or beyond {LARGEST_VALUE:g}. Pass a missing value "
            "as NaN or null."
        )
    for row in np.flatnonzero(missing == windows.shape[1]).tolist():
        raise InputError(f"{field(row)}: the newest {windows.shape[1]} values are all missing. At least one is needed.")
    return missing
