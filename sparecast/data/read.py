"""The one reader behind every command."""

import os
import re
from dataclasses import replace
from typing import Any

from sparecast.core import extras
from sparecast.core.covariates import FUTURE, PAST
from sparecast.core.errors import DataError, InputError, listed, quoted
from sparecast.core.ids import by_plain_id
from sparecast.core.read_plan import GivenOptions, ReadPlan
from sparecast.data.dataset import Dataset
from sparecast.data.formats.source import Source, load
from sparecast.data.formats.tidy_csv import read_tidy
from sparecast.data.grid.absent import suggestion
from sparecast.data.grid.covariates import place_covariate
from sparecast.data.grid.hours import find_hours, trained_hours, with_hours
from sparecast.data.grid.regular import to_dataset
from sparecast.data.observations import CovariateRequest, Observations
from sparecast.data.options import ReadOptions
from sparecast.data.schema import ReadSchema
from sparecast.data.sentinels import without_sentinels
from sparecast.data.totals import without_dated_totals

_TSF = re.compile(rb"(?:\s*#[^\r\n]*[\r\n])*\s*@(?:relation|attribute|frequency)\s")


def read(
    data: Any, options: ReadOptions | None = None, schema: ReadSchema | None = None, test_share: float = 0.0
) -> Dataset:
    """`data` is a path, "-" for standard input, a `Source` or a frame. A file's kind is told from its content.

    The last `test_share` of each series is left out when a covariate's rate is inferred.
    """
    options, schema = options or ReadOptions(), schema or ReadSchema()
    options = _with_remembered(options, schema.read_plan)
    if extras.missing("read") and (options.time or options.id or options.value or options.decimal or options.encoding):
        extras.require("read", "Choosing columns or formats")
    if schema.clock and options.covariates and not (schema.covariates or schema.static or schema.by or options.static):
        raise InputError("--covariates: this bundle was trained without covariates. Drop it, or train with it.")
    kinds = dict.fromkeys(options.past, PAST) | dict.fromkeys(options.future, FUTURE)
    kinds |= {covariate.name: covariate.known for covariate in schema.covariates}
    with_words = tuple(covariate.name for covariate in schema.covariates if covariate.words) if schema.clock else None
    flags = (
        dict.fromkeys(schema.static, "") | dict.fromkeys(schema.by, "--by") | dict.fromkeys(options.static, "--static")
    )
    request = CovariateRequest(tuple(kinds), False, with_words, tuple(flags))
    all_files = [_covariate_file(file, request, options, schema.read_plan) for file in options.covariates]
    files = [file for file in all_files if file.covariates or not file.static]
    observations = _observe(data, options, schema, request)
    dataset = _on_grid(observations, options, schema, shares_hours=bool(kinds or files))
    static = {name: _static(name, [*all_files, observations], dataset, flag) for name, flag in flags.items()}
    dataset = replace(dataset, static=static)
    return _with_covariates(dataset, observations, files, kinds, schema, test_share) if kinds or files else dataset


def _static(name: str, files: list[Observations], dataset: Dataset, flag: str) -> dict[str, str]:
    """It must be there if a `flag` named it. A bundle's own is needed only for the series that it has not seen."""
    by_label = next((file.static[name] for file in files if name in file.static), None)
    if by_label is None and flag:
        places = "; ".join(f"{file.name} has {listed(file.header, 20) or 'none'}" for file in reversed(files))
        raise DataError(f"{flag}: there is no column {quoted(name)}. Columns found: {places}.")
    labels = ((series.id, series.id.rpartition("/")[0]) for series in dataset.series)  # as in "id/column"
    words = {series: by_label.get(series) or by_label.get(label) for series, label in labels} if by_label else {}
    return {series: word for series, word in words.items() if word}


def _with_remembered(options: ReadOptions, trained: ReadPlan) -> ReadOptions:
    """The columns, decimal mark, encoding and sheet are remembered too, but used only where a later file fits them."""
    return replace(
        options,
        na=tuple(dict.fromkeys([*options.na, *trained.na])),
        keep=tuple(dict.fromkeys([*options.keep, *trained.keep])),
        agg=options.agg or trained.agg,
        freq=options.freq or trained.freq,
        absent=options.absent or trained.absent,
        empty_rows=options.empty_rows or trained.given.empty_rows,
        dayfirst=trained.given.dayfirst if options.dayfirst is None else options.dayfirst,
    )


def _remembering(plan: ReadPlan, options: ReadOptions) -> ReadPlan:
    sheet = None if options.sheet is None else str(options.sheet)
    given = GivenOptions(
        dayfirst=options.dayfirst, empty_rows=options.empty_rows, encoding=options.encoding, sheet=sheet
    )
    return replace(plan, given=given, absent=options.absent, keep=tuple(options.keep))


def _on_grid(observations: Observations, options: ReadOptions, schema: ReadSchema, shares_hours: bool) -> Dataset:
    gridded = dataset = to_dataset(observations, options, schema.clock)
    if schema.hours:
        dataset = with_hours(gridded, trained_hours(gridded, schema), schema.clock)
    elif not (schema.clock or options.absent):
        if hours := find_hours(gridded, shares_hours):
            # Opening hours follow the local clock, and not UTC.
            gridded = to_dataset(observations, options, on_wall=True) if gridded.clock.ticks_in_utc else gridded
            dataset = with_hours(gridded, hours, None)
        dataset.notes.extend(suggestion(observations, gridded, dataset))
    return replace(dataset, read_plan=_remembering(dataset.read_plan, options))


def _covariate_file(file: Any, request: CovariateRequest, options: ReadOptions, trained: ReadPlan) -> Observations:
    """The main file's time and id columns are used here too, if this one has them."""
    plan = replace(
        trained.covariates or ReadPlan(), time=tuple(options.time or trained.time), id=tuple(options.id or trained.id)
    )
    file_options = ReadOptions(na=options.na, dayfirst=options.dayfirst, keep=options.keep)
    return _observe(file, file_options, ReadSchema(read_plan=plan), replace(request, alone=True))


def _with_covariates(
    dataset: Dataset,
    observations: Observations,
    files: list[Observations],
    kinds: dict[str, str],
    schema: ReadSchema,
    test_share: float,
) -> Dataset:
    notes = dataset.notes + [f"{file.name}: {text}" for file in files for text in file.notes]
    if not kinds:
        kinds = {name: PAST for file in files for name in file.covariates}
        notes.append(f"Took {listed(kinds, 20)} as covariates known up to now. --past and --future choose others.")
    for file in files:
        if not file.covariates:
            problem = f"none of {listed(kinds)}" if kinds else "no column of numbers that vary"
            raise DataError(f"--covariates: {file.name} has {problem}. Its columns are {listed(file.header, 20)}.")
    trained = {covariate.name: covariate for covariate in schema.covariates}
    columns = []
    for name, known in kinds.items():
        sources = [file for file in (*files, observations) if name in file.covariates]
        if not sources:
            places = "; ".join(
                f"{file.name} has {listed(file.header, 20) or 'none'}" for file in (observations, *files)
            )
            raise DataError(
                f"The covariate {quoted(name)} is missing. Columns found: {places}. "
                "Add it, or pass the file that has it with --covariates."
            )
        if len(sources) > 1:
            notes.append(f"Several files have the covariate {quoted(name)}, and that of {sources[0].name} is used.")
        separate_file = sources[0] is not observations
        columns.append(
            place_covariate(name, known, sources[0], dataset, separate_file, trained.get(name), test_share, notes)
        )
    plan = replace(dataset.read_plan, covariates=_how_cells_are_written(files[0].read_plan) if files else None)
    return replace(dataset, notes=list(dict.fromkeys(notes)), read_plan=plan, covariates=columns)


def _how_cells_are_written(plan: ReadPlan) -> ReadPlan:
    return ReadPlan(
        dayfirst=plan.dayfirst,
        decimal=plan.decimal,
        delimiter=plan.delimiter,
        units=plan.units,
        covariate_sentinels=plan.covariate_sentinels,
    )


def _observe(data: Any, options: ReadOptions, schema: ReadSchema, request: CovariateRequest) -> Observations:
    observations = _as_written(data, options, schema, request)
    if not all(series.isascii() for series in schema.ids):
        known = by_plain_id(schema.ids)
        renamed = [replace(series, id=known.get(series.id, series.id)) for series in observations.series]
        observations = replace(observations, series=renamed)
    if "marks" not in options.keep:
        observations = without_sentinels(observations, schema.read_plan)
    # A file that declares its frequency has no rows.
    return observations if "totals" in options.keep or observations.frequency else without_dated_totals(observations)


def _as_written(data: Any, options: ReadOptions, schema: ReadSchema, request: CovariateRequest) -> Observations:
    if extras.missing("read"):
        return read_tidy(load(data), options.na, request)
    from sparecast.data.columns.interpret import interpret
    from sparecast.data.formats.delimited import read_delimited
    from sparecast.data.formats.encoding import to_utf8
    from sparecast.data.formats.frames import read_frame, read_parquet
    from sparecast.data.formats.green_button import IS_XML, read_green_button
    from sparecast.data.formats.nem12 import IS_NEM12, read_nem12
    from sparecast.data.formats.records import IS_JSON, read_records
    from sparecast.data.formats.tsf import read_tsf

    if not isinstance(data, str | os.PathLike | Source):
        return interpret(read_frame(data), options, schema, request)
    source = load(data)
    name, notes = source.name, list[str]()
    if source.content.startswith(b"PAR1") and b"\0" in source.content[:1000]:
        table = read_parquet(source)
    elif source.is_zip:
        from sparecast.data.formats.workbook import read_workbook

        table = read_workbook(source, options, schema)
    elif source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    else:
        content = to_utf8(source, options.encoding, schema.read_plan.given.encoding, notes)
        if _TSF.match(content[:20_000]) or name.lower().endswith(".tsf"):
            return read_tsf(content.decode(), name, options)
        if IS_JSON.match(content):
            table = read_records(content, name, options.id or schema.read_plan.id, schema.ids)
        elif IS_XML.match(content):
            table = read_green_button(content, name)
        elif IS_NEM12.match(content):
            table = read_nem12(content, name)
        else:
            table = read_delimited(content, name, options, schema)
        del content
    del source  # the table holds all that is needed, and the file may be large
    return interpret(replace(table, notes=notes + table.notes), options, schema, request)
