"""Fits the paper's 21 models to one series, and finds their first regions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from sparecast.core.arrays import Floats, float32_thresholds
from sparecast.core.formulas.forest import Forest
from sparecast.core.formulas.tree import LEAF
from sparecast.core.formulas.tree_pool import ENSEMBLE_DEPTHS, ENSEMBLE_SIZES, TREE_DEPTHS, TreePool
from sparecast.methods.tsms.competence import RegionSettings, Segment, find_regions, no_regions, ranked_models

FEWEST_WINDOWS = 20
_MOST_WINDOWS, _MOST_BACKGROUND = 4000, 256
_RANKED_CHUNKS = 5  # as long as the paper's validation part
_LEAST_LOSS_UNIT = 1e-10  # a smaller residual is the rounding of float32


def fit_pool(
    values: Floats,
    split: int,
    center: float,
    scale: float,
    settings: RegionSettings,
    seed: int,
    linear: Floats | None = None,
) -> TreePool | None:
    """`values` are the training part and, from `split` on, the validation part. None if they are too few.

    With a `linear` model, as `TreePool` holds it, the trees learn its residual.
    """
    pool = TreePool({}, no_regions(settings.lags), np.empty(0), center, scale, 0, 0.0, 0.0, linear)
    scaled, rng = pool.scaled(values), np.random.default_rng(seed)
    train = Segment(scaled[:split], 0, settings.lags)
    validation = Segment(scaled, split, settings.lags)
    if len(train.targets) < FEWEST_WINDOWS or not len(validation.targets):
        return None
    windows, truth = train.rows(np.sort(rng.permutation(train.targets)[:_MOST_WINDOWS]))
    targets = pool.tree_targets(windows, truth)
    pool = replace(
        pool,
        models=dict(enumerate(fit_models(windows, targets, seed))),
        loss_unit=1.0 if linear is None else max(float(targets.var()), _LEAST_LOSS_UNIT),  # scaled values have 1
        ranked_values=min(len(values) - split, _RANKED_CHUNKS * settings.chunk),
        background=rng.permutation(windows)[:_MOST_BACKGROUND],
        mean=float(np.nanmean(scaled[split:], dtype=np.float64)),
        span=float(np.nanmax(scaled[split:]) - np.nanmin(scaled[split:])),
    )
    regions = find_regions(pool, validation, settings, settings.most)
    return replace(pool, regions=regions, fallback=ranked_models(pool, validation)[0])


def estimators(seed: int, sizes: tuple[int, ...] = ENSEMBLE_SIZES) -> Iterator[Any]:
    """In the order of KINDS."""
    yield from (DecisionTreeRegressor(max_depth=depth, random_state=seed) for depth in TREE_DEPTHS)
    for family in (RandomForestRegressor, GradientBoostingRegressor):
        yield from (
            family(n_estimators=size, max_depth=depth, random_state=seed) for depth in ENSEMBLE_DEPTHS for size in sizes
        )


def fit_models(windows: Floats, truth: Floats, seed: int) -> Iterator[Forest]:
    """With one seed, a smaller ensemble is the first trees of the largest, so only that is fitted."""
    for estimator in estimators(seed, ENSEMBLE_SIZES[-1:]):
        estimator.fit(windows, truth)
        if isinstance(estimator, DecisionTreeRegressor):
            yield _forest([estimator], 1.0)
        elif isinstance(estimator, RandomForestRegressor):
            yield from (_forest(estimator.estimators_[:size], 1 / size) for size in ENSEMBLE_SIZES)
        else:
            start = estimator.init_.constant_.item()
            yield from (
                _forest(estimator.estimators_[:size, 0], estimator.learning_rate, start) for size in ENSEMBLE_SIZES
            )


def _forest(trees: Any, weight: float, start: float = 0.0) -> Forest:
    """scikit-learn grows these depth first, so a node's left child is the next node."""
    tables = [tree.tree_ for tree in trees]
    sizes = [table.node_count for table in tables]
    roots = np.cumsum([0, *sizes[:-1]])
    feature, threshold, right, value = (
        np.concatenate([getattr(table, name) for table in tables], axis=None)
        for name in ("feature", "threshold", "children_right", "value")
    )
    leaf = right < 0
    value = value * weight + start * (np.arange(len(value)) < sizes[0])
    return Forest(
        roots.astype(np.int32),
        np.where(leaf, LEAF, feature).astype(np.int16),
        np.where(leaf, value, float32_thresholds(threshold)).astype(np.float32),
        np.where(leaf, np.arange(len(leaf)), right + np.repeat(roots, sizes)).astype(np.int32),
    )
