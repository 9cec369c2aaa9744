"""Covariates and static columns that hold words.

Files and streams keep a word as a number that depends on nothing else, so that it means the same to any bundle. A row
for the engines has the word's place in the bundle's list instead.
"""

from collections.abc import Sequence
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.ids import plain_id

NO_WORD = 0.0
_NO_WORDS = frozenset(("", "-", "na", "n/a", "nan", "null", "<na>"))
_BITS = 36  # so few that a mean of many copies is exact


def plain_word(cell: object) -> str:
    """Empty for a cell that holds none. A whole number stands for its digits."""
    if cell is None:
        return ""
    text = " ".join(plain_id(str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)).split())
    return "" if text.casefold() in _NO_WORDS else text


@lru_cache(4096)
def word_number(word: str) -> float:
    """For a `plain_word`, whatever its letter case."""
    digest = blake2b(word.casefold().encode(errors="replace"), digest_size=8).digest()
    return float(2**_BITS + int.from_bytes(digest) % 2**_BITS) if word else NO_WORD


def places(numbers: Floats, words: Sequence[str]) -> Floats:
    """Each word's place in `words`, from 1. It is 0 for no word, an unknown one, and NaN."""
    known, order = _sorted_numbers(tuple(words))
    at = np.searchsorted(known, numbers).clip(max=len(known) - 1)
    return np.where(known[at] == numbers, order[at], 0.0)


@lru_cache(256)
def _sorted_numbers(words: tuple[str, ...]) -> tuple[Floats, Floats]:
    numbers = np.array([NO_WORD, *map(word_number, words)])
    order = np.argsort(numbers, kind="stable")
    return numbers[order], order.astype(np.float64)
