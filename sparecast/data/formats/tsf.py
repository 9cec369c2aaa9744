"""Reads the .tsf format of the Monash forecasting archive."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.clock import Frequency, Grid
from sparecast.core.clock.zones import EPOCH, MICROSECOND
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.errors import DataError, InputError, quoted
from sparecast.core.sentinels import numbers_among
from sparecast.data.observations import Observations, Stamps
from sparecast.data.options import ReadOptions

IS_TSF = re.compile(rb"(?:\s*#[^\r\n]*[\r\n])*\s*@(?:relation|attribute|frequency)\s")
_SEASONS = {"half_hourly": 48, "hourly": 24, "daily": 7, "weekly": 52, "monthly": 12, "quarterly": 4}


def read_tsf(text: str, name: str, options: ReadOptions) -> Observations:
    if options.time or options.id or options.value:
        raise DataError(f"{name} is a .tsf file, which has no columns to choose. Drop --time, --id and --value.")
    attributes: list[str] = []
    declared = None
    lines = enumerate(re.split(r"\r\n|\n|\r", text), 1)
    for _, line in lines:
        words = line.lower().split()
        if words[:1] == ["@attribute"]:
            attributes.append(words[-1])
        elif words[:1] == ["@frequency"]:
            declared = words[-1]
        elif words == ["@data"]:
            break
    else:
        raise DataError(f"{name} has no @data line, so it is not a whole .tsf file. Get the file again.")
    dated = "date" in attributes
    frequency = _frequency(declared, name) if dated else Frequency("step")

    observed: dict[str, Floats] = {}
    times, line_numbers, ends = [], [], [0]
    for number, line in lines:
        if not line.strip() or line.startswith("#"):
            continue
        place = f"{name}, line {number}"
        *fields, values_text = line.strip().split(":")
        if len(fields) != len(attributes):
            raise DataError(
                f'{place}: expected {len(attributes)} attributes before the values, separated by ":", but found '
                f"{len(fields)}. Make the line match the @attribute lines."
            )
        series = fields[attributes.index("string")] if "string" in attributes else f"T{len(observed) + 1}"
        if series in observed:
            raise DataError(f"{place}: series {quoted(series)} appears twice. Give each line its own name.")
        values = _values(values_text, options.na, place)
        start = _start(fields[attributes.index("date")], place) if dated else 0
        times.append(Grid.through(frequency, start).ticks(np.arange(len(values))))
        observed[series] = values
        line_numbers.append(number)
        ends.append(ends[-1] + len(values))
    if not observed:
        raise DataError(f"{name} has no series after its @data line. Get the file again.")
    return Observations(
        name,
        Stamps(np.concatenate(times), steps=not dated),
        list(observed),
        np.array(ends),
        list(observed),
        [np.concatenate(list(observed.values()))],
        place=lambda row: f"{name}, line {line_numbers[np.searchsorted(ends, row, side='right') - 1]}",
        frequency=frequency,
        season=None if dated else _SEASONS.get(declared or ""),
    )


def _frequency(declared: str | None, name: str) -> Frequency:
    try:
        return Frequency.parse(declared)
    except InputError:
        raise DataError(f'{name} has dates but no known @frequency. Add a line such as "@frequency daily".') from None


def _start(text: str, place: str) -> int:
    try:
        return (datetime.strptime(text, "%Y-%m-%d %H-%M-%S") - EPOCH) // MICROSECOND
    except ValueError:
        raise DataError(f'{place}: {quoted(text)} is not a date. Write it as "2020-01-31 00-00-00".') from None


def _values(text: str, na: Sequence[str], place: str) -> Floats:
    cells = text.replace("?", "nan").split(",")
    try:
        values = np.array(["nan" if cell in na else cell for cell in cells] if na else cells, dtype=np.float64)
    except ValueError as error:
        culprit = quoted(str(error).partition(": ")[2].strip("'"))
        raise DataError(f'{place}: {culprit} is not a number. Write a missing value as "?".') from None
    if (np.abs(values) > LARGEST_VALUE).any():
        raise DataError(f'{place}: a value is infinite or beyond {LARGEST_VALUE:g}. Write a missing value as "?".')
    return np.where(np.isin(values, numbers_among(na)), np.nan, values) if na else values
