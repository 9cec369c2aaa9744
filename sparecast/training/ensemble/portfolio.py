"""Fits all the members, and gets forecasts from them in sample or out of it."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from sklearn.preprocessing import StandardScaler

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.training import panel
from sparecast.training.ensemble.combiner import MemberForecasts
from sparecast.training.ensemble.members import Member, members
from sparecast.training.task import Progress
from sparecast.training.workers import Workers

_BLOCKS = 5
_MOST_OUTPUTS = 6


@dataclass(frozen=True)
class Portfolio:
    """Members forecast the weights of `shapes` [outputs, horizon], so a long horizon costs no more than a short one."""

    members: list[Member]
    scaler: StandardScaler
    shapes: Floats

    @classmethod
    def fit(cls, asked: MemberForecasts, seed: int, workers: Workers) -> Self:
        scaler = StandardScaler().fit(asked.features)
        scaler.scale_ = np.maximum(scaler.scale_, 1e-3)  # rounding noise in a constant column is not a signal
        features = scaler.transform(asked.features)
        strength, directions = np.linalg.eigh(asked.truth.T @ asked.truth / len(features))
        size, directions = np.sqrt(np.maximum(strength[-_MOST_OUTPUTS:], 1e-18)), directions[:, -_MOST_OUTPUTS:]
        target = asked.truth @ directions / size
        with warnings.catch_warnings():  # threads that set the filters each for itself undo each other's
            warnings.simplefilter("ignore")
            fitted = workers.map(
                Member.fit, ((own, features, target, seed) for own in members(features.shape[1], seed))
            )
        return cls(fitted, scaler, (directions * size).T)

    def forecast(self, asked: MemberForecasts) -> MemberForecasts:
        """`asked` with the members' forecasts filled in. One that runs wild is cut off."""
        features = self.scaler.transform(asked.features)
        outputs = np.stack([member.predict(features) for member in self.members], axis=1)
        return replace(asked, forecasts=np.clip(np.nan_to_num(outputs), -30, 30) @ self.shapes)


def prequential_blocks(series: Ints) -> Ints:
    """Number each series' rows, which are in time order, by which of a few equal blocks they fall in."""
    return panel.blocks(series, _BLOCKS)


def out_of_sample(
    asked: MemberForecasts, seed: int, workers: Workers, progress: Progress
) -> tuple[Bools, MemberForecasts]:
    """Blocked prequential forecasts: each block's come from members fitted on the blocks before it alone.

    Returns which rows have them, and their advice.
    """

    def rows(kept: Bools) -> MemberForecasts:
        return MemberForecasts(asked.features[kept], asked.forecasts[kept], asked.truth[kept], asked.series[kept])

    blocks = prequential_blocks(asked.series)
    if not blocks.any():  # one row a series
        blocks = np.arange(len(blocks)) * _BLOCKS // len(blocks)
    later = blocks > 0
    forecasts = np.empty((len(blocks), len(members(asked.features.shape[1], seed)), asked.truth.shape[1]))
    for block in np.unique(blocks[later]):
        progress(f"Fitting the ensemble for prequential block {block}", passing=True)
        earlier = Portfolio.fit(rows(blocks < block), seed, workers)
        forecasts[blocks == block] = earlier.forecast(rows(blocks == block)).forecasts
    return later, replace(rows(later), forecasts=forecasts[later])
