"""Reads a posted file with the package's reader, and says what was understood. Only helper processes import it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.clock import Clock, Frequency, Grid
from sparecast.core.errors import InputError, UndatedError, counted, listed, quoted
from sparecast.core.read_plan import ReadPlan
from sparecast.data.dataset import Dataset, Series
from sparecast.data.for_bundle import read_for
from sparecast.data.formats.source import Source
from sparecast.data.limits import lowered
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.data.schema import ReadSchema
from sparecast.serving import limits
from sparecast.serving.file_query import ReadQuery
from sparecast.serving.step_times import shown

_OPTIONS = {"time", "id", "value", "na", "decimal", "dayfirst", "empty_rows", "timezone", "sheet", "encoding"}
_CELL = rb"(?:[-+]?[\d.,]*\d\.?(?:e[-+]?\d+)?|null|nan?)"
_NEWEST_SHOWN = 4


@dataclass(frozen=True)
class Reading:
    """Unless it `is_timed`, the times of the `dataset` are not on the bundle's clock, and the model gets none."""

    dataset: Dataset
    is_timed: bool
    notes: list[str]
    doubts: list[str]
    takes_end: bool


def read_posted(bundle: Bundle, content: bytes, query: ReadQuery) -> Reading:
    """The `content` is only ever the file itself, and never its path."""
    notes: list[str] = []
    options = ReadOptions(**query.model_dump(include=_OPTIONS))
    if column := _as_column(content):
        content = column
        notes.append("The numbers are on one line, so they are taken as one series, oldest first.")
    with lowered(limits.UNPACKED_BYTES, limits.FILE_CELLS):
        dataset, is_timed = _dataset(bundle, Source(query.name, content), options)
    if (count := len(dataset.series)) > limits.FILE_SERIES:
        raise limits.TooLargeError(
            f"body: it has {count:,} series, and the limit is {limits.FILE_SERIES:,}. Send fewer at a time."
        )
    if query.series is not None:
        dataset = _renamed(dataset, query.series)
    takes_end = not is_timed and not bundle.clock.counts_steps
    if query.end is not None:
        if not takes_end:
            raise InputError("end is only for a file with no times, and a model that counts dates. Leave it out.")
        dataset, is_timed = _ending_at(bundle, dataset, query.end), True
    return Reading(dataset, is_timed, notes + dataset.notes, _doubts(content, dataset), takes_end)


def needs_end(bundle: Bundle, reading: Reading) -> bool:
    return not reading.is_timed and bundle.manifest.needs_time and not bundle.manifest.guesses_time


def understood(bundle: Bundle, reading: Reading) -> dict[str, Any]:
    dataset = reading.dataset
    return {
        "name": dataset.name,
        "columns": {role: dataset.columns.get(role, []) for role in ("time", "id", "value")},
        "covariates": [column.name for column in dataset.covariates],
        "step": str(dataset.clock.frequency),
        "timezone": dataset.clock.timezone,
        "takes_end": reading.takes_end,
        "needs_end": needs_end(bundle, reading),
        "series": [_described(bundle, dataset.clock, series) for series in dataset.series],
        "warnings": reading.doubts + _warnings(bundle, dataset),
        "notes": reading.notes,
    }


def _as_column(content: bytes) -> bytes | None:
    """To the reader, one line of numbers is a row of many series. A comma only parts them if nothing else does."""
    line = content.strip().removeprefix(b"[").removesuffix(b"]").strip()
    if b"\n" in line or b"\r" in line or line.count(b",") == 1 == len(line.split()) or len(line) > 2**20:
        return None
    parting = rb"[;\t]" if re.search(rb"[;\t]", line) else rb",? +" if b" " in line else b","
    cells = [cell.strip() for cell in re.split(parting, line.rstrip(b",;"))]
    if not any(cells) or not all(re.fullmatch(_CELL + b"?", cell, re.I) for cell in cells):
        return None
    return b"\n".join([b"value", *(cell or b"null" for cell in cells)])


def _doubts(content: bytes, dataset: Dataset) -> list[str]:
    lines = content[:1000].split()[:2]
    are_pairs = lines and all(re.fullmatch(rb"-?\d+,\d+", line) for line in lines)
    if not are_pairs or sum(map(len, dataset.columns.values())) != 2:
        return []
    return [f"{quoted(lines[0].decode())} was read as two numbers. If it is one, pass --decimal , to say so."]


def _dataset(bundle: Bundle, source: Source, options: ReadOptions) -> tuple[Dataset, bool]:
    if bundle.lacks_frequency and not bundle.design.covariates:  # with no training and no step, any file will do
        return read(source, options), False
    try:
        return read_for(bundle, source, options, lambda _: None), True
    except UndatedError:
        if bundle.design.covariates:  # they are matched to the series by time
            raise
    trained = bundle.read_plan
    plan = ReadPlan(decimal=trained.decimal, na=trained.na, sentinels=trained.sentinels, keep=trained.keep)
    static = bundle.design.static.columns if bundle.design.static else ()
    return read(source, options, ReadSchema(Clock(Frequency("step")), plan, static=static)), False


def _renamed(dataset: Dataset, name: str) -> Dataset:
    if len(dataset.series) > 1:
        raise InputError(f"series is for a file of one series, but this has {len(dataset.series):,}. Leave it out.")
    (series,) = dataset.series
    return replace(
        dataset,
        series=[replace(series, id=name)],
        covariates=[replace(column, tracks={name: column.tracks[series.id]}) for column in dataset.covariates],
        static={column: dict(zip([name], words.values(), strict=False)) for column, words in dataset.static.items()},
    )


def _ending_at(bundle: Bundle, dataset: Dataset, end: str) -> Dataset:
    try:
        tick = bundle.clock.tick_and_wall(end)[0]
    except InputError:
        raise InputError(f'end must be a time such as "2024-03-01T14:00", but got {quoted(end)}.') from None
    last = max(int(series.ticks()[-1]) for series in dataset.series)

    def dated(series: Series) -> Series:
        grid = Grid.through(bundle.clock.frequency, tick, bundle.hours(bundle.index(series.id)))
        return replace(series, grid=grid.starting_at(series.grid.origin - last))

    return replace(dataset, series=list(map(dated, dataset.series)), clock=bundle.clock)


def _described(bundle: Bundle, clock: Clock, series: Series) -> dict[str, Any]:
    values = series.values[: series.known_length]
    first, last = shown(clock, series.grid.ticks(np.array([0, len(values) - 1])))
    missing = int(np.isnan(values).sum())
    return {
        "id": series.id,
        "pooled": bundle.index(series.id) == bundle.unknown,
        "first": first,
        "last": last,
        "known": len(values) - missing,
        "missing": missing,
        "newest": values[-_NEWEST_SHOWN:].tolist(),
    }


def _warnings(bundle: Bundle, dataset: Dataset) -> list[str]:
    """What makes a forecast from this file poor, or rules one out."""
    warnings, fewest = [], bundle.rule.shortest_history
    lengths = {series.id: series.known_length for series in dataset.series}
    if short := [name for name, length in lengths.items() if length < fewest]:
        has = counted(max(lengths[name] for name in short), "value")
        warnings.append(f"Too short to forecast: {listed(short)}, with {has}. The model needs at least {fewest:,}.")
    if short := [name for name, length in lengths.items() if fewest <= length < bundle.lags]:
        has = "as few as " * (len(short) > 1) + counted(min(lengths[name] for name in short), "value")
        warnings.append(
            f"The history is short: {listed(short)}, with {has}. The model expects {bundle.lags:,} and has to "
            "make up the rest, so take the forecast as a rough guide."
        )
    if sparse := [one.id for one in dataset.series if np.isnan(one.values[: lengths[one.id]]).mean() > 0.4]:
        warnings.append(
            f"Many steps of {listed(sparse)} have no value. The model takes a value every "
            f"{dataset.clock.frequency}, so check that the file has that step."
        )
    return warnings
