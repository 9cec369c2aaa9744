"""The bounded sample of forecasts that training asks a pretrained model for."""

from dataclasses import dataclass, replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.errors import counted
from sparecast.core.formulas.carry import call_tables
from sparecast.data.plans import Plan, cutoffs_from, following_values, raw_rows, with_covariates
from sparecast.edge.pipeline import Pipeline
from sparecast.training.deep.pretrained import affordable_calls, thinned
from sparecast.training.panel import Windows
from sparecast.training.task import Task

_BATCH = 20  # rows between two reports of progress


@dataclass(frozen=True)
class Sample:
    """The deep model was called at the cutoffs of the `plans`, which have these `windows`. `calls` are as `moved_on`
    takes them."""

    plans: list[Plan]
    windows: Windows
    calls: Floats

    def separate_calls(self, horizon: int) -> int:
        """Those of one series within a horizon share most of their errors, and count as one."""
        return sum(len(np.unique(cutoffs // horizon)) for _, cutoffs in self.plans)


def validation_plans(task: Task) -> list[Plan]:
    """Half of the calls. Each series is cut off before its test part, so that nothing learnt from them has seen it."""
    plans = []
    for series, (start, begin, end, _) in zip(task.dataset.series, task.panel.boundaries.tolist(), strict=True):
        seen = series.between(0, end - start)
        # A short series' windows may begin in the training part, or the far steps would have no targets.
        first = min(begin, max(end - task.horizon, (start + begin + 1) // 2)) - start
        if len(cutoffs := cutoffs_from(seen, first, task.rule)):
            plans.append((seen, cutoffs))
    return thinned(with_covariates(task.design, task.dataset, plans), affordable_calls(task) // 2, task.options.seed)


def take_sample(task: Task, pipeline: Pipeline, plans: list[Plan]) -> Sample | None:
    """The `pipeline` has the deep model that remembers. None if there are no `plans`."""
    if not plans:
        return None
    windows, parts = plan_windows(task, pipeline, plans), []
    for start in range(0, len(windows), _BATCH):
        task.progress(f"Asking the pretrained model: {start:,} of {counted(len(windows), 'forecast')}", passing=True)
        values, quantiles = pipeline.ask_deep_model(batch := windows[start : start + _BATCH])
        assert quantiles is not None
        parts.append(call_tables(values, quantiles, batch.history))
    return Sample(plans, windows, np.concatenate(parts))


def plan_windows(task: Task, pipeline: Pipeline, plans: list[Plan]) -> Windows:
    rows, _, _ = pipeline.repair(raw_rows(pipeline.bundle, task.dataset, plans))
    return Windows.of(rows, following_values(plans, task.horizon))


def aged(task: Task, pipeline: Pipeline, sample: Sample, ages: Ints) -> tuple[Windows, Ints]:
    """The windows that come so many steps after the calls as their `ages` [calls] say, and the number of each one's
    call. Those that a stream would not forecast from are left out."""
    plans, numbers, first = list[Plan](), [], 0
    for series, cutoffs in sample.plans:
        later = cutoffs + ages[first : first + len(cutoffs)]
        usable = with_covariates(
            task.design, task.dataset, [(series, np.intersect1d(later, cutoffs_from(series, 0, task.rule)))]
        )
        if usable and len(kept := np.flatnonzero(np.isin(later, usable[0][1]))):
            plans.append((series, later[kept]))
            numbers.append(first + kept)
        first += len(cutoffs)
    if not plans:
        return sample.windows[:0], np.empty(0, np.int64)
    return replace(plan_windows(task, pipeline, plans), contexts=None), np.concatenate(numbers)
