"""A pretrained model as the deep model. Its calls are so costly that training can afford only a sample of them."""

import numpy as np

from sparecast.core.covariates import Covariate, Design
from sparecast.core.covariates.by_step import with_context
from sparecast.core.errors import listed
from sparecast.core.formulas.carry import OLDEST, Carry
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan
from sparecast.edge.deep.calls import Remembering
from sparecast.edge.deep.pretrained import PretrainedModel, context_of
from sparecast.pretrained.cache import converted
from sparecast.training.task import Task

_TOKENS = 100_000  # in all the calls of one training: two or three minutes of one core for Chronos-2
_FEWEST_CALLS, _MOST_CALLS = 40, 2000


def open_pretrained(name: str, dataset: Dataset, covariates: tuple[Covariate, ...], horizon: int) -> PretrainedModel:
    """Its design has the `covariates`, each with the context that it reads of them."""
    is_read = [bool(with_context(covariate, dataset.clock, 1).context) for covariate in covariates]
    graph, checkpoint = converted(name, any(is_read))
    if unread := [covariate.name for covariate, read in zip(covariates, is_read, strict=True) if not read]:
        dataset.notes.append(
            f"Only the cheap routes use {listed(unread)}. {checkpoint.name} takes covariates in the series' own steps, "
            "or in days or longer beside even steps."
        )
    covariates = tuple(with_context(covariate, dataset.clock, context_of(checkpoint)) for covariate in covariates)
    design = Design(covariates, dataset.clock, horizon)
    return PretrainedModel(graph, checkpoint, design, OLDEST, Carry.unlearnt(horizon, own_share=0.5))


def remembering(task: Task) -> Remembering | None:
    """The task's pretrained model, which is asked for each forecast only once. None if it has none."""
    return Remembering(task.pretrained.spec, task.pretrained, task.pretrained_answers) if task.pretrained else None


def affordable_calls(task: Task) -> int:
    model = task.pretrained
    assert model
    steps = np.minimum(task.panel.lengths, model.spec.context).mean() + task.horizon + model.reach
    tokens = (1 + len(model.design.in_context)) * (1 + steps / model.checkpoint.patching.patch)
    return int(np.clip(_TOKENS / tokens, _FEWEST_CALLS, _MOST_CALLS))


def thinned(plans: list[Plan], count: int, seed: int) -> list[Plan]:
    """At most `count` of their windows: one at random from each of so many equal runs, so that they are spread out."""
    ends = np.cumsum([len(cutoffs) for _, cutoffs in plans])
    if not plans or ends[-1] <= count:
        return plans
    edges, is_kept = np.arange(count + 1) * ends[-1] // count, np.zeros(ends[-1], bool)
    is_kept[np.random.default_rng(seed).integers(edges[:-1], edges[1:])] = True
    by_plan = zip(plans, np.split(is_kept, ends[:-1]), strict=True)
    return [(series, cutoffs[kept]) for (series, cutoffs), kept in by_plan if kept.any()]
