"""A table to observations."""

from collections import Counter
from dataclasses import replace

import numpy as np

from sparecast.arrays import Ints
from sparecast.data import limits, tidying
from sparecast.data.numbers import read_numbers
from sparecast.data.observations import Observations, Stamps, Track, rows_by_code
from sparecast.data.options import Precedent, ReadOptions
from sparecast.data.roles import Roles
from sparecast.data.spreadsheet_text import unescape
from sparecast.data.stamps import read_stamps
from sparecast.data.table import Column, Table
from sparecast.errors import DataError, listed, quoted


def interpret(table: Table, options: ReadOptions, precedent: Precedent) -> Observations:
    notes = list(table.notes)
    if not len(table) or tidying.empty_rows(table).all():
        raise DataError(f"{table.name} has no rows of data. Check the export that made it.")
    table = table if options.time else tidying.upright(table, notes)
    roles = Roles(table, options.na)
    for role in ("time", "id", "value"):
        if not getattr(options, role) and roles.has(earlier := tuple(precedent.reading.get(role, ()))):
            options = replace(options, **{role: earlier})  # type: ignore[arg-type]
    named_time, ids, values = (roles.named(f"--{role}", getattr(options, role)) for role in ("time", "id", "value"))
    parts = roles.time(named_time)

    table = tidying.without_asides(table, table.columns[next(iter(parts.values()))] if parts else None, notes)
    table = roles.table = tidying.without_empty_rows(table, options.empty_rows, timed=bool(parts))
    stamps, dayfirst = None, None
    if parts:
        columns = {part: table.columns[at] for part, at in parts.items()}
        stamps, dayfirst = read_stamps(columns, options.dayfirst, precedent.reading.get("dayfirst"), notes)
    ids = ids or roles.ids(stamps.values if stamps else None)
    values = values or roles.values()
    id_columns, value_columns = ([table.columns[at] for at in role] for role in (ids, values))

    groups = _groups(id_columns, table)
    limits.check_series(table.name, len(groups) * len(values))
    if stamps is None:
        notes.append("There is no time column, so the rows are taken as steps 0, 1, 2 and so on; --time names one.")
        stamps = Stamps(np.empty(len(table), dtype=np.int64), steps=True)
        for rows in groups.values():
            stamps.values[rows] = np.arange(len(rows))
    numbers, decimal = read_numbers(table, value_columns, options, precedent.reading.get("decimal"), notes)
    names = _series_names(value_columns, values, () if ids else precedent.ids)
    tracks = [
        Track(
            name if not ids else label if len(values) == 1 else f"{label}/{name}", rows, column[rows] if ids else column
        )
        for label, rows in groups.items()
        for name, column in zip(names, numbers, strict=True)
    ]
    for name, count in Counter(track.id for track in tracks).most_common(1):
        if count > 1:
            raise DataError(
                f"{table.name} has {count} series named {quoted(name)}. Give each column or id its own name."
            )

    if not options.value and (unused := [table.columns[at].name for at in roles.free if table.columns[at].name]):
        notes.append(f"Columns not used: {listed(unused)}. --time, --id and --value choose others.")
    used = {"time": list(parts.values()), "id": ids, "value": values}
    return Observations(
        table.name,
        stamps,
        tracks,
        table.place,
        notes,
        reading={role: getattr(options, role) for role in used} | {"dayfirst": dayfirst, "decimal": decimal},
        columns={role: [table.columns[at].name for at in chosen] for role, chosen in used.items()},
    )


def _groups(columns: list[Column], table: Table) -> dict[str, Ints]:
    """The rows of each id. An id of several columns is joined with "/"."""
    if not columns:
        return {"": np.arange(len(table))}
    codes, labels = _labels(columns[0])
    for column in columns[1:]:
        more, other = _labels(column)
        pairs, codes = np.unique(codes.astype(np.int64) * len(other) + more, return_inverse=True)
        labels = [f"{labels[pair // len(other)]}/{other[pair % len(other)]}" for pair in pairs.tolist()]
    limits.check_series(table.name, len(labels))
    groups = dict(zip(labels, rows_by_code(codes, len(labels)), strict=True))
    if len(groups) < len(labels):
        clash = Counter(labels).most_common(1)[0][0]
        raise DataError(f"{table.name}: two different ids both read as {quoted(clash)}. Rename one.")
    return groups


def _labels(column: Column) -> tuple[Ints, list[str]]:
    if (empty := column.empty()).any():
        raise column.fault(int(empty.argmax()), "leaves a value with no series. Fill it in, or check --id.")
    codes, distinct = column.codes()
    return codes, [
        str(value).removesuffix(".0") if isinstance(value, float) else unescape(str(value)) for value in distinct
    ]


def _series_names(columns: list[Column], positions: list[int], trained: tuple[str, ...]) -> list[str]:
    """A header's letter case may change from one export to the next, so it takes the case that a bundle knows."""
    names = [unescape(column.name) or f"column {at + 1}" for column, at in zip(columns, positions, strict=True)]
    known = {name.casefold(): name for name in trained}
    if len(known) < len(trained) or len({name.casefold() for name in names}) < len(names):
        return names
    return [known.get(name.casefold(), name) for name in names]
