"""Columns that describe a series, by which one that training never saw borrows the effects of those like it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.covariates.words import NO_WORD, word_number


@dataclass(frozen=True)
class Static:
    """Each of the `groups` of peers has a word for each of the `columns`, or "" for any."""

    columns: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]

    def peers(self, numbers: Floats) -> Floats:
        """From the words' `numbers` [n, columns], the group [n] that fits in most columns, from 1, or 0 for none."""
        distinct, rows = np.unique(np.nan_to_num(numbers), axis=0, return_inverse=True)
        named = self._numbers != NO_WORD
        scores = (((self._numbers == words) | ~named).all(axis=1) * named.sum(axis=1) for words in distinct)
        return np.array([score.argmax() for score in scores], dtype=np.float64)[rows.ravel()]

    def numbers(self, words: Sequence[Sequence[str]]) -> Floats:
        return np.array([list(map(word_number, row)) for row in words]).reshape(-1, len(self.columns))

    @cached_property
    def _numbers(self) -> Floats:
        return self.numbers([[""] * len(self.columns), *self.groups])
