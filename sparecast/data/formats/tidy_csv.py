"""Reads the CSV that `inspect --tidy` prints, for devices that have only the base install.

Covariates are further columns. A file of covariates alone has no y, and needs no unique_id. Whatever the whole reader
would read in another way is refused.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock.zones import EPOCH, MICROSECOND
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.covariates import FLAGS
from sparecast.core.errors import MissingExtraError
from sparecast.core.ids import plain_id
from sparecast.core.sentinels import numbers_among
from sparecast.data.formats import cells
from sparecast.data.formats.source import Source
from sparecast.data.formats.spreadsheet_text import unescape
from sparecast.data.formats.words import read_static, read_words
from sparecast.data.observations import Observations, Stamps, edges_of
from sparecast.data.schema import Request

COLUMNS = ["unique_id", "ds", "y"]
_NumberedRows = list[tuple[int, list[str]]]


class _UntidyError(Exception):
    """Its argument is the number of the line."""


def read_tidy(source: Source, request: Request) -> Observations:
    try:
        return _read(source, request)
    except _UntidyError as error:
        layout = "[unique_id,]ds and the covariates" if request.covariates.alone else "unique_id,ds,y"
        raise MissingExtraError(
            f"{source.name}, line {error.args[0]}: the base install reads only CSV with the columns {layout}, ISO "
            "times or steps, and plain numbers, as `sparecast inspect --tidy` prints it. For other files, install "
            'sparecast[train] from the Sparecast checkout or wheel, for example: pip install ".[train]"'
        ) from None


def _read(source: Source, request: Request) -> Observations:
    wanted, na = request.covariates, request.options.na
    header, groups = _groups(source, request)
    rows = [row for group in groups.values() for row in group]
    labels, edges, lines = list(groups), edges_of(list(map(len, groups.values()))), [line for line, _ in rows]

    def column(name: str) -> list[str]:
        at = header.index(name.lower())
        return [row[at] for _, row in rows]

    def coded(name: str) -> tuple[Ints, list[str]]:
        distinct, codes = np.unique(column(name), return_inverse=True)
        return codes, distinct.tolist()

    names = [name for name in wanted.names if name.lower() in header]
    worded = {
        name: read_words(source.name, name, *coded(name), na) for name in names if name in (wanted.with_words or ())
    }
    return Observations(
        source.name,
        _stamps(column("ds"), lines),
        labels,
        edges,
        [] if wanted.alone else labels,
        [] if wanted.alone else [_numbers(column("y"), lines, na, {})],
        lambda row: f"{source.name}, line {lines[row]}",
        covariates={
            name: worded[name][0] if name in worded else _numbers(column(name), lines, na, FLAGS) for name in names
        },
        header=header,
        words={name: words for name, (_, words) in worded.items()},
        static={
            name: read_static(source.name, name, *coded(name), na, labels, edges)
            for name in wanted.static
            if name.lower() in header
        },
    )


def _groups(source: Source, request: Request) -> tuple[list[str], dict[str, _NumberedRows]]:
    """The header, and the rows of each id."""
    rows, alone, trained = _rows(source), request.covariates.alone, request.earlier
    header = [name.strip().lower() for name in next(rows, (1, [""]))[1]]
    is_shared = alone and header[0] == "ds"
    needed = COLUMNS[is_shared : 3 - alone]
    others = set(header[len(needed) :])
    if header[: len(needed)] != needed or others & {
        name.lower() for name in (*trained.time, *trained.id, *trained.value)
    }:
        raise _UntidyError(1)
    groups: dict[str, _NumberedRows] = {}
    for line, row in rows:
        label = "" if is_shared else plain_id(unescape(row[0].strip()))
        if len(row) != len(header) or not (is_shared or label):
            raise _UntidyError(line)
        groups.setdefault(label, []).append((line, row))
    for label, group in groups.items():
        if len(group) == 1 and cells.is_summary(label):  # a row of totals
            raise _UntidyError(group[0][0])
    if not groups:
        raise _UntidyError(2)
    return header, groups


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(source.content), encoding="utf-8-sig", newline=""), strict=True)
    try:
        yield from ((reader.line_num, row) for row in reader if row)
    except (ValueError, csv.Error):
        raise _UntidyError(max(reader.line_num, 1)) from None


def _stamps(times: list[str], lines: list[int]) -> Stamps:
    kinds, values, offsets = set(), [], []
    for time, line in zip(times, lines, strict=True):
        try:
            if time.removeprefix("-").isdecimal() and len(time) < 8:  # longer numbers may be dates or epoch times
                kinds.add("step")
                values.append(int(time))
            else:
                moment = datetime.fromisoformat(time if "-" in time and "W" not in time else "")
                kinds.add("naive" if (offset := moment.utcoffset()) is None else "aware")
                values.append((moment.replace(tzinfo=None) - EPOCH) // MICROSECOND)
                offsets.append(offset // MICROSECOND if offset else 0)
        except ValueError:
            raise _UntidyError(line) from None
        if len(kinds) > 1:
            raise _UntidyError(line)
    if kinds == {"step"} and cells.are_compact_dates(times):
        raise _UntidyError(lines[0])
    return Stamps(np.array(values, np.int64), kinds == {"step"}, np.array(offsets) if kinds == {"aware"} else None)


def _numbers(column: list[str], lines: list[int], na: Sequence[str], words: dict[str, float]) -> Floats:
    numbers = np.full(len(column), np.nan)
    for row, cell in enumerate(map(str.strip, column)):
        try:
            if cell and cell not in na:
                numbers[row] = words[cell.lower()] if cell.lower() in words else float(cell.replace("_", "!"))
        except ValueError:
            raise _UntidyError(lines[row]) from None
    if (huge := np.abs(numbers) > LARGEST_VALUE).any():
        raise _UntidyError(lines[huge.argmax()])
    return np.where(np.isin(numbers, numbers_among(na)), np.nan, numbers)
