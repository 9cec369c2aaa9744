"""The least that a forecast, or the lower end of its interval, may be."""

import numpy as np

from sparecast.core.arrays import Floats


def lower_bound(floor: Floats, history: Floats) -> Floats:
    """[n, 1] from each row's `floor` [n, 2] and `history` [n, lags]. An entry of -inf sets no floor.

    The first entry is 0 for a series that was never negative, and lapses if the window holds a negative value. The
    second is 0 for a cumulative meter, whose forecast is at least its newest reading, and lapses if the window
    holds a higher one.
    """
    sign = np.where(history.min(axis=1) < 0, -np.inf, floor[:, 0])
    return np.maximum(sign, np.where(history.max(axis=1) > history[:, -1], -np.inf, history[:, -1] + floor[:, 1]))[
        :, None
    ]
