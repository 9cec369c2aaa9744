"""The best possible selection between a cheap and a deep model: Proposition 1 of AALF (Jakobs and Liebig)."""

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints


def optimal_selection(gain: Floats, series: Ints, budget: float) -> Bools:
    """Which rows should go deep, if each series may send at most the share `budget` of its rows.

    `gain` [n] is the cheap model's loss less the deep model's, so this needs the truth and cannot be used to forecast.
    The paper applies a threshold. Here rows are ranked, which keeps the selection optimal when gains tie.
    """
    order = np.lexsort((-gain, series))
    counts = np.bincount(series)
    rank = np.empty(len(gain), dtype=np.int64)
    rank[order] = np.arange(len(gain)) - (np.cumsum(counts) - counts)[series[order]]
    return (rank < np.floor(budget * counts + 1e-9)[series]) & (gain > 0)
