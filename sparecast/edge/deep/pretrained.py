"""A pretrained model as a `DeepModel`: it is given a row's context, and its covariates step by step."""

import os
import threading
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from sparecast.core import checks
from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.covariates import Design
from sparecast.core.covariates.by_step import covariates_by_step
from sparecast.core.deep import PRETRAINED, DeepForecast, DeepSpec
from sparecast.core.formulas.carry import Carry
from sparecast.core.formulas.stored import Arrays
from sparecast.core.pretrained import Checkpoint
from sparecast.core.rows import Rows
from sparecast.pretrained.network import Network, masses

CONTEXT = 2048  # the time of a call grows with it, and more gains little
_MOST_THREADS = 4
_networks = WeakValueDictionary[tuple[int, int], Network]()  # a session is large, so all users of a graph share one
_opening = threading.Lock()


def context_of(checkpoint: Checkpoint) -> int:
    return min(CONTEXT, checkpoint.patching.context)


@dataclass(frozen=True)
class PretrainedModel:
    """It forecasts `reach` steps past the `design`'s horizon. `carry` says how that is blended and carried."""

    graph: bytes = field(repr=False)
    checkpoint: Checkpoint
    design: Design
    reach: int
    carry: Carry

    @classmethod
    def stored(cls, bundle: Bundle) -> Self:
        deep, checkpoint = bundle.manifest.deep, bundle.manifest.pretrained
        assert deep and checkpoint
        model = cls(bundle.pretrained_graph, checkpoint, bundle.design, deep.reach, Carry.stored(bundle.arrays))
        _ = model._network  # so that a fault shows now
        return model

    @property
    def name(self) -> str:
        return self.checkpoint.name

    @property
    def spec(self) -> DeepSpec:
        probabilities = self.checkpoint.patching.probabilities
        return DeepSpec(PRETRAINED, context_of(self.checkpoint), probabilities, serves_unseen=True, reach=self.reach)

    def forecast(self, rows: Rows) -> DeepForecast:
        """The values are the means of the model's distributions, as the cheap routes' are expected values too."""
        assert rows.contexts
        length, horizon = context_of(self.checkpoint), self.design.horizon
        context = rows.context(length)
        variates = np.full((len(rows), 1 + len(self.design.in_context), length + horizon + self.reach), np.nan)
        variates[:, 0, :length] = context
        by_step = covariates_by_step(self.design, rows.contexts.covariates, rows.time, length)
        for at, (covariate, values) in enumerate(by_step, 1):
            variates[:, at, : length + horizon] = _informative(
                _as_means(values, context) if covariate.words else values, context
            )
        quantiles = np.sort(self._network.quantiles(variates[:, :, :length], variates[:, :, length:]))
        least = quantiles[:, :, :1]  # so that a constant stays exact
        return DeepForecast(
            least[:, :, 0] + ((quantiles - least) * masses(np.array(self.spec.probabilities))).sum(axis=2), quantiles
        )

    def parameters(self) -> int:
        return self.checkpoint.parameters

    def arrays(self) -> Arrays:
        return self.carry.arrays()

    @cached_property
    def _network(self) -> Network:
        from sparecast.edge.sessions import open_session

        key = hash(self.graph), _threads()  # bytes work out their hash only once
        with _opening:
            if (network := _networks.get(key)) is None:
                session = open_session(self.graph, self.name, threads=key[1])
                network = _networks[key] = Network(session, self.checkpoint.patching)
            return network

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_network"}


def _threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return checks.whole_number(
        "SPARECAST_THREADS", os.environ.get("SPARECAST_THREADS") or min(cores, _MOST_THREADS), 1, 256
    )


def _as_means(words: Floats, context: Floats) -> Floats:
    """Each word [n, steps] as the series' mean where the context has it. The mean of all counts as one more value."""
    means = np.full(words.shape, np.nan)
    for row, (own, values) in enumerate(zip(words, context, strict=True)):
        if (is_known := ~np.isnan(values)).any():
            distinct, which = np.unique(own, return_inverse=True)
            seen, known = which[: len(values)][is_known], values[is_known]
            sums, counts = (np.bincount(seen, part, len(distinct)) for part in (known - known.mean(), None))
            means[row] = np.where(np.isnan(own), np.nan, (sums / (counts + 1))[which])
    return means


def _informative(values: Floats, context: Floats) -> Floats:
    """One that never changed beside the series shows no effect, and a change ahead would count as a vast one."""
    beside = np.where(np.logical_or.accumulate(~np.isnan(context), axis=1), values[:, : context.shape[1]], np.nan)
    least, most = (extreme.reduce(beside, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    return np.where(least < most, values, np.where(np.isnan(values), np.nan, least))
