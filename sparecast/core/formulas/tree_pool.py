"""What TSMS knows of one series: its trees, their regions of competence, and how both are stored in a bundle."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.formulas import warping
from sparecast.core.formulas.forest import Forest
from sparecast.core.formulas.stored import Arrays

TREE_DEPTHS, ENSEMBLE_DEPTHS, ENSEMBLE_SIZES = (4, 8, 16), (2, 4, 6), (16, 32, 64)
# A model's kind is its place here, and its name is its route.
KINDS = (
    *(f"tree-d{depth}" for depth in TREE_DEPTHS),
    *(
        f"{name}-d{depth}-n{size}"
        for name in ("forest", "boost")
        for depth in ENSEMBLE_DEPTHS
        for size in ENSEMBLE_SIZES
    ),
)


@dataclass(frozen=True)
class Regions:
    """The members of all the models' regions of competence, newest first.

    `patterns` [m, lags + 1] are scaled, and padded by `warping.pad`. For each pattern, `owner` is the kind of model
    that it belongs to, `followed` the scaled value that came next, and `update` the update that added it.
    """

    patterns: Floats
    owner: Ints
    followed: Floats
    update: Ints

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, members: Bools | slice) -> "Regions":
        return Regions(self.patterns[members], self.owner[members], self.followed[members], self.update[members])

    def __add__(self, older: "Regions") -> "Regions":
        return Regions(
            *(np.concatenate([getattr(self, field.name), getattr(older, field.name)]) for field in fields(self))
        )

    def distinct(self) -> "Regions":
        """Without duplicates: where one model has equal members, only the oldest is kept."""
        keys = np.column_stack([self.patterns, self.owner])[::-1]
        return self[np.isin(np.arange(len(self)), len(self) - 1 - np.unique(keys, axis=0, return_index=True)[1])]

    def squared_distances(self, windows: Floats) -> Floats:
        """[n, lags] -> [n, m]"""
        return warping.squared_distances(windows, warping.trimmed(self.patterns))


@dataclass(frozen=True)
class TreePool:
    """`models` are keyed by kind, and see (value - `center`) / `scale`. `fallback` is the kind that did best when
    they were last ranked, and answers if there is no region. `background` [b, lags] holds scaled training windows.

    `mean` and `span` are the scaled mean and range of the last data that regions were built from. The drift test
    compares new values with them.

    With `linear` [lags + 1, horizon], the weights and intercept of a linear model in the series' own units, the trees
    forecast that model's residual one step ahead. Without it they forecast the value. `loss_unit` is the variance of
    what they learnt, which a lag's effect on the loss is measured in.

    An update ranks the models on at least the newest `ranked_values`, which never reach back into training.
    """

    models: dict[int, Forest]
    regions: Regions
    background: Floats
    center: float
    scale: float
    fallback: int
    mean: float
    span: float
    linear: Floats | None = None
    loss_unit: float = 1.0
    ranked_values: int = 0

    @property
    def in_use(self) -> list[int]:
        return sorted(set(self.regions.owner.tolist())) or [self.fallback]

    def scaled(self, values: Floats) -> Floats:
        return np.clip((values - self.center) / self.scale, -warping.LIMIT, warping.LIMIT).astype(np.float32)

    def member(self, at: Any) -> Floats:
        """A region's member, in the series' own units."""
        pattern = self.regions.patterns[at].astype(np.float64)
        return self.center + self.scale * pattern[pattern <= warping.LIMIT]

    def choose(self, windows: Floats) -> Ints:
        """The kind of model for each scaled window [n, lags]: the one that owns the nearest member."""
        if not len(self.regions):
            return np.full(len(windows), self.fallback)
        return self.regions.owner[self.regions.squared_distances(windows).argmin(axis=1)]

    def baseline(self, windows: Floats, horizon: int) -> Floats:
        """What the trees' forecasts are added to [n, horizon], for windows in the series' own units."""
        if self.linear is None:
            return np.full((len(windows), horizon), self.center)
        return windows @ self.linear[:-1, :horizon] + self.linear[-1, :horizon]

    def tree_targets(self, scaled_windows: Floats, scaled_truth: Floats) -> Floats:
        """What the trees should give [n], for the forecast one step ahead to be right."""
        windows = self.center + self.scale * scaled_windows.astype(np.float64)
        return scaled_truth - (self.baseline(windows, 1)[:, 0] - self.center) / self.scale

    def steps(self, windows: Floats, kind: int, horizon: int) -> tuple[Floats, Floats]:
        """One model's forecast [n, horizon], and the scaled values [n, lags + horizon] that its trees read: each step's
        forecast joins the window for the next."""
        baseline, lags = self.baseline(windows, horizon), windows.shape[1]
        values = np.hstack([self.scaled(windows), np.empty(baseline.shape, np.float32)])
        trees, offset = np.empty_like(baseline), (baseline - self.center) / self.scale
        for step in range(horizon):
            trees[:, step] = self.models[kind].predict(values[:, step : step + lags])
            values[:, lags + step] = np.clip(offset[:, step] + trees[:, step], -warping.LIMIT, warping.LIMIT)
        return baseline + self.scale * trees, values

    def forecast(self, windows: Floats, kinds: Ints, horizon: int) -> Floats:
        """[n, lags] -> [n, horizon], both in the series' own units, by each row's kind of model."""
        forecast = np.empty((len(windows), horizon))
        for kind in np.unique(kinds).tolist():
            forecast[kinds == kind] = self.steps(windows[kinds == kind], kind, horizon)[0]
        return forecast

    @classmethod
    def stored(cls, arrays: Mapping[str, NDArray[Any]], series: int) -> Self | None:
        """None for a series that has no pool."""

        def part(name: str, index: int = series) -> NDArray[Any]:
            start, end = arrays[f"pool.{name}.ends"][index : index + 2]
            return arrays[f"pool.{name}"][start:end]

        if not len(kinds := part("kinds")):
            return None
        first = int(arrays["pool.kinds.ends"][series])
        models = {
            kind: Forest(*(part(field.name, at) for field in fields(Forest)))
            for at, kind in enumerate(kinds.tolist(), first)
        }
        numbers = part("numbers").tolist()
        center, scale, fallback, mean, span = numbers[:5]
        loss_unit, ranked_values = numbers[5:] or (1.0, 0)  # released bundles have neither
        regions = Regions(*(part(field.name) for field in fields(Regions)))
        linear = part("linear") if len(arrays.get("pool.linear", ())) else None
        background = part("background")
        return cls(
            models, regions, background, center, scale, int(fallback), mean, span, linear, loss_unit, int(ranked_values)
        )


def _numbers(pool: TreePool) -> Floats:
    """A pool from a bundle of format 2 or 3 has only five, and keeps to them so that its release still reads it."""
    newer = [pool.loss_unit, pool.ranked_values] if pool.ranked_values or pool.linear is not None else []
    return np.array([pool.center, pool.scale, pool.fallback, pool.mean, pool.span, *newer])


def pool_arrays(pools: list[TreePool | None]) -> Arrays:
    """Each table holds its parts end to end, one for each series or model, and `.ends` says where they meet."""
    tables: dict[str, list[Any]] = {
        "kinds": [pool and np.array(list(pool.models)) for pool in pools],
        "numbers": [pool and _numbers(pool) for pool in pools],
        "background": [pool and pool.background for pool in pools],
        "linear": [pool and pool.linear for pool in pools],
    }
    tables |= {field.name: [pool and getattr(pool.regions, field.name) for pool in pools] for field in fields(Regions)}
    models = [model for pool in pools if pool for model in pool.models.values()]
    tables |= {field.name: [getattr(model, field.name) for model in models] for field in fields(Forest)}
    arrays: Arrays = {}
    for name, parts in tables.items():
        arrays[f"pool.{name}"] = np.concatenate([part for part in parts if part is not None] or [np.empty(0)])
        arrays[f"pool.{name}.ends"] = np.cumsum([0, *(0 if part is None else len(part) for part in parts), 0])
    return arrays
