"""Adds regions as new values come: after a drift in their mean, at a fixed interval, or at once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.tree_pool import TreePool
from sparecast.methods.tsms.competence import RegionSettings, Segment, find_regions, ranked_models

_BLOCK = 1024


def enrich(pool: TreePool, scaled: Floats, start: int, settings: RegionSettings) -> TreePool:
    """Add the regions of the values from `start` on. At the cap the oldest go, but never more than half at once."""
    old, fresh = pool.regions, scaled[start:]
    if np.isnan(fresh).all():
        return pool
    room = max(settings.most - len(old), (settings.most + 1) // 2)
    update = 1 + int(old.update.max(initial=0))
    segment = Segment(scaled, start, settings.lags)
    regions = (find_regions(pool, segment, settings, room, update) + old).distinct()[: settings.most]
    if not len(regions) and len(segment.targets):
        pool = replace(pool, fallback=ranked_models(pool, segment)[0])
    span = max(pool.span, float(np.nanmax(fresh) - np.nanmin(fresh)))
    return replace(pool, regions=regions, mean=float(np.nanmean(fresh, dtype=np.float64)), span=span)


def next_drift(pool: TreePool, scaled: Floats, start: int, sigma: float) -> int | None:
    """The end of the first segment from `start` whose mean is further from the pool's than Hoeffding's bound."""
    length = _BLOCK
    while True:  # the segment doubles, so that many early drifts do not each cost a pass over all that is left
        fresh = scaled[start : start + length].astype(np.float64)
        count = np.cumsum(~np.isnan(fresh))
        moved = (
            np.abs(np.nancumsum(fresh - pool.mean)) > pool.span * np.sqrt(count * np.log(2 / sigma) / 2) + 1e-6 * count
        )
        if moved.any():
            return start + int(moved.argmax()) + 1
        if start + length >= len(scaled):
            return None
        length *= 2


def updates(
    pool: TreePool, values: Floats, start: int, settings: RegionSettings, variant: str, every: int = 1
) -> Iterator[tuple[int, TreePool]]:
    """Each pool that the raw `values` from `start` on lead to, with how many of the values it has seen."""
    scaled = pool.scaled(values)
    while variant != "static":
        end = next_drift(pool, scaled, start, settings.sigma) if variant == "drift" else start + every
        if end is not None and variant == "drift":
            end = max(end, start + settings.chunk)  # an early alarm waits for a whole chunk to learn from
        if end is None or end > len(values):
            return
        pool, start = enrich(pool, scaled[:end], start, settings), end
        yield end, pool


def replay(
    pool: TreePool,
    values: Floats,
    ends: Ints,
    windows: Floats,
    horizon: int,
    settings: RegionSettings,
    variant: str,
    every: int,
) -> tuple[Floats, Ints, int]:
    """The forecasts from the raw `windows` that end at `ends`, their kinds of model, and how many updates there were.

    A forecast uses only the regions of values up to its window's end.
    """
    forecast = np.empty((len(ends), horizon))
    kinds = np.empty(len(ends), dtype=np.int64)

    def answer(rows: slice) -> None:
        kinds[rows] = pool.choose(pool.scaled(windows[rows]))
        forecast[rows] = pool.forecast(windows[rows], kinds[rows], horizon)

    first = count = 0
    for seen, updated_pool in updates(pool, values[: ends[-1] + 1], int(ends[0]) + 1, settings, variant, every):
        last = int(np.searchsorted(ends, seen - 1))
        answer(slice(first, last))
        pool, first, count = updated_pool, last, count + 1
    answer(slice(first, None))
    return forecast, kinds, count
