"""The forecasts that are timed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import DEEP, NEUTRAL_CREDIT, Policy
from sparecast.core.formulas.stored import scaler_from
from sparecast.edge.engine import Engine

ROWS = 1000


@dataclass(frozen=True)
class Calls:
    """`histories` [ROWS, lags] with each one's id, wall time and covariates, and where they came from."""

    histories: Floats
    ids: list[str]
    walls: Ints
    covariates: Floats
    source: str

    def arguments(self, engine: Engine) -> tuple[Floats, list[str], Any]:
        return self.histories, self.ids, self.walls if engine.clock.counts_steps else self.walls.astype("M8[us]")


def made_up_calls(engine: Engine) -> Calls:
    """Random windows at each series' usual level and spread, drawn so that the deep share equals the budget.

    A route's cost does not depend on the values, but the mix of routes does.
    """
    rng, count = np.random.default_rng(0), 4 * ROWS
    series = rng.integers(engine.unknown, size=count)
    center, spread = engine.bundle.arrays["series.usual"][series].T
    histories = center[:, None] + (spread * rng.lognormal(0, 0.7, count))[:, None] * rng.normal(
        size=(count, engine.lags)
    )
    walls = engine.clock.walls(engine.grid(0).ticks(rng.integers(400, size=count)))
    rows = np.arange(ROWS)
    covariates = scaler_from(engine.bundle.arrays).center[series]
    if DEEP in engine.routes:
        credit = np.full(count, NEUTRAL_CREDIT)
        policy = Policy(engine.policy.budget)
        deep = engine.runtime.run(
            histories, series, walls / engine.ticks_per_second, credit, policy, covariates
        ).route == engine.routes.index(DEEP)
        if deep.any() and not deep.all():
            deep_count = round(ROWS * policy.budget)
            picks = rng.choice(np.flatnonzero(deep), deep_count), rng.choice(np.flatnonzero(~deep), ROWS - deep_count)
            rows = rng.permutation(np.concatenate(picks))
    ids = list(engine.indices)
    return Calls(
        histories[rows], [ids[index] for index in series[rows]], walls[rows], covariates[rows], "made-up windows"
    )
