"""Chooses the features for a data set."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import DAY, HOUR, WEEK, YEAR
from sparecast.core.formulas.calendar import PERIODS, Calendar
from sparecast.core.formulas.features import CONSTANT, LEVEL, TRAIT, Features, split_terms, term_sizes
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import Panel, Windows

# cycle: (harmonics, the longest step that it is of use for, the span that training must cover)
_CYCLES = {
    "hour": (1, HOUR / 6, 6 * HOUR),
    "day": (3, DAY / 2, 2 * DAY),
    "week": (3, WEEK / 3, 2 * WEEK),
    "month": (2, WEEK, YEAR),
    "year": (2, YEAR / 2, 2 * YEAR),
}
_MOST_LAGS, _RECENT_LAGS, _MOST_STEPS = 28, 8, 3


def choose_calendar(panel: Panel, holidays: Holidays | None = None) -> Calendar:
    """Use a cycle only if training saw it repeat: otherwise it is a date stamp that models would memorise."""
    step = panel.clock.frequency.length
    span = float(np.median(panel.boundaries[:, 1] - panel.boundaries[:, 0])) * step
    span /= panel.hours.mask.mean() if panel.hours else 1
    harmonics = {
        cycle: min(most, int(PERIODS[cycle] / step / 2))
        for cycle, (most, longest_step, least_span) in _CYCLES.items()
        if not panel.clock.counts_steps and step <= longest_step and span >= least_span
    }
    return Calendar.of(harmonics, holidays)


def choose_features(
    panel: Panel,
    linear: Autoregression,
    calendar: Calendar,
    scaler: CovariateScaler,
    spread: Floats,
    embedding: Floats | None,
    measures_unseen: bool = False,
) -> Features:
    """The newest lags and those that the linear model leans on, measured from the window's mean so that they stay in
    range when a series trends. `embedding` [series + 1, e] is a network's embedding of each series."""
    lags, horizon = linear.weights.shape[1:]
    importance = np.abs(linear.weights).mean(axis=(0, 2))
    importance[-_RECENT_LAGS:] = np.inf
    positions = np.sort(np.argsort(-importance, kind="stable")[:_MOST_LAGS])
    unit = np.where(spread > 0, spread, 1.0)
    series_terms = np.column_stack([panel.center, unit])
    if embedding is not None and len(panel) > 1 and embedding.any():
        series_terms = np.hstack([series_terms, unit[:, None] * embedding / max(float(embedding[:-1].std()), 1e-9)])

    identity = np.eye(sum(term_sizes(len(positions), horizon, series_terms.shape[1])))
    terms = split_terms(identity, len(positions), series_terms.shape[1])
    values, steps, (center, one, *embedded) = terms.lags, terms.linear, terms.series_terms
    (mean,), (least,), (most,) = terms.mean, terms.least, terms.most
    columns = [(LEVEL, mean - center), (CONSTANT, one), *((TRAIT, dimension) for dimension in embedded)]
    columns += [
        (f"lag {lags - at} - mean", value - mean) for at, value in zip(positions[::-1], values[::-1], strict=True)
    ]
    for step in np.unique(np.linspace(0, horizon - 1, _MOST_STEPS).astype(int)):
        columns.append((f"linear{f' step {step + 1}' if step else ''} - mean", steps[step] - mean))
    columns += [("linear - lag 1", steps[0] - values[-1]), ("min - mean", least - mean), ("max - mean", most - mean)]
    if lags > 1:
        columns.append(("lag 1 - lag 2", values[-1] - values[-2]))
    names, projection = zip(*columns, strict=True)
    picks = pick_covariates(panel)
    covariate_names = [name for aligned in panel.covariates for name in aligned.covariate.columns()]
    names += tuple(covariate_names[at] for at in picks)
    return Features(
        names, positions, np.column_stack(projection), series_terms, unit, calendar, scaler, picks, measures_unseen
    )


def pick_covariates(panel: Panel) -> Ints:
    """The columns that the network, the student and the gate see: the newest values, and a few of those ahead.

    The other columns reach them through the linear forecast. Given all columns, a network would recognise each day by
    its weather, and memorise it.
    """
    picks, start = [], 0
    for covariate in (aligned.covariate for aligned in panel.covariates):
        newest = covariate.older + covariate.lags
        ahead = np.linspace(newest, covariate.size - 1, min(covariate.ahead, _MOST_STEPS)).astype(int)
        if not covariate.words:
            picks += [start + at for at in (*range(newest)[-1 if covariate.ahead else -2 :], *ahead)]
        start += covariate.size
    return np.array(picks, dtype=np.int64)


def fit_scaler(panel: Panel, train: Windows) -> CovariateScaler:
    """A covariate that all series share has one scale. One that each has for itself, such as a price, has a scale for
    each series in which it varies."""
    center, scale = np.zeros((2, len(panel) + 1, panel.width))
    start = 0
    for aligned in panel.covariates:
        span = slice(start, start := start + aligned.covariate.size)
        if aligned.covariate.words:
            continue
        groups: list[tuple[Any, Any]] = [
            (slice(None), slice(None)),
            *([] if aligned.covariate.shared else train.by_series()),
        ]
        for series, rows in groups:
            values = train.covariates[rows, span]
            if values.size and values.std() > 1e-9 * abs(values.mean()) + 1e-100:
                center[series, span] = values.mean()
                scale[series, span] = values.std()
            elif values.size:
                center[series, span] = values.mean()
    return CovariateScaler(center, np.where(scale > 0, scale, 1e100))  # one that never varied teaches nothing


def window_spread(panel: Panel, train: Windows) -> Floats:
    """How far values usually lie from their window's mean [series + 1]: a scale that trend does not inflate.

    It is tiny for a constant series, and 0 for unknown ones.
    """
    rows = np.bincount(train.series, minlength=len(panel))
    variance = np.bincount(train.series, train.history.var(axis=1), minlength=len(panel)) / np.maximum(rows, 1)
    spread = np.sqrt(variance)
    flat = np.where((rows > 0) & (train.history.shape[1] > 1), 1e-9, 1.0) * panel.scale[:-1]
    return np.append(np.where(spread > 1e-9 * panel.scale[:-1], spread, flat), 0.0)
