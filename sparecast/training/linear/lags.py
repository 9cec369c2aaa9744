"""Chooses how many past values a forecast sees."""

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.errors import InputError
from sparecast.training import losses
from sparecast.training.linear.blend import fit_blend
from sparecast.training.linear.least_squares import Autoregression, fit_autoregression
from sparecast.training.linear.per_series import LAGS_FOR_LEVEL
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel, Windows, subsample
from sparecast.training.progress import Progress
from sparecast.training.seasons import LONGEST_CYCLE, possible_cycles
from sparecast.training.workers import Workers

_LONGEST_BY_RULE, _LONGEST_MULTIPLE = 192, 200
_NEAR_TIE = 1.01
_SAMPLED_SERIES, _SAMPLED_FOR_BLEND = 200, 60
MOST_WEIGHTS = 100_000_000  # at 8 bytes each, well inside the 2 GB that an ONNX file can hold


def choose_lags(
    panel: Panel, options: TrainOptions, progress: Progress, workers: Workers
) -> tuple[int, dict[int, float]]:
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

    sample = panel.every(1 + len(panel) // (_SAMPLED_FOR_BLEND if options.blends else _SAMPLED_SERIES))
    most_lags = min(affordable, options.most_lags)
    if options.blends:
        tried = _blend_candidates(panel, sample, horizon, most_lags)
        if len(tried) == 1:
            return tried[0], {}
    else:
        tried = candidates(sample, horizon, most_lags)
    cutoffs = {lags: sample.cutoffs("validation", lags, horizon) for lags in tried}
    most = max(map(len, cutoffs.values()))
    # A longer window must not win by skipping the rows near gaps, so all are scored on the same rows.
    cutoffs = {lags: rows for lags, rows in cutoffs.items() if len(rows) >= 0.8 * most}
    shared = next(iter(cutoffs.values()))
    for rows in cutoffs.values():
        shared = np.intersect1d(shared, rows, assume_unique=True)
    if len(cutoffs) == 1 or not len(shared):
        return min(cutoffs), {}
    shared = subsample(shared, 50_000, max(cutoffs) + horizon, options.seed)
    progress(f"Trying {', '.join(map(str, cutoffs))} lags", passing=True)
    longest_first = sorted(cutoffs, reverse=True)  # so that the cores finish at about the same time
    trials = workers.here(_validation_error, ((sample, shared, lags, options) for lags in longest_first))
    errors = dict(sorted(zip(longest_first, trials, strict=True)))
    good_enough = _NEAR_TIE * min(errors.values()) + 1e-6
    return min(lags for lags, error in errors.items() if error <= good_enough), errors


def _validation_error(panel: Panel, cutoffs: Ints, lags: int, options: TrainOptions) -> float:
    windows = panel.windows("validation", cutoffs, lags, options.horizon)
    forecast = _fitted(panel, windows, options).predict(windows)
    return losses.rmse(losses.row_loss(panel, windows, forecast), windows.series)


def _fitted(panel: Panel, validation: Windows, options: TrainOptions) -> Autoregression:
    """The linear model as it would ship with the lags of these `validation` windows."""
    sizes = (validation.history.shape[1], options.horizon)
    if not options.blends:
        return fit_autoregression(panel, *sizes, options.seed)
    return fit_blend(panel, validation, options.seed, Workers(), is_trial=True).formula()


def _blend_candidates(panel: Panel, sample: Panel, horizon: int, most: int) -> list[int]:
    """`long_window`, and longer ones that the series can fill several times. Those average more noise away."""
    least = min(long_window(panel, horizon), most)
    length = np.median(panel.training_ends - panel.boundaries[:, 0])
    multiples = [least * times for times in (2, 4, 7) if least * times <= min(_LONGEST_MULTIPLE, most)]
    tried = [least]
    for lags in sorted({*multiples, *candidates(sample, horizon, most)}):
        if 1.1 * tried[-1] < lags <= length / 2:
            tried.append(lags)
    return tried


def long_window(panel: Panel, horizon: int) -> int:
    """Three horizons or four seasons, however short some series are, as padding stands in for what they lack."""
    cycle, lengths = panel.cycle, panel.boundaries[:, 2] - panel.boundaries[:, 0]
    lags = min(max(3 * horizon, 4 * cycle if cycle < 50 else 2 * cycle + 2), max(_LONGEST_BY_RULE, cycle + 2))
    return max(min(lags, int(np.quantile(lengths, 0.9))), LAGS_FOR_LEVEL)


def candidates(panel: Panel, horizon: int, affordable: int = LONGEST_CYCLE) -> list[int]:
    """Whole cycles of the frequency, and a little over, that nearly all series are long enough to learn from."""
    lengths = np.diff(panel.boundaries[:, :2])[:, 0]
    # A few very short series must not shorten the window of all the rest.
    length = int(np.quantile(lengths[lengths >= np.median(lengths) / 4], 0.05))
    full_lengths = panel.boundaries[:, 3] - panel.boundaries[:, 0]
    # Nearly the shortest series must still be forecast.
    shortest = int(np.quantile(full_lengths[full_lengths >= np.median(full_lengths) / 5], 0.01, method="lower"))
    if not panel.warm_up:  # short series are padded, so the typical one decides
        length = shortest = int(np.median(lengths))
    most = max(1, min(LONGEST_CYCLE, affordable, shortest, (length - min(horizon, length // 3)) * 2 // 3))
    cycles = possible_cycles(panel)
    lag_counts = {8, 16, 32} if not cycles or cycles[0] > 32 else set()
    for cycle in cycles:
        lag_counts |= {cycle, cycle + min(max(2, cycle // 7), 48)}
        lag_counts |= {cycle * times for times in (2, 4, 8) if cycle * times <= (64 if times > 2 else 336)}
    feasible = sorted(lags for lags in lag_counts if lags <= most)
    missing = np.concatenate([np.isnan(panel.values[start:end]) for start, end in panel.boundaries[:, [0, 2]]])
    if len(feasible) < 2 or missing.mean() > 0.1:  # short or gappy: smaller windows get a chance
        feasible = sorted({*feasible, *(lags for lags in (3, 6, 12) if lags <= most)})
    return feasible or [most]
