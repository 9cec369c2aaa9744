"""Fits all the members, and gets forecasts from them in sample or out of it."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.preprocessing import StandardScaler

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.training import panel
from sparecast.training.losses import LARGEST_CORRECTION
from sparecast.training.progress import Progress
from sparecast.training.student.ensemble.combiner import MemberForecasts
from sparecast.training.student.ensemble.members import Member, members
from sparecast.training.workers import Workers

_BLOCKS = 5
_MOST_OUTPUTS = 6


@dataclass(frozen=True)
class Portfolio:
    """The fitted members. `shapes` [outputs, horizon] are the principal components of their targets.

    A member predicts a coefficient for each, and not every step, so a long horizon costs no more than a short one.
    """

    members: list[Member]
    scaler: StandardScaler
    shapes: Floats

    @classmethod
    def fit(cls, inputs: MemberForecasts, seed: int, workers: Workers) -> Self:
        scaler = StandardScaler().fit(inputs.features)
        scaler.scale_ = np.maximum(scaler.scale_, 1e-3)  # rounding noise in a constant column is not a signal
        features = scaler.transform(inputs.features)
        eigenvalues, directions = np.linalg.eigh(inputs.truth.T @ inputs.truth / len(features))
        size = np.sqrt(np.maximum(eigenvalues[-_MOST_OUTPUTS:], 1e-18))
        directions = directions[:, -_MOST_OUTPUTS:]
        target = inputs.truth @ directions / size
        with warnings.catch_warnings():  # set here, as threads that each set the filters would undo each other
            warnings.simplefilter("ignore")
            fitted = workers.map(
                Member.fit, ((member, features, target, seed) for member in members(features.shape[1], seed))
            )
        return cls(fitted, scaler, (directions * size).T)

    def forecast(self, inputs: MemberForecasts) -> MemberForecasts:
        """`inputs` with the members' forecasts filled in. Extreme forecasts are clipped."""
        features = self.scaler.transform(inputs.features)
        outputs = np.stack([member.predict(features) for member in self.members], axis=1)
        return replace(
            inputs, forecasts=np.clip(np.nan_to_num(outputs), -LARGEST_CORRECTION, LARGEST_CORRECTION) @ self.shapes
        )


def prequential_blocks(series: Ints) -> Ints:
    """Number each series' rows, which are in time order, by which of a few equal blocks they fall in."""
    return panel.blocks(series, _BLOCKS)


def out_of_sample(
    inputs: MemberForecasts, seed: int, workers: Workers, progress: Progress
) -> tuple[Bools, MemberForecasts]:
    """Blocked prequential forecasts: each block's come from members fitted on the blocks before it alone.

    Returns a mask of the rows that have such forecasts, and the members' forecasts for those rows.
    """

    def rows(kept: Bools) -> MemberForecasts:
        return MemberForecasts(inputs.features[kept], inputs.forecasts[kept], inputs.truth[kept], inputs.series[kept])

    blocks = prequential_blocks(inputs.series)
    if not blocks.any():  # one row a series
        blocks = np.arange(len(blocks)) * _BLOCKS // len(blocks)
    later = blocks > 0
    forecasts = np.empty((len(blocks), len(members(inputs.features.shape[1], seed)), inputs.truth.shape[1]))
    for block in np.unique(blocks[later]):
        progress(f"Fitting the ensemble for prequential block {block}", passing=True)
        earlier = Portfolio.fit(rows(blocks < block), seed, workers)
        forecasts[blocks == block] = earlier.forecast(rows(blocks == block)).forecasts
    return later, replace(rows(later), forecasts=forecasts[later])
