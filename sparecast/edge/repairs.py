"""Repairs in numpy, for an install with no compiler. The kernel has the same ones, in sc_repairs.h and sc_fill.h."""

from functools import cached_property
from typing import Protocol

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bounds import lower_bound
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.disturbances import is_uneven, spikes, start_of_new_level
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.meters import repair_meter, sentinels_of_meter
from sparecast.core.outliers import completed
from sparecast.core.repair_rules import DISTURBED, LARGE_SENTINEL, RepairRules
from sparecast.core.rows import RawRows, Repaired
from sparecast.core.schedule import Schedule
from sparecast.core.sentinels import find_sentinels

_LARGEST_SQUARE = LARGEST_VALUE**2
_MOST_WEIGHTS = 2**22  # gathered at one time
_FURTHEST = 3  # how far a forecast that stands in for a missing value may leave its window, in ranges of that window


class Repairs(Protocol):
    def repair(self, raw: RawRows) -> Repaired | None:
        """Cut each row's window, take out its faults, and fill it. None if one has no value, or an absurd one."""

    def remove_faults(self, values: Floats, series: Ints) -> object:
        """Change `values` [n, length] in place: a fault becomes NaN, and a meter is joined up across its resets."""


class NumpyRepairs:
    def __init__(self, bundle: Bundle) -> None:
        self._arrays, self._rule, self._rules = bundle.arrays, bundle.rule, RepairRules.of(bundle)
        self._forecasts_missing_ends = bundle.manifest.window.forecasts_missing_ends
        self._bundle, self._effects = bundle, bundle.effects if bundle.manifest.window.cleans_ordinary else None
        self._schedule = Schedule.stored(bundle.arrays)
        self._averaging = np.full(bundle.lags, 1 / bundle.lags)
        self._large_sentinels = {
            value for value in self._rules.usual_sentinels.tolist() if abs(value) >= LARGE_SENTINEL
        }

    def is_sound(self, window: Floats, series: int) -> bool:
        """A quick test that one window has no hole, and need not be searched for faults. It knows of no effects."""
        if not (square := float(np.vdot(window, window))) < _LARGEST_SQUARE:
            return False
        most_variance, is_meter = self._by_series[series]
        if (limits := self._rules.outlier_limits) is not None:
            if limits[series, 3] and not window[0]:
                return False
            mean = float(window.dot(self._averaging))
            if (
                mean - window.item(window.argmin()) > limits[series, 0]
                or window.item(window.argmax()) - mean > limits[series, 1]
            ):
                return False
        if not most_variance:
            return bool(self._are_sound(window[None], np.array([series]))[0])
        centered = window - window[-1]  # so that a huge level cancels
        if float(centered.dot(centered)) / len(window) - float(centered.dot(self._averaging)) ** 2 > most_variance:
            return False
        if is_meter and (window[0] < window[-1] / 2 or (window[1:] < window[:-1]).any()):
            return False
        if self._rules.declared.size and any(sentinel in window for sentinel in self._rules.declared[series].tolist()):
            return False
        return square < LARGE_SENTINEL**2 or self._large_sentinels.isdisjoint(
            (window.item(window.argmin()), window.item(window.argmax()))
        )

    def repair(self, raw: RawRows) -> Repaired | None:
        """As `Repairs.repair`."""
        windows, series = np.array(raw.history[:, -self._rule.lags :], order="C"), raw.series
        filled, repaired = np.zeros((2, len(windows)), np.int64)
        if len(windows) == 1 and not self._effects and self.is_sound(windows[0], series[0]):
            return Repaired(windows, np.zeros(1, np.int64), filled, repaired)
        if len(rows := np.flatnonzero(~self._are_sound(windows, series))):
            self._rules.remove_declared(faulty := windows[rows], series[rows])
            filled[rows] = np.isnan(faulty).sum(axis=1)
            if (filled == windows.shape[1]).any() or (np.abs(faulty) > LARGEST_VALUE).any():
                return None
            sentinels, repaired[rows] = self.remove_faults(faulty, series[rows])
            windows[rows], filled[rows] = faulty, filled[rows] + sentinels
        missing = np.isnan(windows[rows])
        n_padded, outliers = self._complete(windows, raw)
        if self._schedule and missing.any():
            always_zero = (
                self._schedule.zero_cycles(series[rows], raw.time[rows], np.arange(1 - self._rule.lags, 1)) > 0
            )
            windows[rows] = np.where(always_zero & missing, 0.0, windows[rows])
        return Repaired(windows, n_padded, filled, repaired + outliers)

    def _complete(self, windows: Floats, raw: RawRows) -> tuple[Ints, Ints]:
        def fill(lacking: Floats, rows: Ints) -> Ints:
            if self._forecasts_missing_ends:
                self._forecast_missing_ends(lacking, raw.series[rows])
            return self._rule.fill(lacking)

        lags, effects, limits = self._rule.lags, self._effects, self._rules.outlier_limits
        effect = effects.of(raw, lags, self._bundle.horizon)[:, :lags] if effects else None
        is_proportional = effects.is_proportional[raw.series] if effects else np.zeros(0, bool)
        return completed(windows, effect, is_proportional, None if limits is None else limits[raw.series], fill)

    def _are_sound(self, windows: Floats, series: Ints) -> Bools:
        """As `is_sound`, for each of them, but with no regard to outliers."""
        rules, most_variance = self._rules, self._rules.most_variance[series]
        extremes = np.column_stack([windows.min(axis=1), windows.max(axis=1)])
        sound = (np.abs(extremes) < LARGEST_VALUE).all(axis=1)
        with np.errstate(all="ignore"):  # in the rows that are known to be unsound
            centered = windows - windows[:, -1:]
            variance = np.einsum("ij,ij->i", centered, centered) / windows.shape[1] - (centered @ self._averaging) ** 2
        is_calm = variance <= most_variance
        if (unmeasured := sound & (most_variance == 0)).any():
            is_calm[unmeasured] = ~is_uneven(windows[unmeasured], self._rule.season)
        is_sought = (np.abs(extremes) >= LARGE_SENTINEL) | unmeasured[:, None]
        sound &= is_calm & ~(is_sought & np.isin(extremes, rules.usual_sentinels)).any(axis=1)
        for sentinel in rules.declared[series].T:
            sound &= ~(windows == sentinel[:, None]).any(axis=1)
        if (is_meter := sound & (rules.usual_rise[series] > 0)).any():
            sound[is_meter] = ~_look_broken(windows[is_meter])
        return sound

    def remove_faults(self, values: Floats, series: Ints) -> tuple[Ints, Ints]:
        """As `Repairs.remove_faults`. Counts each row's sentinels, and its other faults."""
        rules = self._rules
        sentinels, repaired = np.zeros((2, len(values)), np.int64)
        disturbed = _variance(values) > rules.most_variance[series]
        extremes = np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
        suspect = np.isin(extremes, rules.usual_sentinels) & (disturbed[:, None] | (np.abs(extremes) >= LARGE_SENTINEL))
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            is_sentinel = np.isin(values[row], find_sentinels(values[row]))
            if is_sentinel.sum() < np.count_nonzero(~np.isnan(values[row])):
                values[row, is_sentinel], sentinels[row] = np.nan, is_sentinel.sum()
                disturbed[row] = _variance(values[[row]])[0] > rules.most_variance[series[row]]
        is_meter = rules.usual_rise[series] > 0
        for row in np.flatnonzero(is_meter).tolist():
            is_sentinel = sentinels_of_meter(values[row], rules.usual_sentinels, rules.usual_rise[series[row]])
            values[row, is_sentinel], sentinels[row] = np.nan, sentinels[row] + is_sentinel.sum()
        for row in np.flatnonzero(is_meter)[_look_broken(values[is_meter])].tolist():
            values[row], drop_outs, resets = repair_meter(
                values[row], 4 + values.shape[1] // 10, rules.usual_rise[series[row]]
            )
            repaired[row] = drop_outs + resets
        if len(rows := np.flatnonzero(disturbed & ~is_meter)):
            values[rows], repaired[rows] = self._without_disturbances(values[rows], series[rows])
        return sentinels, repaired

    @cached_property
    def _by_series(self) -> list[tuple[float, bool]]:
        return list(zip(self._rules.most_variance.tolist(), (self._rules.usual_rise > 0).tolist(), strict=True))

    def _without_disturbances(self, values: Floats, series: Ints) -> tuple[Floats, Ints]:
        """Also counts them. What went before a shift of level becomes padding."""
        left, repaired = values.copy(), np.zeros(len(values), np.int64)
        if self._rules.removes_spikes:
            left[lone := spikes(left, self._rule.season)] = np.nan
            repaired += lone.sum(axis=1)
        if self._rules.removes_shifts:
            start = start_of_new_level(left, self._rule.season)
            left[np.arange(left.shape[1]) < start[:, None]] = np.nan
            repaired += start > 0
        stands = (self._rules.most_variance[series] > 0) | (_variance(values) > DISTURBED**2 * _variance(left))
        return np.where(stands[:, None], left, values), repaired * stands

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
            means = scaler_from(arrays).center[series][:, self._bundle.regressors]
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


def _variance(values: Floats) -> Floats:
    """Of each row's known values."""
    centered = values - np.fmax.reduce(values, axis=1, keepdims=True)  # so that a huge level cancels
    missing = np.isnan(centered)
    centered[missing], count = 0, np.maximum(values.shape[1] - missing.sum(axis=1), 1)
    return np.einsum("ij,ij->i", centered, centered) / count - (centered.sum(axis=1) / count) ** 2


def _look_broken(meters: Floats) -> Bools:
    """Whether each row [n, length] falls somewhere, or more than doubles."""
    highest = np.fmax.accumulate(meters, axis=1)
    return (highest > meters).any(axis=1) | (np.fmin.reduce(meters, axis=1) < highest[:, -1] / 2)
