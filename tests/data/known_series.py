"""Compare what was read with the series that a file was written from."""

import io

import numpy as np
import openpyxl
import pandas as pd


def workbook(sheets):
    """The bytes of an xlsx file, from the rows of each sheet by its name."""
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(content)
    return content.getvalue()


def known_values(dataset, series):
    """The known values of a series, by their times as the user sees them."""
    return pd.Series(series.values, dataset.clock.format(series.ticks())).dropna()


def difference(dataset, truth, ids="equal"):
    """How `dataset` differs from `truth`, a frame with a column for each series; empty if it does not.

    With `ids` of "equal", an id must be its column's name. With "contain" it must hold that name, and with "any" the
    values alone match a series. Years may be read as steps or as dates, and other steps may be counted from 0.
    """
    if len(dataset.series) != truth.shape[1]:
        return f"{len(dataset.series)} series for {truth.shape[1]}: {[series.id for series in dataset.series[:8]]}"
    found = {series.id: known_values(dataset, series) for series in dataset.series}
    for name, column in truth.items():
        named = [id_ for id_ in found if {"equal": id_ == name, "contain": name in id_, "any": True}[ids]]
        if not named:
            return f"no series {name!r} among {list(found)[:8]}"
        faults = {id_: _fault(found[id_], column, dataset.clock.counts_steps) for id_ in named}
        if all(faults.values()):
            return f"{named[0]!r} is not {name!r}: {faults[named[0]]}"
        del found[min(faults, key=faults.get)]
    return ""


def _fault(found, column, counts_steps):
    true = column.dropna()
    if len(found) != len(true):
        return f"{len(found)} values for {len(true)}"
    if (wrong := ~np.isclose(found.to_numpy(), true.to_numpy(float), rtol=1e-12, atol=1e-9)).any():
        return f"{found.iloc[wrong.argmax()]} for {true.iloc[wrong.argmax()]} at {true.index[wrong.argmax()]}"
    if not _same_times(found.index, true.index, column.index[0], counts_steps):
        return f"times {found.index[0]} to {found.index[-1]} for {true.index[0]} to {true.index[-1]}"
    return ""


def _same_times(texts, times, first, counts_steps):
    if isinstance(times, pd.DatetimeIndex):
        return not counts_steps and list(map(pd.Timestamp, texts)) == list(times)
    if first > 1000:
        return [int(text if counts_steps else text[:4]) for text in texts] == list(times)
    return counts_steps and list(map(int, texts)) in (list(times), list(times - first))
