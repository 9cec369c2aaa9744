"""The fitted form of TSMS. It is plain arrays throughout, so a bundle holds all of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats
from sparecast.core.contract import LINEAR, UNFORCED, Answer, Policy
from sparecast.core.formulas.stored import Arrays
from sparecast.core.formulas.tree_pool import KINDS, TreePool, pool_arrays
from sparecast.core.formulas.warping import LIMIT
from sparecast.core.rows import Rows
from sparecast.training.linear.least_squares import Autoregression
from sparecast.training.panel import bounded


@dataclass(frozen=True)
class TreeSelection:
    """A series whose entry in `pools` is None, or that lacks a forced route's model, gets its linear forecast."""

    linear: Autoregression
    floor: Floats
    pools: list[TreePool | None]

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]], pools: list[TreePool | None]) -> Self:
        weights = arrays["series.weights"]
        linear = Autoregression(weights, weights[:, :0], arrays["series.intercept"], np.empty(0, dtype=np.int64))
        return cls(linear, arrays["series.floor"], pools)

    def pruned(self) -> Self:
        """Without the models that have no region."""
        pools = [
            pool and replace(pool, models={kind: pool.models[kind] for kind in pool.in_use}) for pool in self.pools
        ]
        return replace(self, pools=pools)

    @cached_property
    def routes(self) -> tuple[str, ...]:
        return (
            LINEAR,
            *(KINDS[kind] for kind in sorted({kind for pool in self.pools if pool for kind in pool.in_use})),
        )

    def answer(self, windows: Rows, credit: Floats, policy: Policy) -> Answer:
        forecast = self.linear.predict(windows)
        route = np.zeros(len(windows), dtype=np.int64)
        routes = np.array([self.routes.index(name) if name in self.routes else 0 for name in KINDS])
        for series, rows in windows.by_series():
            if series == len(self.pools) or not (pool := self.pools[series]):
                continue
            history = windows.history[rows]
            if policy.force == UNFORCED:
                kinds = pool.choose(pool.scaled(history))
            elif forced := [kind for kind in pool.in_use if routes[kind] == policy.force]:
                kinds = np.repeat(forced, len(rows))
            else:
                continue
            forecast[rows] = pool.forecast(history, kinds, forecast.shape[1])
            route[rows] = routes[kinds]
        return Answer.ungated(bounded(self.floor, windows, forecast), route, credit, policy)

    def parameters(self) -> dict[str, int]:
        pools = [pool for pool in self.pools if pool]
        return {
            LINEAR: self.linear.parameters(),
            "trees": sum(len(pool.models[kind].number) for pool in pools for kind in pool.in_use),
            "regions": sum(int((pool.regions.patterns <= LIMIT).sum()) for pool in pools),
        }

    def counts(self) -> dict[str, int]:
        """For the manifest."""
        pools = [pool for pool in self.pools if pool]
        return {"members": sum(len(pool.regions) for pool in pools), "models": sum(len(pool.in_use) for pool in pools)}

    def arrays(self) -> Arrays:
        return self.linear.arrays() | pool_arrays(self.pools)
