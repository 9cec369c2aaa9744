"""Columns of words, as covariates and as descriptions of series."""

from collections.abc import Sequence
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
    file: str, name: str, codes: Ints, cells: Sequence[Any], na: Sequence[str], labels: list[str], edges: Ints
) -> dict[str, str]:
    """The word of each of the `labels`, whose rows lie between the `edges`. An empty cell says nothing."""
    words, by_id = _plain(cells, na), dict[str, str]()
    rows = np.union1d(edges[:-1], 1 + np.flatnonzero(np.diff(codes)))  # where the word or the series changes
    for group, code in zip(
        (np.searchsorted(edges, rows, side="right") - 1).tolist(), codes[rows].tolist(), strict=True
    ):
        series, word = labels[group], words[code]
        if word and by_id.setdefault(series, word).casefold() != word.casefold():
            raise DataError(
                f"{file}: the static column {quoted(name)} is {listed((by_id[series], word))} within one series"
                f"{f', {quoted(series)}' if series else ''}. It must have one word for each series. In "
                "training, a column that changes goes to --future or --past."
            )
    return by_id


def _plain(cells: Sequence[Any], na: Sequence[str]) -> list[str]:
    return ["" if (word := plain_word(cell)) in na else word for cell in cells]
