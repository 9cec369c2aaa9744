"""Chooses how many past values a forecast sees."""

import numpy as np

from sparecast.core.clock import DAY, HOUR, MINUTE, WEEK, YEAR
from sparecast.core.errors import InputError
from sparecast.training import losses
from sparecast.training.linear import fit_autoregression
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel, subsample
from sparecast.training.task import Progress

_LONGEST = 768
_NEAR_TIE = 1.01
_SAMPLED_SERIES = 200
MOST_WEIGHTS = 100_000_000  # at 8 bytes each, well inside the 2 GB that an ONNX file can hold


def choose_lags(panel: Panel, options: TrainOptions, progress: Progress) -> tuple[int, dict[int, float]]:
    """The fewest lags whose linear model is within 1% of the best on validation, and each candidate's RMSE."""
    horizon = options.horizon
    affordable = MOST_WEIGHTS // ((len(panel) + 1) * horizon)
    if (options.lags or 1) > affordable:
        raise InputError(
            f"{len(panel):,} series with {options.lags or 1:,} lags and a horizon of {horizon:,} need more than "
            f"{MOST_WEIGHTS:,} linear weights, the limit of a bundle. Use fewer lags, or split the series."
        )
    if options.lags:
        longest = int(np.diff(panel.boundaries[:, :2]).max())
        if options.lags >= longest:
            raise InputError(
                f"--lags {options.lags} needs a series with more than {options.lags} values in its training part, but "
                f"the longest has {longest}. Use fewer lags, or --lags auto."
            )
        return options.lags, {}

    sample = panel.every(1 + len(panel) // _SAMPLED_SERIES)
    cutoffs = {
        lags: sample.cutoffs("validation", lags, horizon)
        for lags in candidates(sample, horizon, min(affordable, options.most_lags))
    }
    most = max(map(len, cutoffs.values()))
    # A longer window must not win by skipping the rows near gaps, so all are scored on the same rows.
    cutoffs = {lags: rows for lags, rows in cutoffs.items() if len(rows) >= 0.8 * most}
    shared = next(iter(cutoffs.values()))
    for rows in cutoffs.values():
        shared = np.intersect1d(shared, rows, assume_unique=True)
    if len(cutoffs) == 1 or not len(shared):
        return min(cutoffs), {}
    shared = subsample(shared, 50_000, max(cutoffs) + horizon, options.seed)
    errors = {}
    for lags in cutoffs:
        progress(f"Trying {lags} lags", passing=True)
        windows = sample.windows("validation", shared, lags, horizon)
        forecast = fit_autoregression(sample, lags, horizon, options.seed).predict(windows)
        errors[lags] = losses.rmse(losses.row_loss(sample, windows, forecast), windows.series)
    good_enough = _NEAR_TIE * min(errors.values()) + 1e-6
    return min(lags for lags, error in errors.items() if error <= good_enough), errors


def candidates(panel: Panel, horizon: int, affordable: int = _LONGEST) -> list[int]:
    """Whole cycles of the frequency, and a little over, that nearly all series are long enough to learn from."""
    lengths = np.diff(panel.boundaries[:, :2])[:, 0]
    # A few very short series must not shorten the window of all the rest.
    length = int(np.quantile(lengths[lengths >= np.median(lengths) / 4], 0.05))
    full_lengths = panel.boundaries[:, 3] - panel.boundaries[:, 0]
    shortest = int(
        np.quantile(full_lengths[full_lengths >= np.median(full_lengths) / 5], 0.01, method="lower")
    )  # must still be forecast
    most = max(1, min(_LONGEST, affordable, shortest, (length - min(horizon, length // 3)) * 2 // 3))
    cycles = [cycle for cycle in _cycles(panel) if 2 <= cycle <= _LONGEST]
    lag_counts = {8, 16, 32} if not cycles or cycles[0] > 32 else set()
    for cycle in cycles:
        lag_counts |= {cycle, cycle + min(max(2, cycle // 7), 48)}
        lag_counts |= {cycle * times for times in (2, 4, 8) if cycle * times <= (64 if times > 2 else 336)}
    feasible = sorted(lags for lags in lag_counts if lags <= most)
    missing = np.concatenate([np.isnan(panel.values[start:end]) for start, end in panel.boundaries[:, [0, 2]]])
    if len(feasible) < 2 or missing.mean() > 0.1:  # short or gappy: smaller windows get a chance
        feasible = sorted({*feasible, *(lags for lags in (3, 6, 12) if lags <= most)})
    return feasible or [most]


def _cycles(panel: Panel) -> list[int]:
    frequency = panel.clock.frequency
    if frequency.unit == "step":
        return [panel.season] if panel.season else _cycles_in_values(panel)
    return [round(period / frequency.length) for period in (MINUTE, HOUR, DAY, WEEK, YEAR) if period > frequency.length]


def _cycles_in_values(panel: Panel) -> list[int]:
    """With no clock to go by: the first clear peak in the autocorrelation of changes, the highest, and seven
    times the first, in case that is a day."""
    correlation = np.zeros(_LONGEST + 2)
    for series in range(len(panel)):
        changes = np.nan_to_num(np.diff(panel.training_values(series)[-50_000:]))
        if len(changes) > 8 and changes.std() > 0:
            changes = (changes - changes.mean()) / changes.std()
            power = np.abs(np.fft.rfft(changes, 2 * len(changes))) ** 2
            autocorrelation = np.fft.irfft(power)[: min(len(changes) // 2, len(correlation))] / len(changes)
            correlation[: len(autocorrelation)] += autocorrelation / len(panel)
    inner = correlation[2:-1]
    peaks = 2 + np.flatnonzero((inner > correlation[1:-2]) & (inner >= correlation[3:]) & (inner > 0.1))
    if not len(peaks):
        return []
    clear = peaks[correlation[peaks] >= 0.7 * correlation[peaks].max()]
    return sorted({int(clear[0]), 7 * int(clear[0]), int(peaks[correlation[peaks].argmax()])})
