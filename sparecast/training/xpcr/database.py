"""The property database: a CSV file with a row for each candidate on each data set."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.errors import InputError, listed, quoted
from sparecast.data.formats.spreadsheet_text import escape
from sparecast.training.property_weights import PROPERTIES
from sparecast.training.xpcr.meta_features import COUNTS, META_FEATURES
from sparecast.training.xpcr.scoring import index_values

SHIPPED = Path(__file__).with_name("runs.csv")
_TEXTS = ("group", "variant", "checksum", "hardware", "forecast_energy", "model")
COLUMNS = (*_TEXTS, *PROPERTIES, *META_FEATURES)
_REMEDY = "Pass a file that `sparecast measure` wrote."

Record = dict[str, Any]


@dataclass(frozen=True)
class Runs:
    """Data sets with their `features` [sets, k], and each candidate's `values` [sets, candidates, properties].

    A data set and its subsamples share one of the `groups`.
    """

    candidates: list[str]
    groups: list[str]
    features: Floats
    values: Floats
    left_out: int = 0

    @classmethod
    def of(cls, records: list[Record], candidates: list[str]) -> Self:
        """Index values compare runs on one data set and one machine, so a set that lacks a candidate is left out."""
        sets: dict[tuple[Any, ...], dict[str, Record]] = {}
        for record in records:
            sets.setdefault((record["checksum"], record["hardware"]), {})[record["model"]] = record
        complete = [
            [by_model[name] for name in candidates] for by_model in sets.values() if by_model.keys() >= set(candidates)
        ]
        return cls(
            candidates,
            [first["group"] for first, *_ in complete],
            np.array([feature_row(first) for first, *_ in complete]),
            np.array([[[record[name] for name in PROPERTIES] for record in set_records] for set_records in complete]),
            len(sets) - len(complete),
        )

    @cached_property
    def index(self) -> Floats:
        return np.array([index_values(set_values) for set_values in self.values])

    def subset(self, sets: Sequence[int]) -> "Runs":
        return Runs(self.candidates, [self.groups[at] for at in sets], self.features[sets], self.values[sets])


def feature_row(features: Record) -> Floats:
    row = np.array([features[name] for name in META_FEATURES], dtype=np.float64)
    return np.concatenate([np.log10(np.maximum(row[:COUNTS], 1)), row[COUNTS:]])


def read_records(path: str | os.PathLike[str]) -> list[Record]:
    try:
        text = Path(path).expanduser().read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read the database {path}: {error.strerror}. {_REMEDY}") from None
    # A spreadsheet may have saved it with semicolons and decimal commas.
    rows = csv.DictReader(io.StringIO(text), delimiter=";" if ";" in text.partition("\n")[0] else ",")
    try:
        if absent := [name for name in COLUMNS if name not in (rows.fieldnames or ())]:
            raise InputError(f"{path} is not a property database, as it has no column {listed(absent, 3)}. {_REMEDY}")
        return [_record(row, f"{path}, line {rows.line_num}") for row in rows if any(row.values())]
    except csv.Error as error:
        raise InputError(f"{path}, line {rows.line_num}: {error}. {_REMEDY}") from None


def _record(row: dict[str, str], place: str) -> Record:
    record: Record = dict(row)
    for name in (*PROPERTIES, *META_FEATURES):
        try:
            number = record[name] = float("nan" if row[name] == "" else row[name].replace(",", "."))
            valid = not number < 0 if name in PROPERTIES else abs(number) < 1e30
        except (AttributeError, ValueError):
            valid = False
        if not valid or None in row:
            raise InputError(
                f'{place}: {quoted(row[name] or "")} does not fit column "{name}". Mend or delete the line.'
            )
    return record


def append_records(path: Path, records: list[Record]) -> None:
    """All are added or none, so that a run can be stopped at any moment."""
    earlier = read_records(path) if path.exists() else []
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys([*COLUMNS, *(earlier[0] if earlier else ())])), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in record.items()} for record in earlier + records)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_text(text.getvalue(), encoding="utf-8", errors="backslashreplace")
    draft.replace(path)


def _cell(value: str | float | None) -> str | float:
    if isinstance(value, str):
        return escape(value)
    return "" if value is None or value != value else int(value) if float(value).is_integer() else float(f"{value:.5g}")
