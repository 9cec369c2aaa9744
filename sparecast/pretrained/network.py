"""Runs the graph: from values in any units, with holes, to quantiles."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.pretrained import Patching

_BATCH_TOKENS = 400  # enough to pay for reading the weights; more would fall out of the cache
_FLAT_SCALE = 1e-5  # what the model was trained to divide a constant variate by
_PATHS = np.arange(1, 10) / 10


class Network:
    """`session` runs the graph. Any thread may use it."""

    def __init__(self, session: Any, patching: Patching) -> None:
        self._session, self._patching = session, patching

    def quantiles(self, past: Floats, ahead: Floats) -> Floats:
        """[n, steps, k] for the first variate of each group, from `past` [n, variates, length] and `ahead`
        [n, variates, steps]. NaN is a value that is not known.

        A group is read from its series' first known value on. Only groups that then have as many patches run together,
        so none is padded for another's sake.
        """
        patch, steps = self._patching.patch, ahead.shape[2]
        past = past[:, :, -self._patching.context :]
        has_begun = np.logical_or.accumulate(~np.isnan(past[:, :1]), axis=2)
        past = np.pad(
            np.where(has_begun, past, np.nan), [(0, 0), (0, 0), (-past.shape[2] % patch, 0)], constant_values=np.nan
        )
        counts = -(-has_begun[:, 0].sum(axis=1) // patch)
        quantiles = np.full((len(past), steps, len(self._patching.probabilities)), np.nan)
        for count in set(counts.tolist()) - {0}:
            rows, size = (
                np.flatnonzero(counts == count),
                1 + _BATCH_TOKENS // ((count + steps // patch + 2) * past.shape[1]),
            )
            for batch in np.split(rows, range(size, len(rows), size)):
                quantiles[batch] = self._unrolled(past[batch, :, -count * patch :], ahead[batch])[:, 0]
        return quantiles

    def _unrolled(self, past: Floats, ahead: Floats) -> Floats:
        """[n, variates, steps, k]. Beyond the reach of one call, each of nine quantiles goes on as if it had come
        true, and the forecasts from those paths are pooled."""
        most, probabilities = self._patching.most_ahead * self._patching.patch, np.array(self._patching.probabilities)
        parts = [self._one_call(past, ahead[:, :, :most])]
        paths, ahead = past[:, None].repeat(len(_PATHS), axis=1), ahead[:, None].repeat(len(_PATHS), axis=1)
        for start in range(most, ahead.shape[3], most):
            reached = np.moveaxis(parts[-1] @ _interpolating(probabilities, _PATHS), 3, 1)
            known = ahead[..., start - most : start]
            paths = np.concatenate([paths, np.where(np.isnan(known), reached, known)], axis=3)[
                ..., -self._patching.context :
            ]
            each = [
                self._one_call(paths[:, path], ahead[:, path, :, start : start + most]) for path in range(len(_PATHS))
            ]
            parts.append(
                _pooled(
                    np.concatenate(each, axis=3), np.outer(masses(_PATHS), masses(probabilities)).ravel(), probabilities
                )
            )
        return np.concatenate(parts, axis=2)

    def _one_call(self, past: Floats, ahead: Floats) -> Floats:
        """Values are scaled here in float64, as float32 would lose the variation of a series with a huge level."""
        patching, steps = self._patching, ahead.shape[2]
        center, deviation = _moments(past)
        scale = np.where(deviation > 0, deviation, np.where(np.isnan(past).all(axis=2, keepdims=True), 1, _FLAT_SCALE))
        before, after = ((part - center) / scale for part in (past, ahead))
        before = self._patches(before, -past.shape[2] % patching.patch, 0, -past.shape[2])
        after = self._patches(after, 0, -steps % patching.patch, 0)
        seen = np.ones((*past.shape[:2], before.shape[2] + patching.has_separator + after.shape[2]), np.int32)
        seen[:, :, : before.shape[2]] = before[..., -patching.patch :].any(axis=3)
        (scaled,) = self._session.run(None, {"past": before, "ahead": after, "seen": seen})
        scaled = scaled.reshape(*after.shape[:3], -1, patching.patch).swapaxes(3, 4).astype(np.float64)
        scaled = scaled.reshape(*past.shape[:2], -1, len(patching.probabilities))[:, :, :steps]
        return center[..., None] + deviation[..., None] * (
            np.sinh(scaled.clip(-50, 50)) if patching.uses_arcsinh else scaled
        )

    def _patches(self, scaled: Floats, before: int, after: int, first_step: int) -> Any:
        """[n, variates, patches, 3 * patch] in float32: each patch's times, its values, and which of them are known.
        The values start at `first_step` from now, and get so many unknown ones `before` and `after` them."""
        patching = self._patching
        values = np.pad(scaled, [(0, 0), (0, 0), (before, after)], constant_values=np.nan)
        values, is_known = np.arcsinh(values) if patching.uses_arcsinh else values, ~np.isnan(values)
        times = (np.arange(values.shape[2]) + first_step - before) / (patching.time_scale or patching.context)
        parts = np.broadcast_arrays(times, np.where(is_known, values, 0), is_known)
        return np.concatenate(
            [part.reshape(*values.shape[:2], -1, patching.patch) for part in parts], axis=3, dtype=np.float32
        )


def masses(probabilities: Floats) -> Floats:
    """The share of a distribution that each quantile stands for."""
    edges = np.concatenate([[0], probabilities, [1]])
    return (edges[2:] - edges[:-2]) / (edges[2:] - edges[:-2]).sum()


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation [n, variates, 1] of the known values. Both are exact for a constant."""
    is_known = ~np.isnan(values)
    count, top = (
        np.maximum(is_known.sum(axis=2, keepdims=True), 1),
        np.nan_to_num(np.fmax.reduce(values, axis=2, keepdims=True)),
    )
    mean = np.where(is_known, values - top, 0).sum(axis=2, keepdims=True) / count
    return top + mean, np.sqrt((np.where(is_known, values - top - mean, 0) ** 2).sum(axis=2, keepdims=True) / count)


def _interpolating(given: Floats, wanted: Floats) -> Floats:
    """The matrix [given, wanted] that takes quantiles from some probabilities to others."""
    return np.array([np.interp(wanted, given, row) for row in np.eye(len(given))])


def _pooled(values: Floats, weights: Floats, probabilities: Floats) -> Floats:
    """The quantiles [..., k] of `values` [..., m] that have these `weights` [m]."""
    rows = values.reshape(-1, values.shape[-1])
    pooled = [
        np.interp(probabilities, np.cumsum(weights[order]), row[order])
        for row, order in zip(rows, np.argsort(rows), strict=True)
    ]
    return np.reshape(pooled, (*values.shape[:-1], -1))
