"""The forecasts that are timed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP
from sparecast.edge.costs import made_up_rows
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
    """Drawn so that the deep share equals the budget. A route's cost does not depend on the values, but the mix of
    routes does."""
    bundle, rng, rows = pipeline.bundle, np.random.default_rng(0), np.arange(ROWS)
    histories, series, time, covariates = raw = made_up_rows(bundle, 4 * ROWS)
    walls = np.rint(time * bundle.ticks_per_second).astype(np.int64)
    if DEEP in bundle.routes and not pipeline.carrier:
        policy = pipeline.policy
        deep = pipeline.forecast(raw).answer.route == bundle.routes.index(DEEP)
        if deep.any() and not deep.all():
            deep_count = round(ROWS * policy.budget)
            picks = rng.choice(np.flatnonzero(deep), deep_count), rng.choice(np.flatnonzero(~deep), ROWS - deep_count)
            rows = rng.permutation(np.concatenate(picks))
    ids = list(bundle.indices) or ["y"]
    return Calls(
        histories[rows], [ids[index] for index in series[rows]], walls[rows], covariates[rows], "made-up windows"
    )
