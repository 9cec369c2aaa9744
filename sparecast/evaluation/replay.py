"""From a data set to scored forecasts: each series goes through the pipeline as a stream.

Training's test figures, `backtest`, `validate` and `compare` all come here, so they agree with each other and with what
a deployed stream would answer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, Answer
from sparecast.core.rows import RawRows
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, align, covariate_rows, cutoffs_from, following_values, raw_rows, with_covariates
from sparecast.edge.learning.learner import Learner
from sparecast.edge.pipeline import Pipeline, Wanted
from sparecast.edge.planning.errors import dependence_of
from sparecast.edge.planning.rolling import Origins, Outlook, blocks, growth_for
from sparecast.edge.turns import DeepCall, Turns
from sparecast.kernel.interface import Learning
from sparecast.training.panel import Windows

_MAX_CELLS = 4_000_000  # in the windows of a backtest at any one time
_OWN_COLUMNS = 100  # about how many numbers a carried forecast takes for each step, with its quantiles and its parts
_ROUNDING = 1e-9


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
    if pipeline.carries:
        return _replay_sample(pipeline, dataset, plans)
    made = pipeline.forecast(raw_rows(bundle, dataset, plans), turns=Turns(*_turns(plans), np.zeros(len(plans))))
    windows = Windows.of(made.rows, following_values(plans, bundle.horizon))
    if len(scored := np.flatnonzero(~np.isnan(windows.target).all(axis=1))) == len(windows):
        return Replayed(windows, made.answer, bundle.route_names)
    return Replayed(windows[scored], made.answer.at(scored), bundle.route_names)


def _replay_sample(pipeline: Pipeline, dataset: Dataset, plans: list[Plan]) -> Replayed:
    """A whole stream would cost too many deep calls, so the `plans` are a sample. Each of their windows is forecast as
    by a stream that calls by the clock: from a call so many steps before as is that window's turn."""
    bundle, budget, runs = pipeline.bundle, pipeline.policy.budget, list[Plan]()
    for series, cutoffs in plans:
        usable = with_covariates(bundle.design, dataset, [(series, cutoffs_from(series, 0, bundle.rule))])[0][1]
        for cutoff in cutoffs.tolist():
            age = int(((len(runs) + 1) * budget + _ROUNDING) % 1 / budget)
            earlier = usable[np.searchsorted(usable, cutoff - age)]
            runs.append((series, np.unique([earlier, cutoff])))
    lengths = np.array([len(cutoffs) for _, cutoffs in runs])
    last, calls = np.cumsum(lengths) - 1, np.zeros(lengths.sum(), bool)
    calls[last + 1 - lengths] = True
    turns = Turns(lengths, calls, np.ones(len(runs)), (), _positions(runs), [None] * len(runs))
    made = pipeline.forecast(raw_rows(bundle, dataset, runs), turns=turns)
    windows = Windows.of(made.rows, following_values(runs, bundle.horizon))
    scored = last[~np.isnan(windows.target[last]).all(axis=1)]
    return Replayed(windows[scored], made.answer.at(scored), bundle.route_names)


def origins_of(bundle: Bundle, dataset: Dataset, plans: list[Plan], horizon: int) -> Origins:
    """The plans' windows, to be forecast to any `horizon`."""
    design, steps = bundle.design.reaching(horizon), np.arange(1 + horizon)
    ticks = [series.grid.ticks((cutoffs[:, None] + steps).ravel()) for series, cutoffs in plans]
    origins = Origins(raw_rows(bundle, dataset, plans, design), np.concatenate(ticks).reshape(-1, 1 + horizon), design)
    return with_later_covariates(bundle, dataset, plans, origins)


def with_later_covariates(bundle: Bundle, dataset: Dataset, plans: list[Plan], origins: Origins) -> Origins:
    """A shorter horizon needs no covariates beyond it. A window that has them up to the bundle's horizon uses them, and
    its forecast is then exactly the start of the longer one."""
    if origins.horizon >= bundle.horizon or not bundle.design.covariates:
        return origins
    future = [one for one in align(bundle.design, dataset, plans) if one.covariate.ahead]
    raw = origins.block(bundle)
    if future and (has_all := np.all([one.valid() & ~np.isnan(one.values[one.ends]) for one in future], axis=0)).any():
        by_plan = np.split(has_all, np.cumsum([len(cutoffs) for _, cutoffs in plans])[:-1])
        whole = [(series, cutoffs[kept]) for (series, cutoffs), kept in zip(plans, by_plan, strict=True) if kept.any()]
        raw.covariates[has_all] = covariate_rows(bundle.design, dataset, whole, align(bundle.design, dataset, whole))
    return Origins(raw, origins.ticks, bundle.design)


def repaired_windows(pipeline: Pipeline, dataset: Dataset, plans: list[Plan]) -> Windows:
    """What the models would take for these plans."""
    rows, _, _ = pipeline.repair(raw_rows(pipeline.bundle, dataset, plans))
    return Windows.of(rows, following_values(plans, pipeline.bundle.horizon))


def replay_in_parts(
    pipeline: Pipeline, dataset: Dataset, plans: list[Plan], wanted: Wanted, horizon: int, is_stream: bool
) -> Iterator[tuple[list[Plan], Outlook]]:
    """The same forecasts to any `horizon`, in bounded memory: a long series comes in several parts.

    Unless each plan `is_stream`, its windows are stateless calls.
    """
    bundle = pipeline.bundle
    design = bundle.design.reaching(max(horizon, bundle.horizon))
    columns = 1 + 2 * len(wanted.levels) + (0 if wanted.quantiles is None else len(wanted.quantiles))
    own_cells = bundle.horizon * _OWN_COLUMNS * pipeline.carries
    max_rows = max(1, _MAX_CELLS // (bundle.context + design.horizon * columns + own_cells + design.full_width))
    group_size = max(1, max_rows // max(len(cutoffs) for _, cutoffs in plans))
    for group in (plans[first : first + group_size] for first in range(0, len(plans), group_size)):
        credit, growth = np.zeros(len(group)), None
        calls: list[DeepCall | None] = [None] * len(group)
        learner_states: list[Floats | None] = [None] * len(group)
        if horizon > bundle.horizon and columns > 1:
            indices = bundle.indices_of([series.id for series, _ in group])
            histories = [series.values[: cutoffs[0] + 1] for series, cutoffs in group]
            growth = growth_for(bundle, horizon, dependence_of(bundle, indices, histories, horizon))
        for start in range(0, max(len(cutoffs) for _, cutoffs in group), max_rows):
            part = [(series, cutoffs[start : start + max_rows]) for series, cutoffs in group]
            origins, (lengths, observed) = origins_of(bundle, dataset, part, horizon), _turns(part)
            raw = origins.block(bundle)
            learning = _learning(wanted.learner, learner_states, part, raw, observed) if wanted.learner else ()
            turns = Turns(lengths, observed, credit, learning, _positions(part), calls) if is_stream else None
            by_row = None if growth is None else growth.repeat(lengths, axis=0)
            yield (
                part,
                Outlook.of(blocks(pipeline, origins, wanted, by_row, pipeline.forecast(raw, wanted, turns)), horizon),
            )


def _turns(plans: list[Plan]) -> tuple[Ints, Bools]:
    """Each stream's length, and whether each row's newest value was observed."""
    newest = np.concatenate([series.values[cutoffs] for series, cutoffs in plans])
    return np.array([len(cutoffs) for _, cutoffs in plans]), ~np.isnan(newest)


def _positions(plans: list[Plan]) -> Ints:
    return np.concatenate([cutoffs for _, cutoffs in plans])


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
