"""Learns a `Dependence` from past errors: those of the model in training, or else those that a history shows."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparecast.core import gaps
from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.formulas.dependence import Dependence, KindsOfError
from sparecast.core.limits import MOST_HORIZON
from sparecast.edge.untrained import seasonal_weights, window_of

LONGEST_SPAN = 336
_FACTORS, _STEPS_FOR_FACTORS = 8, 8
_LARGEST_ERROR = 4.0  # in mean absolute errors
_USUAL_VARIANCES = np.array([1, 0, 0.3, 0.3, 0, 0.02, 0.1, 0.1, 0])  # stands in where there are hardly any errors
_USUAL_ORIGINS, _POOLED_ORIGINS = 3, 20  # how many origins those count as, and the errors of all series
_FARTHEST_PRIOR = 3.0
_MOST_ORIGINS, _MOST_CELLS, _ROUNDS = 200, 2**22, 200


def dependence_of(bundle: Bundle, series: Ints, histories: Sequence[Floats], horizon: int) -> Dependence:
    """A row for each of the `series`. The `histories` end at the origin, and serve a bundle that has learnt none."""
    if stored := Dependence.stored(bundle.arrays, KindsOfError(bundle.rule.season, bundle.horizon)):
        return stored[series]
    lags, season = window_of(bundle.clock, bundle.rule.season)
    span = min(max(horizon, 2), LONGEST_SPAN)
    origins = max(12, min(_MOST_ORIGINS, _MOST_CELLS // (len(histories) * span)))
    errors = np.array([_seasonal_errors(values, lags, season, span, origins) for values in histories], np.float32)
    kinds = KindsOfError(season, MOST_HORIZON)
    return Dependence(kinds, _variances(errors, kinds, _usual(kinds, span), _USUAL_ORIGINS), _loadings(errors))


def learn_dependence(errors: Floats, kinds: KindsOfError) -> Dependence:
    """From `errors` [series, origins, span] with NaN for the unknown ones. Series share the origins' times.

    It has one more row, for the series that training never saw.
    """
    span = errors.shape[2]
    usual, products, counts = _usual(kinds, span), np.zeros((span, span)), np.zeros((span, span))
    for own_products, own_counts in _products(errors, usual):
        products, counts = products + own_products.sum(axis=0), counts + own_counts.sum(axis=0)
    with_unseen = np.concatenate([errors, np.full_like(errors[:1], np.nan)])
    loadings = _loadings(errors[:, :, : max(kinds.horizon, span // 2)])
    return Dependence(
        kinds,
        _variances(with_unseen, kinds, _covariance(products, counts, usual), _POOLED_ORIGINS),
        np.vstack([loadings, loadings.mean(axis=0) * (len(loadings) > 1)]),
    )


def _seasonal_errors(values: Floats, lags: int, season: int, span: int, origins: int) -> Floats:
    """[origins, span], newest first: the errors of the formula that needs no training."""
    stride = 1 + season // 2 * 2 if origins < _MOST_ORIGINS else 5 if season % 5 else 7
    stride = 1 if len(values) < lags + origins else stride
    values = values[-(lags + origins * stride) :]
    values = np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan)
    errors = np.full((origins, span), np.nan)
    if (lags := min(lags, len(values) // 2)) < 2 or np.isnan(values).all():
        return errors
    values = values / (np.nanmax(np.abs(values)) or 1)
    ends = np.arange(len(values) - 2, lags - 2, -stride)[:origins]
    windows = sliding_window_view(gaps.fill(values[None].copy())[0], lags)[ends + 1 - lags]
    truth = sliding_window_view(np.append(values, np.full(span, np.nan)), span)[ends + 1]
    errors[: len(ends)] = truth - windows @ seasonal_weights(lags, season if season < lags else 1, span, is_day=False)
    return errors


def _usual(kinds: KindsOfError, span: int) -> Floats:
    return np.tensordot(_USUAL_VARIANCES, kinds.over(span), 1)


def _clipped(errors: Floats) -> Floats:
    """With 0 for the unknown ones, and with no spike that would outweigh the rest."""
    counts, errors = np.isfinite(errors).sum(axis=1, keepdims=True), np.nan_to_num(errors.astype(np.float64))
    largest = _LARGEST_ERROR * np.abs(errors).sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    return errors.clip(-largest, largest)


def _products(errors: Floats, prior: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For some series at a time: the sums and the counts [series, span, span] of the products of two steps' errors,
    which are first brought to the size of the `prior` covariance."""
    size = max(1, _MOST_CELLS // (errors.shape[2] * max(errors.shape[1:])))
    for start in range(0, len(errors), size):
        clipped = _clipped(errors[start : start + size])
        known = 1.0 * (np.isfinite(errors[start : start + size]) & clipped.any(axis=(1, 2), keepdims=True))
        variance = (clipped**2 / np.diag(prior)).sum(axis=(1, 2)) / np.maximum(known.sum(axis=(1, 2)), 1)
        clipped /= np.sqrt(np.where(variance > 0, variance, 1))[:, None, None]
        yield clipped.swapaxes(1, 2) @ clipped, known.swapaxes(1, 2) @ known


def _covariance(products: Floats, counts: Floats, prior: Floats) -> Floats:
    """The `prior` stands in where there are few products or none."""
    weight = 1 / (1 + counts)
    return (products + weight * prior) / (counts + weight)


def _variances(errors: Floats, kinds: KindsOfError, prior: Floats, prior_origins: int) -> Floats:
    """[series, kinds]: the mix that best gives the variance of single steps, of running totals and of differences
    between steps. Those are what intervals, totals and peaks turn on. The updates are those of Itakura-Saito NMF."""
    contrasts = _contrasts(len(prior))

    def variances(covariances: Floats) -> Floats:
        return np.maximum(((contrasts @ covariances) * contrasts).sum(axis=-1), 1e-9)

    parts = []
    for products, counts in _products(errors, prior):
        own = variances(_covariance(products, counts, prior))
        # A random walk's totals vary a hundred times more than those of noise, and must not swamp them.
        usual = variances(prior).clip(own / _FARTHEST_PRIOR, own * _FARTHEST_PRIOR)
        parts.append(own + (usual - own) * prior_origins / (prior_origins + counts[:, 0, :1]))
    found = np.concatenate(parts)
    by_kind = variances(kinds.over(len(prior)))
    mix = found.mean(axis=1, keepdims=True) / by_kind.mean(axis=1) / len(by_kind)
    mix[:, by_kind.max(axis=1) < 1e-6] = 0  # a kind that these steps do not show
    for _ in range(_ROUNDS):
        fitted = mix @ by_kind
        mix *= (found / fitted**2) @ by_kind.T / ((1 / fitted) @ by_kind.T)
    return np.maximum(mix / mix.sum(axis=1, keepdims=True), 1e-12)


def _contrasts(span: int) -> Floats:
    """[contrasts, span]: the weights of the steps."""
    lengths, one_step, middle = np.unique(np.geomspace(1, span, 8).round().astype(int)), np.eye(span), span // 2
    totals = [np.arange(span) < length for length in lengths[1:]]
    differences = [one_step[middle] - one_step[middle + apart] for apart in lengths if middle + apart < span]
    return np.array([*one_step[lengths - 1], *totals, *differences])


def _loadings(errors: Floats) -> Floats:
    """[series, factors]: the principal components of the errors of single steps and of totals, which count equally."""
    clipped = _clipped(errors)
    steps = clipped[:, :, :: -(-errors.shape[2] // _STEPS_FOR_FACTORS)].reshape(len(errors), -1)
    halves = [
        half / np.maximum(np.linalg.norm(half, axis=1, keepdims=True), 1e-300) for half in (steps, clipped.sum(axis=2))
    ]
    vectors, sizes, _ = np.linalg.svd(np.hstack(halves) / np.sqrt(2), full_matrices=False)
    loadings = (vectors * sizes)[:, :_FACTORS]
    return loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
