"""Sentinels: numbers such as -999 that loggers write where a value is missing."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from sparecast.core.arrays import Bools, Floats

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 11) for decimals in range(5)]
_FILL_VALUES = [1e20, 1e30, 1e36, 9.96921e36, 9.969209968386869e36, 9.9e37, 1e38, 3.4028235e38]
_NEGATIVE = [9, 9.9, 9.99, 6999, 7777, 7999, 8888, 9990, 32767, 32768, 3276.8, 2**31, *_NINES, *_FILL_VALUES]
_POSITIVE = [99.9, 99.99, 32767, 3276.7, 65535, 6553.5, 2**31 - 1, 2**32 - 1, *_NINES[5:], *_FILL_VALUES]
_WRITTEN = [*(-sentinel for sentinel in _NEGATIVE), *_POSITIVE]
# As a file of float32 holds them, unless that rounds them to an ordinary number such as 10000.
_SINGLE = [
    sentinel for sentinel in np.array(_WRITTEN, dtype=np.float32).tolist() if sentinel % 1 or abs(sentinel) > 1e19
]
USUAL_SENTINELS = frozenset([*map(float, _WRITTEN), *_SINGLE])


def find_sentinels(values: Floats) -> list[float]:
    """The usual sentinels that lie far outside all the other `values`, which may hold NaN."""
    if not len(values) or USUAL_SENTINELS.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    usual = np.array([value in USUAL_SENTINELS for value in distinct.tolist()])
    if usual.all():  # a sensor that never worked
        return [sentinel for sentinel in distinct.tolist() if sentinel <= -99 or sentinel > 999]
    return [
        sentinel
        for sentinel, count in zip(distinct[usual].tolist(), counts[usual].tolist(), strict=True)
        if _is_sentinel(sentinel, count, distinct[~usual])
    ]


def _is_sentinel(sentinel: float, count: int, others: Floats) -> bool:
    """`others` are the sorted, distinct values that look like no sentinel."""
    if 0 < sentinel <= 999:  # it could be a price, and prices take few values
        return (
            could_be_sentinel(sentinel, others) and len(others) >= 10 and (sentinel == 999 or others[-1] < sentinel / 5)
        )
    if sentinel > 0:
        return could_be_sentinel(sentinel, others)
    if sentinel > -99:
        return count > 1 and 0 <= others[0] <= others[-1] < -sentinel
    return could_be_sentinel(sentinel, others) and (
        sentinel <= -999 or count > 1 or others[0] - sentinel > np.ptp(others) / 2
    )


def could_be_sentinel(sentinel: float, values: Floats) -> bool:
    """False if `values` come near `sentinel`, so that the series could truly pass through it."""
    return bool(is_far_from(sentinel, values[values != sentinel]).all())


def is_far_from(sentinel: float, values: Floats) -> Bools:
    """A negative one must be twice as far from 0, and a positive one two and a half times. NaN is far from any."""
    return ~(values / (sentinel or np.nan) >= (0.4 if sentinel > 0 else 0.5))


def numbers_among(na: Iterable[str]) -> list[float]:
    """The numbers among the texts that stand for a missing value, so that -200 also matches -200.0."""
    numbers = []
    for text in na:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".").replace("−", "-")))
    return numbers
