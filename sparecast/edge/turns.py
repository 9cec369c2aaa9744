"""What a stream brings to a forecast, besides its window."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.kernel.interface import Learning


class DeepCall(NamedTuple):
    """The deep forecast that was made at a `position` of the series' grid. Its `table` is as `call_tables` gives it."""

    position: int
    table: Floats


@dataclass(frozen=True)
class Turns:
    """Rows that follow each other in streams, which lie end to end and have these `lengths`.

    `credit` [streams] is what each starts with, and is updated. A row whose newest value was not `observed` [n] neither
    spends nor earns any. With a learner, `learning` has an entry for each row. To carry deep forecasts, the rows need
    their `positions` [n], and each stream its latest of the `calls`, which are updated too.
    """

    lengths: Ints
    observed: Bools
    credit: Floats
    learning: Iterable[Learning] = ()
    positions: Ints | None = None
    calls: list[DeepCall | None] = field(default_factory=list)

    @classmethod
    def one(
        cls,
        credit: float,
        learning: Learning | None,
        position: int = 0,
        call: DeepCall | None = None,
        observed: bool = True,
    ) -> Self:
        ones, learnings = np.ones(1, np.int64), [learning] if learning else ()
        return cls(ones, np.array([observed]), np.array([credit]), learnings, ones * position, [call])
