"""Backtests of TSMS in which the regions grow as the values come, as they would if `refresh` were run."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sparecast.core import gaps
from sparecast.core.bounds import lower_bound
from sparecast.core.contract import UNFORCED, whole_number
from sparecast.core.errors import InputError, counted
from sparecast.core.formulas.tree_pool import KINDS, TreePool
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan
from sparecast.edge.engine import Engine
from sparecast.evaluation.replay import PlanForecasts, replay_in_parts
from sparecast.methods.tsms import adaptation
from sparecast.methods.tsms.competence import RegionSettings
from sparecast.workflows.backtest import Replay
from sparecast.workflows.predict import Note

_PERIODS = 10


def adaptive_replay(engine: Engine, variant: str, every: int | None, note: Note) -> Replay:
    if engine.bundle.manifest["method"] != "tsms" or engine.policy.force != UNFORCED:
        raise InputError(f"--adapt {variant} is for bundles of --method tsms, with no --route. Drop it.")
    return partial(_replay, variant, None if every is None else whole_number("--every", every, 1, 10**9), note)


def _replay(
    variant: str, every: int | None, note: Note, engine: Engine, dataset: Dataset, plans: list[Plan]
) -> Iterator[PlanForecasts]:
    arrays, settings, updates = engine.bundle.arrays, RegionSettings.stored(engine.bundle.manifest), 0
    for series, ends in plans:
        if (pool := TreePool.stored(arrays, index := engine.index(series.id))) is None:
            yield from replay_in_parts(engine, dataset, [(series, ends)])
            continue
        windows, period = gaps.windows_at(series.values, ends, engine.lags), every or max(1, len(ends) // _PERIODS)
        forecast, kinds, count = adaptation.replay(
            pool, series.values, ends, windows, engine.horizon, settings, variant, period
        )
        updates += count
        least = lower_bound(arrays["series.floor"][[index]], windows)
        yield (series, ends), np.maximum(forecast, least), [KINDS[kind] for kind in kinds]
    note(f"The regions had {counted(updates, 'update')} in {counted(len(plans), 'series')}.")
