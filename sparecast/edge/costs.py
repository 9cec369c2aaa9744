"""What a forecast costs on each route, in a few calls, and the share of deep ones that a time or an energy pays for."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import perf_counter, process_time
from typing import NamedTuple

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, Policy
from sparecast.core.cost import Cost
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.rows import RawRows
from sparecast.edge.energy.meters import NoSensorError, find_meter
from sparecast.edge.energy.per_call import DEFAULT_WATTS, joules_per_call
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.turns import Turns

_ROUNDS, _ROUND_SECONDS, _METER_SECONDS = 3, 0.005, 0.3

Call = Callable[[], object]


class RouteCalls(NamedTuple):
    """One forecast each. `between` is what a stream does between deep calls, which may be to carry the last one."""

    cheap: Call
    between: Call
    deep: Call


def made_up_rows(bundle: Bundle, count: int) -> RawRows:
    """Random windows at each series' usual level and spread."""
    rng = np.random.default_rng(0)
    series = rng.integers(max(bundle.unknown, 1), size=count)
    center, spread = (bundle.usual[series] if bundle.unknown else np.ones((count, 2))).T
    histories = center[:, None] + (spread * rng.lognormal(0, 0.7, count))[:, None] * rng.normal(
        size=(count, bundle.context)
    )
    walls = bundle.clock.walls(bundle.grid(0).ticks(rng.integers(400, size=count)))
    covariates = bundle.design.widened(scaler_from(bundle.arrays).center[series])
    return RawRows(histories, series, walls / bundle.ticks_per_second, covariates)


def route_calls(pipeline: Pipeline, raw: RawRows) -> RouteCalls:
    """For the first of the `raw` rows."""
    row = raw.history[0], int(raw.series[0]), float(raw.time[0]), raw.covariates[0] if raw.covariates.size else None
    cheap, deep = (
        partial(pipeline.with_policy(policy).forecast_one, *row, pipeline.wanted())
        for policy in (Policy(0.0), Policy(1.0, force=pipeline.bundle.routes.index(DEEP)))
    )
    if not pipeline.bundle.manifest.has_costly_deep_model:
        return RouteCalls(cheap, cheap, deep)
    stream, first = (
        partial(pipeline.with_policy(Policy(0.01)).forecast_one, *row, pipeline.wanted()),
        Turns.one(1.0, None),
    )
    stream(turns=first)
    return RouteCalls(cheap, lambda: stream(turns=Turns.one(0.0, None, 0, first.calls[0], observed=False)), deep)


def seconds_per_call(call: Call, clock: Callable[[], float] = perf_counter) -> float:
    """The median of a few short rounds."""
    rounds = []
    for _ in range(_ROUNDS):
        count, start, end = 0, clock(), perf_counter() + _ROUND_SECONDS
        while not count or perf_counter() < end:
            call()
            count += 1
        rounds.append((clock() - start) / count or _ROUND_SECONDS / count)  # some systems count CPU time coarsely
    return float(np.median(rounds))


def share_for(pipeline: Pipeline, cost: Cost) -> float:
    """The share of deep forecasts at which the mean one has this `cost` on this machine, with a full context."""
    if DEEP not in pipeline.bundle.routes:
        return 0.0
    calls = route_calls(pipeline, made_up_rows(pipeline.bundle, 1))[1:]
    between, deep = _joules(calls) if cost.is_energy else [seconds_per_call(call, perf_counter) for call in calls]
    if cost.amount < between:
        least = f"{between * 1e6:.3g} u{'J' if cost.is_energy else 's'}"
        logging.getLogger("sparecast").warning(
            "The deep budget is 0 here, as even with no deep call a forecast takes %s.", least
        )
    return 1.0 if deep <= cost.amount else max(cost.amount - between, 0.0) / max(deep - between, 1e-12)


def _joules(calls: tuple[Call, ...]) -> list[float]:
    """From a sensor, or else estimated from the CPU time."""
    with suppress(NoSensorError):
        meter = find_meter()
        return [joules_per_call(meter, call, _METER_SECONDS, 2)[0] for call in calls]
    return [seconds_per_call(call, process_time) * DEFAULT_WATTS for call in calls]
