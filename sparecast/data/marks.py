"""Finds numbers such as -999 that stand for missing values, and leaves them out."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.errors import counted, listed
from sparecast.core.marks import could_be_mark, find_marks
from sparecast.data.observations import Observations, ObservedSeries


def without_marks(observations: Observations, trained_reading: dict[str, Any]) -> Observations:
    """The marks of a bundle's training data apply too. Those of the series go into `reading`, with `unmarked`, which
    gives for some ids the marks that their values come near, and that are therefore no marks to them."""
    notes = list(observations.notes)
    series, marks, unmarked = _cleaned(
        observations.series, trained_reading.get("marks", ()), trained_reading.get("unmarked", {}), None, notes
    )
    covariates, covariate_marks = {}, dict[str, list[float]]()
    for name, tracks in observations.covariates.items():
        trained = trained_reading.get("covariate_marks", {}).get(name, ())
        covariates[name], series_marks, _ = _cleaned(tracks, trained, {}, name, notes)
        if series_marks:
            covariate_marks |= {name: series_marks}
    to_remember = {"marks": marks, "unmarked": unmarked, "covariate_marks": covariate_marks}
    reading = observations.reading | {key: entry for key, entry in to_remember.items() if entry}
    return replace(observations, series=series, covariates=covariates, notes=notes, reading=reading)


def _cleaned(
    all_series: list[ObservedSeries],
    trained: Collection[float],
    unmarked: dict[str, list[float]],
    covariate: str | None,
    notes: list[str],
) -> tuple[list[ObservedSeries], list[float], dict[str, list[float]]]:
    own_marks = [find_marks(series.values) for series in all_series]
    if not (marks := sorted({*trained, *(mark for series_marks in own_marks for mark in series_marks)})):
        return all_series, [], {}
    cleaned, near_a_mark, changed, seen, count = [], {}, [], set(), 0
    for series, series_marks in zip(all_series, own_marks, strict=True):
        others = series.values[~np.isin(series.values, marks)]
        applies = [mark for mark in marks if mark in series_marks or could_be_mark(mark, others)]
        applies = [mark for mark in applies if mark not in unmarked.get(series.id, ())]
        if len(applies) < len(marks):
            near_a_mark[series.id] = [mark for mark in marks if mark not in applies]
        if (marked := np.isin(series.values, applies)).any():
            changed.append(covariate or series.id)
            seen |= set(np.unique(series.values[marked]).tolist())
            series = replace(series, values=np.where(marked, np.nan, series.values))
            count = count + int(marked.sum())
        cleaned.append(series)
    if count:
        notes.append(
            f"Took {', '.join(f'{mark:.10g}' for mark in sorted(seen))} to mark a missing value, as no other is near: "
            f"{counted(count, 'value')} of {listed(dict.fromkeys(changed))}. --keep marks reads them as numbers."
        )
    return cleaned, marks, near_a_mark
