"""Sample paths: futures that keep each step's quantiles, and the way in which errors move together.

A path's steps are drawn together from a normal distribution with the correlations of the `Dependence`, and each is then
read off that step's quantiles: a Gaussian copula.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.formulas.dependence import Dependence
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.rolling import Origins, Outlook, blocks, growth_for

_SCORES = np.linspace(-3.29, 3.29, 67)  # evenly spaced, from the probability 0.0005 to 0.9995
_PROBABILITIES = np.array([NormalDist().cdf(score) for score in _SCORES])
_MOST_CELLS = 2**21  # of the quantiles of the series that are forecast at one time


@dataclass(frozen=True)
class Sampled:
    """The `paths` [paths, horizon] of one `row`, with its expected `values` and each step's `route` [horizon]."""

    row: int
    paths: Floats
    values: Floats
    route: Ints
    failed: bool


@dataclass(frozen=True)
class Sampler:
    """Draws futures from the `origins`. The `dependence` has a row for each, and their `histories` show which are
    counts. A row's draws depend on the seed and on its own entry of `names`, and not on the other rows."""

    pipeline: Pipeline
    origins: Origins
    dependence: Dependence
    histories: Sequence[Floats]
    names: Sequence[str]

    def draw(self, rows: Ints, paths: int, seed: int) -> Iterator[Sampled]:
        """One of the `rows` at a time, so that memory does not grow with their number."""
        bundle, horizon = self.pipeline.bundle, self.origins.horizon
        wanted = self.pipeline.wanted(quantiles=_PROBABILITIES)
        draws = _Draws(self.dependence, paths, horizon, seed)
        size = max(1, _MOST_CELLS // (max(horizon, bundle.horizon) * len(_SCORES) + bundle.context))
        for some in (rows[start : start + size] for start in range(0, len(rows), size)):
            growth = growth_for(bundle, horizon, self.dependence[some])
            outlook = Outlook.of(blocks(self.pipeline, self.origins[some], wanted, growth), horizon)
            assert outlook.quantiles is not None
            never_falls = bundle.never_falls(outlook.first.rows)
            for at, row in enumerate(some.tolist()):
                values = _read_off(outlook.quantiles[at], draws.scores(row, self.names[row]))
                if never_falls[at]:
                    values = np.maximum.accumulate(values, axis=1)
                if _are_counts(self.histories[row]):
                    values = self._whole(values)
                yield Sampled(row, values, outlook.values[at], outlook.route[at], bool(outlook.failed[at]))

    def _whole(self, values: Floats) -> Floats:
        bounds = self.pipeline.bundle.bounds
        low, high = (np.ceil(bounds.low), np.floor(bounds.high)) if bounds else (-np.inf, np.inf)
        return np.rint(values).clip(low, high) + 0.0 if low <= high else values  # adding 0 turns -0 into 0


class _Draws:
    """The factors that all the series of a path share, and each series' own shocks."""

    def __init__(self, dependence: Dependence, paths: int, horizon: int, seed: int) -> None:
        self._dependence, self._seed, self._covariances = dependence, seed, dependence.kinds.over(horizon)
        generator = np.random.default_rng(seed)
        self._factors = generator.standard_normal((dependence.loadings.shape[1], paths, horizon), np.float32)

    def scores(self, row: int, name: str) -> Floats:
        """[paths, horizon]"""
        covariance = np.tensordot(self._dependence.variances[row], self._covariances, 1)
        sizes = np.sqrt(np.diag(covariance))
        root = np.linalg.cholesky(covariance / np.outer(sizes, sizes) + 1e-9 * np.eye(len(sizes)))
        loadings = self._dependence.loadings[row].astype(np.float32)
        own_seed = int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:16])
        shocks = np.random.default_rng([self._seed, own_seed]).standard_normal(self._factors.shape[1:], np.float32)
        shocks *= np.sqrt(max(1 - loadings @ loadings, 0))
        shocks += np.tensordot(loadings, self._factors, 1)
        return shocks @ root.T.astype(np.float32)


def _read_off(quantiles: Floats, scores: Floats) -> Floats:
    """The values [paths, horizon] that the `quantiles` [horizon, scores] have at these `scores`."""
    places = ((scores.astype(np.float64) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])).clip(0, len(_SCORES) - 1 - 1e-9)
    below = places.astype(np.int64)
    at = below + len(_SCORES) * np.arange(len(quantiles))
    return quantiles.take(at) + (places - below) * np.diff(quantiles.ravel()).take(at)


def _are_counts(history: Floats) -> bool:
    known = history[np.abs(history) <= LARGEST_VALUE]
    return bool((known == np.rint(known)).all())
