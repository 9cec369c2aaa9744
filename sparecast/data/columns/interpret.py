"""A table to observations."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from sparecast.core.arrays import Ints
from sparecast.core.covariates import FLAGS
from sparecast.core.covariates.words import plain_word
from sparecast.core.errors import DataError, listed, quoted
from sparecast.core.ids import plain_id
from sparecast.core.read_plan import ReadPlan
from sparecast.data import limits
from sparecast.data.columns import cleaning
from sparecast.data.columns.id_columns import id_columns
from sparecast.data.columns.not_series import set_aside
from sparecast.data.columns.numbers import read_numbers
from sparecast.data.columns.reshaping import TIME_OF_DAY, to_long_form
from sparecast.data.columns.roles import CandidateColumn, Roles
from sparecast.data.columns.time_columns import time_columns
from sparecast.data.columns.totals import without_totals
from sparecast.data.formats.cells import MISSING_WORDS, kind
from sparecast.data.formats.digits import with_plain_digits
from sparecast.data.formats.spreadsheet_text import unescape
from sparecast.data.formats.table import Column, Table, texts
from sparecast.data.observations import CovariateRequest, Observations, ObservedSeries, Stamps, rows_by_code
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema
from sparecast.data.time.stamps import read_stamps
from sparecast.data.words import read_static, read_words


def interpret(table: Table, options: ReadOptions, schema: ReadSchema, request: CovariateRequest) -> Observations:
    notes = list(table.notes)
    if not len(table) or cleaning.empty_rows(table).all():
        raise DataError(f"{table.name} has no rows of data. Check the export that made it.")
    table = to_long_form(with_plain_digits(table), options, schema.ids, notes)
    roles = Roles(table, options.na)
    covariates = {name: roles.named("covariate", (name,))[0] for name in request.names if roles.knows(name)}
    given = {role: roles.named(f"--{role}", getattr(options, role)) for role in ("time", "id", "value")}
    if not given["id"] and roles.has(table.ids):
        given["id"] = roles.named("--id", table.ids)
    for role, candidates in given.items():
        if not candidates and roles.has(earlier := getattr(schema.read_plan, role)):
            candidates += roles.named(f"--{role}", earlier)
    if given["time"] and roles.has((TIME_OF_DAY,)):  # the user names the date, and the header gave the rest
        given["time"] += roles.named("--time", (TIME_OF_DAY,))
    static = {name: roles.find("--static", name) for name in request.static if roles.knows(name)}
    parts = time_columns(roles, given["time"])

    time = next(iter(parts.values()), None)
    table = cleaning.without_non_data_rows(table, time.column if time else None, notes)
    if "totals" not in options.keep:
        roles.use_rows_of(table)
        table = without_totals(roles, list(parts.values()), options, notes)
    table = cleaning.without_empty_rows(table, options.empty_rows, has_time=bool(parts))
    roles.use_rows_of(table)
    stamps, dayfirst = None, None
    if parts:
        times = {part: candidate.column for part, candidate in parts.items()}
        stamps, dayfirst = read_stamps(times, options.dayfirst, schema.read_plan.dayfirst, notes)
    ids = given["id"] or id_columns(roles, stamps.values if stamps else None, notes)
    roles.take(list(static.values()))  # only now, as such a column may be a part of the id too
    groups = _groups([candidate.column for candidate in ids], table)
    aside = []
    if not request.alone and not given["value"]:
        aside = set_aside(roles, time.at if time else None, groups.values(), schema)
    values = [] if request.alone else given["value"] or roles.values()
    if request.alone and not request.names and not static:
        varying = [
            candidate
            for candidate in roles.free
            if candidate.kind == "number" and not candidate.spare and len(candidate.column.codes()[1]) > 1
        ]
        covariates = {candidate.column.name: candidate for candidate in roles.take(varying) if candidate.column.name}

    limits.check_series(table.name, len(groups) * len(values))
    if stamps is None and request.alone and (covariates or not static):
        raise DataError(f"--covariates: {table.name} has no time column, so its rows cannot be matched. Add one.")
    if stamps is None:
        if not request.alone:
            notes.append("There is no time column, so the rows are taken as steps 0, 1, 2 and so on; --time names one.")
        stamps = Stamps(np.empty(len(table), dtype=np.int64), steps=True)
        for rows in groups.values():
            stamps.values[rows] = np.arange(len(rows))
    # The same marks mean other numbers in a file with another delimiter.
    trained_decimal = schema.read_plan.decimal if schema.read_plan.delimiter == table.delimiter else None
    worded = {
        name: read_words(table.name, name, *candidate.column.codes(), options.na)
        for name, candidate in covariates.items()
        if (_holds_words(candidate, options) if request.with_words is None else name in request.with_words)
    }
    numeric = {name: _with_flags(candidate.column) for name, candidate in covariates.items() if name not in worded}
    columns = [*(candidate.column for candidate in values), *numeric.values()]
    numbers, decimal, units = read_numbers(table, columns, options, trained_decimal, schema.read_plan.units, notes)
    by_name = dict(zip(numeric, numbers[len(values) :], strict=True)) | {name: both[0] for name, both in worded.items()}
    observed_covariates = {
        name: [ObservedSeries(label, rows, by_name[name][rows]) for label, rows in groups.items()]
        for name in covariates
    }
    names = _series_names(values, () if ids else schema.ids)
    observed = [
        ObservedSeries(
            name if not ids else label if len(values) == 1 else f"{label}/{name}", rows, column[rows] if ids else column
        )
        for label, rows in groups.items()
        for name, column in zip(names, numbers, strict=False)
    ]
    for name, count in Counter(series.id for series in observed).most_common(1):
        if count > 1:
            raise DataError(
                f"{table.name} has {count} series named {quoted(name)}. Give each column or id its own name."
            )

    if (
        not given["value"]
        and not request.alone
        and (unused := [candidate.column.name for candidate in roles.free if candidate.column.name])
    ):
        notes.append(f"Columns not used: {listed(unused)}. --time, --id and --value choose others.")
    chosen = {"time": list(parts.values()), "id": ids, "value": values}
    used = {role: [candidate.column.name for candidate in candidates] for role, candidates in chosen.items()}
    # In a wide table each column is a series, and a later one may add more.
    plan = ReadPlan(
        time=tuple(used["time"]),
        id=tuple(used["id"]),
        value=tuple(used["value"] if ids or options.value else ()),
        not_series=tuple(aside),
        dayfirst=dayfirst,
        decimal=decimal,
        delimiter=table.delimiter,
        units=units,
        agg=table.agg,
    )
    header = [column.name for column in table.columns]
    return Observations(
        table.name,
        stamps,
        observed,
        table.place,
        notes,
        plan,
        used,
        covariates=observed_covariates,
        header=header,
        words={name: words for name, (_, words) in worded.items()},
        static={
            name: read_static(table.name, name, *candidate.column.codes(), options.na, groups)
            for name, candidate in static.items()
        },
    )


def _holds_words(candidate: CandidateColumn, options: ReadOptions) -> bool:
    """Numbers with a few stray words are numbers, so that those words are an error and not categories."""
    if candidate.kind == "number" or not candidate.column.is_text:
        return False
    words = {plain_word(cell).lower() for cell in candidate.column.codes()[1]} - {
        *FLAGS,
        *MISSING_WORDS,
        "",
        *map(str.lower, options.na),
    }
    return 2 * sum(kind(word) != "number" for word in words) > len(words)


def _with_flags(column: Column) -> Column:
    """A covariate may be written as true and false, or yes and no."""
    if not column.is_text:
        return column
    at = pc.index_in(pc.utf8_lower(column.cells), texts(list(FLAGS)))
    return replace(
        column, cells=pc.coalesce(texts([f"{number:g}" for number in FLAGS.values()]).take(at), column.cells)
    )


def _groups(columns: list[Column], table: Table) -> dict[str, Ints]:
    """The rows of each id. An id of several columns is joined with "/"."""
    if not columns:
        return {"": np.arange(len(table))}
    codes, labels = _labels(columns[0])
    for column in columns[1:]:
        column_codes, column_labels = _labels(column)
        pairs, codes = np.unique(codes.astype(np.int64) * len(column_labels) + column_codes, return_inverse=True)
        labels = [
            f"{labels[pair // len(column_labels)]}/{column_labels[pair % len(column_labels)]}"
            for pair in pairs.tolist()
        ]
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
    labels = [str(value).removesuffix(".0") if isinstance(value, float) else unescape(str(value)) for value in distinct]
    if (plain := list(map(plain_id, labels))) == labels:
        return codes, labels
    numbers = {label: number for number, label in enumerate(dict.fromkeys(plain))}
    return np.array([numbers[label] for label in plain])[codes], list(numbers)


def _series_names(values: list[CandidateColumn], trained: tuple[str, ...]) -> list[str]:
    """A header's letter case may change from one export to the next, so it takes the case that a bundle knows."""
    names = [unescape(candidate.column.name) or f"column {candidate.at + 1}" for candidate in values]
    known = {name.casefold(): name for name in trained}
    if len(known) < len(trained) or len({name.casefold() for name in names}) < len(names):
        return names
    return [known.get(name.casefold(), name) for name in names]
