"""How much input is accepted. docs/data.md lists these for users."""

from collections.abc import Iterator
from contextlib import contextmanager

from sparecast.core.errors import DataError

FILE_BYTES = 2 * 2**30  # on disk, and again when unpacked
COLUMNS = 50_000
SERIES = 200_000
DEPTH = 50  # levels of JSON or XML
CELLS = 200_000_000  # rows times columns of a table, and steps on the grids of all series together

# A compressed file may unpack to this many times its size, or to FREE_UNPACKED_BYTES if that is more.
PACKING_RATIO = 100
FREE_UNPACKED_BYTES = 256 * 2**20

# A grid may have this many steps for each value read, plus FREE_STEPS.
STEPS_PER_ROW = 100
FREE_STEPS = 1_000_000


@contextmanager
def lowered(file_bytes: int, cells: int) -> Iterator[None]:
    """For a file from someone else. It holds for the whole process, so that must read one file at a time."""
    global FILE_BYTES, CELLS
    usual = FILE_BYTES, CELLS
    FILE_BYTES, CELLS = file_bytes, cells
    try:
        yield
    finally:
        FILE_BYTES, CELLS = usual


def check_table(name: str, rows: int, columns: int) -> None:
    if columns > COLUMNS:
        raise DataError(
            f"{name} has {columns:,} columns, and the limit is {COLUMNS:,}. Save it in long form: id, time, value."
        )
    if rows * columns > CELLS:
        raise DataError(f"{name} has {rows * columns:,} cells, and the limit is {CELLS:,}. Split it, or drop columns.")


def check_series(name: str, count: int) -> None:
    if count > SERIES:
        raise DataError(
            f"{name} has {count:,} series, and the limit is {SERIES:,}. Check that --id names the right column, or "
            "split the data."
        )


def check_depth(name: str, depth: int) -> None:
    if depth > DEPTH:
        raise DataError(f"{name} is nested more than {DEPTH} levels deep, which is the limit. Save the data flatter.")
