"""Backtests of TSMS in which the regions grow as the values come, as they would if `refresh` were run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import LINEAR, Answer, Policy
from sparecast.core.errors import counted
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.core.rows import Rows
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, PlanForecasts, raw_rows
from sparecast.edge.pipeline import Pipeline
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings

_PERIODS = 10


def adaptive_replay(
    variant: str,
    every: int | None,
    note: Callable[[str], None],
    pipeline: Pipeline,
    dataset: Dataset,
    plans: list[Plan],
) -> Iterator[PlanForecasts]:
    bundle, updates = pipeline.bundle, 0
    settings = RegionSettings.stored(bundle.manifest)
    for plan in plans:
        series, ends = plan
        raw = raw_rows(bundle, dataset, [plan])
        if (pool := TreePool.stored(bundle.arrays, bundle.index(series.id))) is None:
            yield plan, pipeline.forecast(raw).values, [LINEAR] * len(ends)
            continue
        growing = _GrowingPool(
            pool, series.values, ends, bundle.horizon, settings, variant, every or max(1, len(ends) // _PERIODS)
        )
        answer = pipeline.with_model(growing.answer).forecast(raw).answer
        updates += growing.updates
        yield plan, answer.forecast, [KINDS[kind] for kind in answer.route]
    note(f"The regions had {counted(updates, 'update')} in {counted(len(plans), 'series')}.")


@dataclass
class _GrowingPool:
    """Answers the rows that end at `ends` of one series' `values`. Its routes are indices in KINDS."""

    pool: TreePool
    values: Floats
    ends: Ints
    horizon: int
    settings: RegionSettings
    variant: str
    period: int
    updates: int = 0

    def answer(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        forecast, kinds, self.updates = adaptation.replay(
            self.pool, self.values, self.ends, rows.history, self.horizon, self.settings, self.variant, self.period
        )
        return Answer.ungated(forecast, kinds, credit, policy)
