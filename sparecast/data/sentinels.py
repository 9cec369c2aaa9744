"""Finds numbers such as -999 that stand for missing values, and leaves them out."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.errors import counted, listed
from sparecast.core.sentinels import could_be_sentinel, find_sentinels
from sparecast.data.observations import Observations, ObservedSeries


def without_sentinels(observations: Observations, trained_reading: dict[str, Any]) -> Observations:
    """The sentinels of a bundle's training data apply too. Those of the series go into `reading`, with `unmarked`,
    which gives for some ids the sentinels that their values come near, and that are therefore no sentinels to them."""
    notes = list(observations.notes)
    series, sentinels, unmarked = _cleaned(
        observations.series, trained_reading.get("marks", ()), trained_reading.get("unmarked", {}), None, notes
    )
    covariates, covariate_sentinels = {}, dict[str, list[float]]()
    for name, tracks in observations.covariates.items():
        trained = trained_reading.get("covariate_marks", {}).get(name, ())
        covariates[name], series_sentinels, _ = _cleaned(tracks, trained, {}, name, notes)
        if series_sentinels:
            covariate_sentinels |= {name: series_sentinels}
    to_remember = {"marks": sentinels, "unmarked": unmarked, "covariate_marks": covariate_sentinels}
    reading = observations.reading | {key: entry for key, entry in to_remember.items() if entry}
    return replace(observations, series=series, covariates=covariates, notes=notes, reading=reading)


def _cleaned(
    all_series: list[ObservedSeries],
    trained: Collection[float],
    unmarked: dict[str, list[float]],
    covariate: str | None,
    notes: list[str],
) -> tuple[list[ObservedSeries], list[float], dict[str, list[float]]]:
    own_sentinels = [find_sentinels(series.values) for series in all_series]
    if not (
        sentinels := sorted(
            {*trained, *(sentinel for series_sentinels in own_sentinels for sentinel in series_sentinels)}
        )
    ):
        return all_series, [], {}
    cleaned, near_a_sentinel, changed, seen, count = [], {}, [], set(), 0
    for series, series_sentinels in zip(all_series, own_sentinels, strict=True):
        others = series.values[~np.isin(series.values, sentinels)]
        applies = [
            sentinel for sentinel in sentinels if sentinel in series_sentinels or could_be_sentinel(sentinel, others)
        ]
        applies = [sentinel for sentinel in applies if sentinel not in unmarked.get(series.id, ())]
        if len(applies) < len(sentinels):
            near_a_sentinel[series.id] = [sentinel for sentinel in sentinels if sentinel not in applies]
        if (is_sentinel := np.isin(series.values, applies)).any():
            changed.append(covariate or series.id)
            seen |= set(np.unique(series.values[is_sentinel]).tolist())
            series = replace(series, values=np.where(is_sentinel, np.nan, series.values))
            count = count + int(is_sentinel.sum())
        cleaned.append(series)
    if count:
        shown = ", ".join(f"{sentinel:.10g}" for sentinel in sorted(seen))
        notes.append(
            f"Took {shown} to mark a missing value, as no other is near: "
            f"{counted(count, 'value')} of {listed(dict.fromkeys(changed))}. --keep marks reads them as numbers."
        )
    return cleaned, sentinels, near_a_sentinel
