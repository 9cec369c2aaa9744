"""The forecasts that are timed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.rows import RawRows
from sparecast.edge.pipeline import Pipeline

ROWS = 1000


@dataclass(frozen=True)
class Calls:
    """`histories` [ROWS, context] with each one's id, wall time and covariates, and where they came from."""

    histories: Floats
    ids: list[str]
    walls: Ints
    covariates: Floats
    source: str

    def arguments(self, bundle: Bundle) -> tuple[Floats, list[str], Any]:
        return self.histories, self.ids, self.walls if bundle.clock.counts_steps else self.walls.astype("M8[us]")


def made_up_calls(pipeline: Pipeline) -> Calls:
    """Random windows at each series' usual level and spread, drawn so that the deep share equals the budget.

    A route's cost does not depend on the values, but the mix of routes does.
    """
    bundle = pipeline.bundle
    rng, count = np.random.default_rng(0), 4 * ROWS
    series = rng.integers(bundle.unknown, size=count)
    center, spread = bundle.usual[series].T
    histories = center[:, None] + (spread * rng.lognormal(0, 0.7, count))[:, None] * rng.normal(
        size=(count, bundle.context)
    )
    walls = bundle.clock.walls(bundle.grid(0).ticks(rng.integers(400, size=count)))
    rows = np.arange(ROWS)
    covariates = scaler_from(bundle.arrays).center[series]
    if DEEP in bundle.routes:
        policy = pipeline.policy
        raw = RawRows(histories, series, walls / bundle.ticks_per_second, covariates)
        deep = pipeline.forecast(raw).answer.route == bundle.routes.index(DEEP)
        if deep.any() and not deep.all():
            deep_count = round(ROWS * policy.budget)
            picks = rng.choice(np.flatnonzero(deep), deep_count), rng.choice(np.flatnonzero(~deep), ROWS - deep_count)
            rows = rng.permutation(np.concatenate(picks))
    ids = list(bundle.indices)
    return Calls(
        histories[rows], [ids[index] for index in series[rows]], walls[rows], covariates[rows], "made-up windows"
    )
