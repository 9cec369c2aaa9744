"""From a data set to scored forecasts: each series goes through the pipeline as a stream.

Training's test figures, `backtest`, `validate` and `compare` all come here, so they agree with each other and with what
a deployed stream would answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.contract import DEEP, Answer
from sparecast.core.rows import RawRows
from sparecast.data.dataset import Dataset, Series
from sparecast.data.plans import Plan, PlanForecasts, raw_rows
from sparecast.edge.learning.learner import Learner
from sparecast.edge.pipeline import Pipeline, Turns
from sparecast.kernel.interface import Learning
from sparecast.training.panel import Windows

_MAX_CELLS = 4_000_000  # in the windows of a backtest at any one time


@dataclass(frozen=True)
class Replayed:
    """The `answer` for the `windows` that have a known target."""

    windows: Windows
    answer: Answer
    routes: tuple[str, ...]

    @property
    def deep(self) -> Bools:
        return np.array(self.routes)[self.answer.route] == DEEP

    @property
    def deep_share(self) -> float:
        return float(self.deep.mean())


def replay(pipeline: Pipeline, dataset: Dataset, plans: list[Plan]) -> Replayed:
    """All of `plans` at once, for scoring. Streams start with no credit, as they do on a device."""
    bundle = pipeline.bundle
    made = pipeline.forecast(raw_rows(bundle, dataset, plans), turns=Turns(*_turns(plans), np.zeros(len(plans))))
    windows = Windows.of(made.rows, _targets(plans, bundle.horizon))
    if len(scored := np.flatnonzero(~np.isnan(windows.target).all(axis=1))) == len(windows):
        return Replayed(windows, made.answer, bundle.routes)
    return Replayed(windows[scored], made.answer.at(scored), bundle.routes)


def repaired_windows(pipeline: Pipeline, dataset: Dataset, plans: list[Plan]) -> Windows:
    """What the models would take for these plans."""
    rows, _, _ = pipeline.repair(raw_rows(pipeline.bundle, dataset, plans))
    return Windows.of(rows, _targets(plans, pipeline.bundle.horizon))


def replay_in_parts(
    pipeline: Pipeline, dataset: Dataset, plans: list[Plan], learn: bool = False
) -> Iterator[PlanForecasts]:
    """The same forecasts in bounded memory, for printing. A long series comes in several parts."""
    bundle, wanted = pipeline.bundle, pipeline.wanted(learn=learn)
    max_rows = max(1, _MAX_CELLS // (bundle.context + bundle.horizon + bundle.design.width))
    group_size = max(1, max_rows // max(len(cutoffs) for _, cutoffs in plans))
    for first in range(0, len(plans), group_size):
        group = plans[first : first + group_size]
        credit = np.zeros(len(group))
        learner_states: list[Floats | None] = [None] * len(group)
        for start in range(0, max(len(cutoffs) for _, cutoffs in group), max_rows):
            part = [(series, cutoffs[start : start + max_rows]) for series, cutoffs in group]
            raw, (lengths, observed) = raw_rows(bundle, dataset, part), _turns(part)
            learning = _learning(wanted.learner, learner_states, part, raw, observed) if wanted.learner else ()
            made = pipeline.forecast(raw, wanted, Turns(lengths, observed, credit, learning))
            by_series = (np.split(column, np.cumsum(lengths)[:-1]) for column in (made.values, made.answer.route))
            for plan, forecast, route in zip(part, *by_series, strict=True):
                yield plan, forecast, [bundle.routes[at] for at in route]


def _turns(plans: list[Plan]) -> tuple[Ints, Bools]:
    """Each stream's length, and whether each row's newest value was observed."""
    newest = np.concatenate([series.values[cutoffs] for series, cutoffs in plans])
    return np.array([len(cutoffs) for _, cutoffs in plans]), ~np.isnan(newest)


def _learning(
    learner: Learner, states: list[Floats | None], plans: list[Plan], raw: RawRows, observed: Bools
) -> Iterator[Learning]:
    """For each row in turn. `states` has what each stream has learnt, and is updated."""
    steps = ((stream, position) for stream, (_, cutoffs) in enumerate(plans) for position in cutoffs.tolist())
    rows = zip(steps, raw.series.tolist(), raw.time.tolist(), observed.tolist(), strict=True)
    for (stream, position), series, time, closes in rows:
        learning = learner.learning(states[stream], series, position, time, closes)
        states[stream] = learning[1]
        yield learning


def _targets(plans: list[Plan], horizon: int) -> Floats:
    """The values [n, horizon] after each cutoff, with NaN beyond a series' end."""
    return np.concatenate([_following(series, cutoffs, horizon) for series, cutoffs in plans])


def _following(series: Series, cutoffs: Ints, horizon: int) -> Floats:
    following = series.values[cutoffs[0] + 1 : cutoffs[-1] + 1 + horizon]
    return sliding_window_view(np.append(following, np.full(horizon, np.nan)), horizon)[cutoffs - cutoffs[0]]
