"""Lower bounds on a forecast and on the lower end of its interval."""

import numpy as np

from sparecast.core.arrays import Floats


def lower_bound(floor: Floats, history: Floats) -> Floats:
    """The bound [n, 1] from each row's `floor` [n, 2] and `history` [n, lags]. An entry of -inf sets no bound.

    The first entry is 0 for a series that was never negative. It does not apply if the window holds a negative value.
    The second is 0 for a cumulative meter, whose forecast is at least its newest reading. It does not apply if the
    window holds a higher reading than the newest.
    """
    sign_bound = np.where(history.min(axis=1) < 0, -np.inf, floor[:, 0])
    return np.maximum(
        sign_bound, np.where(history.max(axis=1) > history[:, -1], -np.inf, history[:, -1] + floor[:, 1])
    )[:, None]
