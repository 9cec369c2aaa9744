"""Columns of words, as covariates and as descriptions of series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.covariates.words import plain_word, word_number
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.limits import MOST_WORDS


def read_words(
    file: str, name: str, codes: Ints, cells: Sequence[Any], na: Sequence[str]
) -> tuple[Floats, tuple[str, ...]]:
    """Each row's word as its number, and the distinct words. A row's cell is `cells` at its code."""
    words = _plain(cells, na)
    distinct = {word.casefold(): word for word in reversed(words) if word}
    if len(distinct) > MOST_WORDS:
        raise DataError(
            f"{file}: the covariate {quoted(name)} has {len(distinct):,} different words, and the limit is "
            f"{MOST_WORDS:,}. Join the rare ones into one, or leave it out."
        )
    return np.array(list(map(word_number, words)))[codes], tuple(distinct[key] for key in sorted(distinct))


def read_static(
    file: str, name: str, codes: Ints, cells: Sequence[Any], na: Sequence[str], groups: Mapping[str, Ints]
) -> dict[str, str]:
    """The word of each id in `groups`, which has their rows. An empty cell says nothing."""
    words, by_id = _plain(cells, na), dict[str, str]()
    for series, rows in groups.items():
        own = {words[code].casefold(): words[code] for code in np.unique(codes[rows]).tolist() if words[code]}
        if len(own) > 1:
            raise DataError(
                f"{file}: the static column {quoted(name)} is {listed(own.values(), 3)} within one series"
                f"{f', {quoted(series)}' if series else ''}. It must have one word for each series. In "
                "training, a column that changes goes to --future or --past."
            )
        if own:
            by_id[series] = own.popitem()[1]
    return by_id


def _plain(cells: Sequence[Any], na: Sequence[str]) -> list[str]:
    return ["" if (word := plain_word(cell)) in na else word for cell in cells]
