"""Numbers such as -999 that loggers write where a value is missing."""

import numpy as np

from sparecast.core.arrays import Floats

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 11) for decimals in range(5)]
_FILL_VALUES = [1e20, 1e30, 1e36, 9.96921e36, 9.969209968386869e36, 9.9e37, 1e38, 3.4028235e38]
_NEGATIVE = [9, 9.9, 9.99, 6999, 7777, 7999, 8888, 9990, 32767, 32768, 3276.8, 2**31, *_NINES, *_FILL_VALUES]
_POSITIVE = [99.9, 99.99, 32767, 3276.7, 65535, 6553.5, 2**31 - 1, 2**32 - 1, *_NINES[5:], *_FILL_VALUES]
_WRITTEN = [*(-mark for mark in _NEGATIVE), *_POSITIVE]
# As a file of float32 holds them, unless that rounds them to an ordinary number such as 10000.
_SINGLE = [mark for mark in np.array(_WRITTEN, dtype=np.float32).tolist() if mark % 1 or abs(mark) > 1e19]
USUAL_MARKS = frozenset([*map(float, _WRITTEN), *_SINGLE])


def find_marks(values: Floats) -> list[float]:
    """The usual marks that lie far outside all the other `values`, which may hold NaN."""
    if not len(values) or USUAL_MARKS.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    usual = np.array([value in USUAL_MARKS for value in distinct.tolist()])
    if usual.all():  # a sensor that never worked
        return [mark for mark in distinct.tolist() if mark <= -99 or mark > 999]
    return [
        mark
        for mark, count in zip(distinct[usual].tolist(), counts[usual].tolist(), strict=True)
        if _is_mark(mark, count, distinct[~usual])
    ]


def _is_mark(mark: float, count: int, others: Floats) -> bool:
    """`others` are the sorted, distinct values that look like no mark."""
    if 0 < mark <= 999:  # it could be a price, and prices take few values
        return could_be_mark(mark, others) and len(others) >= 10 and (mark == 999 or others[-1] < mark / 5)
    if mark > 0:
        return could_be_mark(mark, others)
    if mark > -99:
        return count > 1 and 0 <= others[0] <= others[-1] < -mark
    return could_be_mark(mark, others) and (mark <= -999 or count > 1 or others[0] - mark > np.ptp(others) / 2)


def could_be_mark(mark: float, values: Floats) -> bool:
    """False if `values` come near `mark`, so that the series could truly pass through it."""
    others = values[(values != mark) & ~np.isnan(values)]
    return bool((others / mark < (0.4 if mark > 0 else 0.5)).all())
