"""Finds numbers such as -999 that stand for missing values, and leaves them out."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sparecast.core.errors import counted, listed
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import could_be_sentinel, find_sentinels
from sparecast.data.observations import Observations, ObservedSeries


def without_sentinels(observations: Observations, trained: ReadPlan) -> Observations:
    """The sentinels of a bundle's training data apply too. All go into the read plan."""
    notes = list(observations.notes)
    series, sentinels, exempt = _cleaned(observations.series, trained.sentinels, trained.exempt, None, notes)
    covariates, covariate_sentinels = {}, {}
    for name, tracks in observations.covariates.items():
        covariates[name], found, _ = _cleaned(tracks, trained.covariate_sentinels.get(name, ()), {}, name, notes)
        if found:
            covariate_sentinels[name] = tuple(found)
    plan = replace(
        observations.read_plan, sentinels=tuple(sentinels), exempt=exempt, covariate_sentinels=covariate_sentinels
    )
    return replace(observations, series=series, covariates=covariates, notes=notes, read_plan=plan)


def _cleaned(
    all_series: list[ObservedSeries],
    trained: Collection[float],
    exempt: Mapping[str, Collection[float]],
    covariate: str | None,
    notes: list[str],
) -> tuple[list[ObservedSeries], list[float], dict[str, tuple[float, ...]]]:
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
        applies = [sentinel for sentinel in applies if sentinel not in exempt.get(series.id, ())]
        if len(applies) < len(sentinels):
            near_a_sentinel[series.id] = tuple(sentinel for sentinel in sentinels if sentinel not in applies)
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
