"""Finds numbers such as -999 that stand for missing values, and leaves them out."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.errors import counted, listed
from sparecast.core.read_plan import ReadPlan
from sparecast.core.sentinels import USUAL_SENTINELS, find_sentinels, is_far_from
from sparecast.data.observations import Observations

_USUAL = np.array(sorted(USUAL_SENTINELS))


def without_sentinels(observations: Observations, trained: ReadPlan) -> Observations:
    """The sentinels of a bundle's training data apply too. All go into the read plan."""
    notes = list(observations.notes)
    values, sentinels, exempt = _cleaned(observations, trained.sentinels, trained.exempt, None, notes)
    covariates, covariate_sentinels = {}, dict[str, tuple[float, ...]]()
    for name in observations.covariates:
        known = trained.covariate_sentinels.get(name, ())
        (covariates[name],), found, _ = _cleaned(observations.of_covariate(name), known, {}, name, notes)
        covariate_sentinels |= {name: found} if found else {}
    plan = replace(observations.read_plan, sentinels=sentinels, exempt=exempt, covariate_sentinels=covariate_sentinels)
    return replace(observations, values=values, covariates=covariates, notes=notes, read_plan=plan)


def _cleaned(
    observations: Observations,
    trained: Collection[float],
    exempt: Mapping[str, Collection[float]],
    covariate: str | None,
    notes: list[str],
) -> tuple[list[Floats], tuple[float, ...], dict[str, tuple[float, ...]]]:
    """The columns, all sentinels, and for some ids those that are ordinary values to them."""
    own = [_own_sentinels(observations, values) for values in observations.values]
    if not (
        sentinels := tuple(
            sorted({*trained, *(one for by_group in own for found in by_group.values() for one in found)})
        )
    ):
        return observations.values, (), {}
    columns, near, changed, seen, edges = (
        [],
        dict[str, tuple[float, ...]](),
        list[str](),
        list[Floats](),
        observations.edges,
    )
    for at, values in enumerate(observations.values):
        ids, is_missing = observations.ids[at :: len(own)], np.zeros(len(values), bool)
        lowest, highest = _extremes(np.where(np.isin(values, sentinels), np.nan, values), edges)
        for sentinel in sentinels:
            applies = is_far_from(sentinel, highest if sentinel > 0 else lowest)
            applies[[group for group, found in own[at].items() if sentinel in found]] = True
            applies &= [sentinel not in exempt.get(series, ()) for series in ids] if exempt else True
            near |= {ids[group]: (*near.get(ids[group], ()), sentinel) for group in np.flatnonzero(~applies).tolist()}
            is_missing |= (values == sentinel) & applies.repeat(np.diff(edges))
        changed += [covariate or ids[group] for group in np.flatnonzero(np.logical_or.reduceat(is_missing, edges[:-1]))]
        seen.append(values[is_missing])
        columns.append(np.where(is_missing, np.nan, values) if is_missing.any() else values)
    if changed:
        shown = ", ".join(f"{sentinel:.10g}" for sentinel in np.unique(np.concatenate(seen)))
        notes.append(
            f"Took {shown} to mark a missing value, as no other is near: {counted(sum(map(len, seen)), 'value')} of "
            f"{listed(dict.fromkeys(changed))}. --keep marks reads them as numbers."
        )
    return columns, sentinels, near


def _extremes(values: Floats, edges: Ints) -> tuple[Floats, Floats]:
    return np.fmin.reduceat(values, edges[:-1]), np.fmax.reduceat(values, edges[:-1])


def _own_sentinels(observations: Observations, values: Floats) -> dict[int, list[float]]:
    """By group. Only one whose lowest or highest value is a usual sentinel is looked at."""
    extremes = np.array(_extremes(values, observations.edges))
    is_usual: Bools = (_USUAL.take(np.searchsorted(_USUAL, extremes), mode="clip") == extremes).any(axis=0)
    return {group: find_sentinels(values[observations.rows(group)]) for group in np.flatnonzero(is_usual).tolist()}
