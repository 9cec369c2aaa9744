"""Regions of competence: the runs of values that did most to lower the loss of the best model on a chunk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from sparecast.core import gaps
from sparecast.core.arrays import Floats, Ints, true_runs
from sparecast.core.bundle import Manifest
from sparecast.core.errors import BundleError
from sparecast.core.formulas import warping
from sparecast.core.formulas.forest import Forest
from sparecast.core.formulas.tree import LEAF
from sparecast.core.formulas.tree_pool import KINDS, Regions, TreePool
from sparecast.core.typed_json import MismatchError, parse

_MOST_RANKED_WINDOWS = 4000  # the newest of a segment


@dataclass(frozen=True)
class RegionSettings:
    """Chunks of `chunk` values give runs of at least `shortest` lags that each lower the loss by `threshold` or more.
    A series keeps no more than `most` runs. `sigma` is the probability in the drift test's Hoeffding bound.

    Only the `finalists` with the least loss on a whole segment compete for its chunks, as a chunk's ten windows are too
    few to tell 21 models apart. The authors' code does that, though their paper does not say so. In a bundle that
    stores no such number, all compete.
    """

    lags: int
    chunk: int
    threshold: float
    shortest: int
    most: int
    sigma: float
    finalists: int = len(KINDS)

    @classmethod
    def stored(cls, manifest: Manifest) -> Self:
        try:
            return parse(cls, manifest.models.get("tsms"), "models.tsms")
        except MismatchError as fault:
            raise BundleError(f"The bundle's manifest is damaged: {fault}. Train it again.") from None


@dataclass(frozen=True)
class Segment:
    """Scaled `values`, of which those from `start` on are to be forecast. Windows may reach back before it."""

    values: Floats
    start: int
    lags: int

    @cached_property
    def targets(self) -> Ints:
        """The indices of the known values that have a valid window before them."""
        at = 1 + np.flatnonzero(gaps.valid_ends(self.values, self.lags)[:-1] & ~np.isnan(self.values[1:]))
        return at[at >= self.start]

    def rows(self, targets: Ints) -> tuple[Floats, Floats]:
        return gaps.windows_at(self.values, targets - 1, self.lags), self.values[targets].astype(np.float64)

    def chunks(self, size: int) -> Iterator[Ints]:
        """The targets whose windows lie inside each chunk. Chunks are cut from the end, and the newest comes first."""
        if len(self.targets):
            chunk, place = np.divmod(self.targets[-1] - self.targets, size)
            kept = place < size - self.lags
            yield from np.split(self.targets[kept], 1 + np.flatnonzero(np.diff(chunk[kept])))[::-1]


def ranked_models(pool: TreePool, segment: Segment) -> list[int]:
    """The pool's kinds of model, by their squared loss on the segment, best first.

    The few values since a drift would rank them by luck, so a short segment is widened to the pool's `ranked_values`.
    """
    segment = replace(segment, start=min(segment.start, len(segment.values) - pool.ranked_values))
    windows, truth = segment.rows(segment.targets[-_MOST_RANKED_WINDOWS:])
    return sorted(pool.models, key=partial(_loss, pool, windows, pool.tree_targets(windows, truth)))


def _loss(pool: TreePool, windows: Floats, tree_targets: Floats, kind: int) -> float:
    return float(np.square(pool.models[kind].predict(windows) - tree_targets).sum())


def find_regions(pool: TreePool, segment: Segment, settings: RegionSettings, most: int, update: int = 0) -> Regions:
    """Regions with no more than `most` members in all, taken from the newest chunks first."""
    finalists = list(pool.models)
    if len(finalists) > settings.finalists:
        finalists = sorted(ranked_models(pool, segment)[: settings.finalists])
    explainers: dict[int, Callable[[Floats, Floats], Floats]] = {}
    members: dict[tuple[int, bytes], tuple[Floats, int, float]] = {}  # a second copy could never be the nearest
    for targets in segment.chunks(settings.chunk):
        if len(members) >= most:
            break
        windows, truth = segment.rows(targets[::-1])
        tree_targets = pool.tree_targets(windows, truth)
        best = min(finalists, key=partial(_loss, pool, windows, tree_targets))
        if best not in explainers:
            explainers[best] = loss_attributions(pool.models[best], pool.background)[0]
        for window, target, attributions in zip(windows, truth, explainers[best](windows, tree_targets), strict=True):
            for start, end in salient_runs(-attributions / pool.loss_unit, settings.threshold, settings.shortest):
                run = window[start:end]
                members.setdefault((best, run.tobytes()), (run, best, window[end] if end < len(window) else target))
    return _regions(list(members.values())[:most], settings.lags, update)


def no_regions(lags: int) -> Regions:
    return _regions([], lags, 0)


def salient_runs(saliency: Floats, threshold: float, shortest: int) -> list[tuple[int, int]]:
    """The start and end of each long enough run of values that reach the threshold."""
    runs = true_runs((saliency >= threshold) & (saliency > 0)).tolist()
    return [(start, end) for start, end in runs if end - start >= shortest]


def loss_attributions(
    forest: Forest, background: Floats
) -> tuple[Callable[[Floats, Floats], Floats], Callable[[float], float]]:
    """Interventional TreeSHAP of the squared loss, as two functions.

    The first maps windows and their targets to each lag's attribution [n, lags]. The second maps a target to the mean
    loss over the background. That base value plus a window's attributions is the window's loss.
    """
    import shap

    trees = []
    for root, end in zip(forest.roots, [*forest.roots[1:], len(forest.feature)], strict=True):
        leaf = forest.feature[root:end] == LEAF
        number = forest.number[root:end].astype(np.float64)
        left = np.where(leaf, -1, np.arange(1, end - root + 1))
        trees.append(
            {
                "children_left": left,
                "children_right": np.where(leaf, -1, forest.right[root:end] - root),
                "children_default": left,
                "features": forest.feature[root:end],
                "thresholds": number,
                "values": (number * leaf)[:, None],
                "node_sample_weight": np.ones(end - root),
            }
        )
    # Given as tables, a model may name its objective, which shap does not know for scikit-learn's regressors.
    explainer = shap.TreeExplainer(
        {"trees": trees, "objective": "squared_error", "input_dtype": np.float32},
        shap.maskers.Independent(background, max_samples=len(background)),
        model_output="log_loss",
        feature_perturbation="interventional",
    )
    return partial(explainer.shap_values, check_additivity=False), explainer.expected_value


def _regions(members: list[tuple[Floats, int, float]], lags: int, update: int) -> Regions:
    runs, owner, followed = zip(*members, strict=True) if members else ((), (), ())
    patterns = warping.pad(list(runs), lags)
    return Regions(patterns, np.array(owner, np.int64), np.array(followed, np.float64), np.full(len(runs), update))
