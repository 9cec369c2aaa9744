"""The selection methods that the AALF and TSMS papers compare with. None of them goes into a bundle.

Each takes one series' `past` rows, whose truth is known, and the rows to forecast `now`, with the windows as their
features. It returns the member [n] that it picks for each row of `now`.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas import warping
from sparecast.training.student.ensemble.combiner import Combiner, MemberForecasts, weigh
from sparecast.training.student.ensemble.learned import ADE
from sparecast.training.student.ensemble.windowing import BLAST

_MAX_DTW_WINDOWS = 500
_CLUSTERS = (2, 4, 8, 16)


def _leader(combiner_type: type[Combiner], past: MemberForecasts, now: MemberForecasts, seed: int) -> Ints:
    """The member that a combination rule weighs most."""
    rule = combiner_type(past.forecasts.shape[1])
    rule.fit_offline(past, seed)
    return weigh(rule, past.followed_by(now))[len(past.series) :].argmax(axis=1)


def _ade(past: MemberForecasts, now: MemberForecasts, seed: int) -> Ints:
    """ADE lets only the recently better half vote. Of two members that would leave no choice, so both then do."""
    if past.forecasts.shape[1] > 2:
        return _leader(ADE, past, now, seed)
    (rule := ADE(2)).fit_offline(past, seed)
    return rule.hints(now.features).argmin(axis=1)


def _knn_roc(past: MemberForecasts, now: MemberForecasts, seed: int) -> Ints:
    """The member that did best on the past window nearest under dynamic time warping."""
    past_windows, new_windows = (
        windows.clip(-warping.LIMIT, warping.LIMIT).astype(np.float32)
        for windows in (past.features[-_MAX_DTW_WINDOWS:], now.features)
    )
    patterns = warping.pad(list(past_windows), past_windows.shape[1])
    nearest = warping.squared_distances(new_windows, patterns).argmin(axis=1)
    return _losses(past)[-_MAX_DTW_WINDOWS:].argmin(axis=1)[nearest]


def _oms_roc(past: MemberForecasts, now: MemberForecasts, seed: int) -> Ints:
    """The member that did best on the nearest cluster of past windows. The silhouette sets the number of clusters."""
    losses = _losses(past)
    distinct = len(np.unique(past.features, axis=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [KMeans(count, random_state=seed).fit(past.features) for count in _CLUSTERS if count < distinct]
    if not (fits := [fit for fit in fits if fit.labels_.max() > 0]):
        return np.full(len(now.series), losses.sum(axis=0).argmin())
    best = max(fits, key=lambda fit: silhouette_score(past.features, fit.labels_))
    experts = np.array([losses[best.labels_ == cluster].sum(axis=0).argmin() for cluster in range(best.n_clusters)])
    return experts[best.predict(now.features)]


def _losses(member_forecasts: MemberForecasts) -> Floats:
    return np.nansum((member_forecasts.forecasts - member_forecasts.truth[:, None]) ** 2, axis=2)


# DETS weighs members by a smooth, falling function of their recent error, so its leader is the one that BLAST picks.
SELECTION_RULES: dict[str, Callable[[MemberForecasts, MemberForecasts, int], Ints]] = {
    "ade": _ade,
    "dets": partial(_leader, BLAST),
    "knn-roc": _knn_roc,
    "oms-roc": _oms_roc,
}
