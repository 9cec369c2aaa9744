"""The one reader behind every command."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from sparecast.core import extras
from sparecast.core.clock import Frequency
from sparecast.core.covariates import FUTURE, PAST
from sparecast.core.errors import DataError, InputError, listed, quoted
from sparecast.core.ids import by_plain_id
from sparecast.core.read_plan import GivenOptions, ReadPlan
from sparecast.data.covariates import with_covariates
from sparecast.data.dataset import Dataset
from sparecast.data.formats.source import load
from sparecast.data.formats.tidy_csv import read_tidy
from sparecast.data.gridding import with_opening_hours
from sparecast.data.observations import CovariateRequest, Observations
from sparecast.data.options import ReadOptions
from sparecast.data.plan_file import load_plan, save_plan
from sparecast.data.schema import Draft, ReadSchema, Request
from sparecast.data.sniff.sentinels import without_sentinels


def read(
    data: Any,
    options: ReadOptions | None = None,
    schema: ReadSchema | None = None,
    test_share: float = 0.0,
    draft: Draft | None = None,
) -> Dataset:
    """`data` is a path, "-" for standard input, a `Source` or a frame. A file's kind is told from its content.

    The last `test_share` of each series is left out when a covariate's rate is inferred.
    """
    try:
        return _read(data, request_for(options or ReadOptions(), schema or ReadSchema()), test_share, draft or Draft())
    except MemoryError:
        pass  # so that what was read is let go before the error is made
    raise DataError(
        "There is not enough memory to read the data. Split them, leave out columns, or save them as Parquet, which "
        "needs the least."
    )


def read_and_save_plan(data: Any, options: ReadOptions, path: str) -> Dataset:
    """The plan is saved even if reading fails, as that is when it most needs correcting."""
    extras.require("read", "--save-plan")
    if Path(path).expanduser().resolve() == Path(data).expanduser().resolve():
        raise InputError("--save-plan names the data file, which it would overwrite. Give it another name.")
    draft, in_force = Draft(), request_for(options, ReadSchema()).options
    try:
        dataset = read(data, options, draft=draft)
    except DataError as error:
        save_plan(path, draft.plan or ReadPlan(), in_force, None)
        raise DataError(f"{error}\nThe plan so far is in {path}. Correct it, and pass it with --plan.") from None
    save_plan(path, dataset.read_plan, in_force, dataset.clock)
    return dataset


def request_for(options: ReadOptions, schema: ReadSchema) -> Request:
    """A flag wins over the user's plan, and that over the bundle's."""
    if options.time or options.id or options.value or options.decimal or options.encoding or options.plan is not None:
        extras.require("read", "Choosing columns or formats")
    if schema.clock and options.covariates and not (schema.covariates or schema.static or schema.by or options.static):
        raise InputError("--covariates: this bundle was trained without covariates. Drop it, or train with it.")
    plan = None if options.plan is None else load_plan(options.plan)
    if plan:
        options, schema = plan.options(options), replace(schema, read_plan=plan.read_plan(schema.read_plan))
    with_words = tuple(covariate.name for covariate in schema.covariates if covariate.words) if schema.clock else None
    wanted = CovariateRequest(tuple(_kinds(options, schema)), False, with_words, tuple(_static_flags(options, schema)))
    empty = tuple(role for role in ("time", "id") if plan and getattr(plan, role) in ((), {}))
    return Request(_with_remembered(options, schema.read_plan), schema, wanted, empty, plan.step if plan else None)


def _read(data: Any, request: Request, test_share: float, draft: Draft) -> Dataset:
    options, schema, kinds = request.options, request.schema, _kinds(request.options, request.schema)
    all_files = [_covariate_file(file, request) for file in options.covariates]
    files = [file for file in all_files if file.covariates or not file.static]
    observations = _observe(data, request, draft)
    gridded = with_opening_hours(observations, options, schema, shared=bool(kinds or files))
    if request.step and not options.freq and Frequency.parse(request.step) != gridded.dataset.clock.frequency:
        gridded = with_opening_hours(observations, replace(options, freq=request.step), schema, bool(kinds or files))
    dataset = gridded.dataset
    static = {
        name: _static(name, [*all_files, observations], dataset, flag)
        for name, flag in _static_flags(options, schema).items()
    }
    dataset = replace(dataset, static=static, read_plan=_remembering(dataset.read_plan, request))
    return with_covariates(dataset, gridded.timeline, files, kinds, schema, test_share) if kinds or files else dataset


def _kinds(options: ReadOptions, schema: ReadSchema) -> dict[str, str]:
    given = dict.fromkeys(options.past, PAST) | dict.fromkeys(options.future, FUTURE)
    return given | {covariate.name: covariate.known for covariate in schema.covariates}


def _static_flags(options: ReadOptions, schema: ReadSchema) -> dict[str, str]:
    """Each static column, with the flag that named it."""
    return (
        dict.fromkeys(schema.static, "") | dict.fromkeys(schema.by, "--by") | dict.fromkeys(options.static, "--static")
    )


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
    """The rest of a bundle's plan is used only where a later file fits it."""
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


def _remembering(plan: ReadPlan, request: Request) -> ReadPlan:
    options = request.options
    given = GivenOptions(
        dayfirst=options.dayfirst,
        empty_rows=options.empty_rows,
        encoding=options.encoding,
        sheet=None if options.sheet is None else str(options.sheet),
        time_format=request.earlier.given.time_format,
    )
    na = plan.na or tuple(options.na)
    return replace(plan, given=given, na=na, absent=options.absent, keep=tuple(options.keep))


def _covariate_file(file: Any, request: Request) -> Observations:
    """The main file's time and id columns are used here too, if this one has them."""
    options, trained = request.options, request.earlier
    plan = replace(
        trained.covariates or ReadPlan(), time=tuple(options.time or trained.time), id=tuple(options.id or trained.id)
    )
    own = ReadOptions(na=options.na, dayfirst=options.dayfirst, keep=options.keep)
    return _observe(file, Request(own, ReadSchema(read_plan=plan), replace(request.covariates, alone=True)), Draft())


def _observe(data: Any, request: Request, draft: Draft) -> Observations:
    if extras.missing("read"):
        observations = read_tidy(load(data), request)
    else:
        from sparecast.data.sniff.search import observations_of

        observations = observations_of(data, request, draft)
    observations = _with_trained_ids(observations, request.schema.ids)
    return observations if "marks" in request.options.keep else without_sentinels(observations, request.earlier)


def _with_trained_ids(observations: Observations, trained: tuple[str, ...]) -> Observations:
    """Older bundles kept ids as they were written, and a header's letter case may change between exports."""
    known = {} if "".join(trained).isascii() else by_plain_id(trained)
    if not observations.read_plan.id and observations.read_plan.value:
        folded = {name.casefold(): name for name in trained}
        if len(folded) == len(trained) and len({name.casefold() for name in observations.ids}) == len(observations.ids):
            known |= {name: folded[name.casefold()] for name in observations.ids if name.casefold() in folded}
    return replace(observations, ids=[known.get(name, name) for name in observations.ids]) if known else observations
