"""Refuses a small file that would become a huge table, before that is built."""

from sparecast.core.errors import DataError, quoted
from sparecast.data import limits

_FREE_CELLS, _CELLS_PER_FILLED = 1_000_000, 1000
_FREE_CHARACTERS, _CHARACTERS_PER_ROW = 100_000_000, 5000
_LONGEST_KEY = 1000


def check_sparse(name: str, rows: int, columns: int, filled: int) -> None:
    """Rows that each have keys of their own need a cell for every other row's keys too."""
    limits.check_table(name, rows, columns)
    if rows * columns > _FREE_CELLS + _CELLS_PER_FILLED * filled:
        raise DataError(
            f"{name} has {columns:,} different keys, and each record has almost none of them. Save it in long form: "
            "id, time, value."
        )


def check_labels(name: str, rows: int, characters: int) -> None:
    """A label is written once in the file, but in each of its rows in the table. `characters` counts the latter."""
    if characters > max(_FREE_CHARACTERS, _CHARACTERS_PER_ROW * rows):
        raise DataError(
            f"{name} describes its series with {characters // rows:,} characters each, and the limit is "
            f"{_CHARACTERS_PER_ROW:,}. Shorten their names, or remove the other text."
        )


def check_key(name: str, key: str) -> None:
    """A JSON key becomes part of the name of every column or series under it."""
    if len(key) > _LONGEST_KEY:
        raise DataError(f"{name}: the key {quoted(key)} has more than {_LONGEST_KEY:,} characters. Shorten it.")
