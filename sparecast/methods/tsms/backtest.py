"""Backtests of TSMS in which the regions grow as the values come, as they would if `refresh` were run."""

from collections.abc import Callable, Iterator

import numpy as np

from sparecast.core.contract import LINEAR
from sparecast.core.errors import counted
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, PlanForecasts
from sparecast.edge.engine import Engine
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings

_PERIODS = 10


def adaptive_replay(
    variant: str, every: int | None, note: Callable[[str], None], engine: Engine, dataset: Dataset, plans: list[Plan]
) -> Iterator[PlanForecasts]:
    arrays = engine.bundle.arrays
    settings = RegionSettings.stored(engine.bundle.manifest)
    updates = 0
    for series, ends in plans:
        windows = engine.rule.cut(series.values, ends)
        indices = np.full(len(ends), index := engine.index(series.id))
        time = dataset.clock.seconds(series.grid.ticks(ends))
        engine.repairs.apply(windows, indices, time)
        if (pool := TreePool.stored(arrays, index)) is None:  # it has only its linear model, which needs no credit
            answer = engine.runtime.run(windows, indices, time, np.zeros(len(ends)), engine.policy)
            yield (series, ends), answer.forecast, [LINEAR] * len(ends)
            continue
        period = every or max(1, len(ends) // _PERIODS)
        forecast, kinds, count = adaptation.replay(
            pool, series.values, ends, windows, engine.horizon, settings, variant, period
        )
        updates += count
        yield (series, ends), engine.bounded(forecast, windows, indices, time), [KINDS[kind] for kind in kinds]
    note(f"The regions had {counted(updates, 'update')} in {counted(len(plans), 'series')}.")
