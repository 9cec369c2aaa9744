"""Measures what a bundle costs on this machine, through the public interface."""

import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import ARRAYS_FILE, GRAPH_FILE
from sparecast.core.contract import CARRIED, DEEP
from sparecast.core.errors import InputError
from sparecast.core.rows import RawRows
from sparecast.edge.costs import route_calls
from sparecast.edge.energy.meters import Meter, NoSensorError, find_meter
from sparecast.edge.energy.per_call import DEFAULT_WATTS, joules_per_call
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.loading import open_pipeline
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.profiling.calls import ROWS, Calls

MIX, CHEAP = "model", "cheap"
_SINGLE, _BATCH = "single", "batch"
_ROUNDS, _ENERGY_REPEATS = 10, 3
_FEW_ROUNDS, _FEW_ROWS = 3, 4  # for a costly deep model

Key = tuple[str, str]  # a route, and whether it is called for a single row or a batch


class Job(NamedTuple):
    """Each of the `calls` makes so many forecasts as `rows` says."""

    calls: Sequence[Callable[[], object]]
    rows: int = 1

    def run(self) -> None:
        for call in self.calls:
            call()


def profile(
    path: str,
    calls_for: Callable[[Pipeline], Calls],
    progress: Callable[[str], None],
    deep_budget: float | str | None = None,
    watts: float = DEFAULT_WATTS,
    seconds: float = 2.0,
    meter: Callable[[], Meter] = find_meter,
    opener: Callable[[], Bundle] | None = None,
) -> dict[str, Any]:
    """`seconds` is the total time spent measuring latency, and also the length of each round of measuring energy.

    An `opener` gives the bundle, if that is not just the folder at `path`.
    """
    if not 0 < watts < 1e6 or not 0 < seconds <= 3600:
        raise InputError("--watts must be above 0, and --seconds above 0 and at most 3600.")
    start = time.perf_counter()
    pipeline = open_pipeline(bundle := opener() if opener else Bundle.read(path), deep_budget)
    footprint = {"load_ms": (time.perf_counter() - start) * 1e3, "memory_mb": _resident_megabytes()}
    footprint["size_bytes"] = sum(len(bundle.files()[name]) for name in (GRAPH_FILE, ARRAYS_FILE)) + len(
        bundle.pretrained_graph
    )

    calls = calls_for(pipeline)
    jobs = _jobs(pipeline, calls)
    figures = _time(jobs, seconds, _FEW_ROUNDS if pipeline.carrier else _ROUNDS)
    energy = _add_energy(figures, jobs, meter, watts, seconds, progress)
    if pipeline.carrier:
        mix = {CARRIED: 1 - pipeline.policy.budget, DEEP: pipeline.policy.budget}
        for size, between in ((_SINGLE, CARRIED), (_BATCH, CHEAP)):
            figures[MIX, size] = _mixed(figures[between, size], figures[DEEP, size], pipeline.policy.budget)
    else:
        histories, ids, times = calls.arguments(bundle)
        taken = (
            ArrayForecaster(pipeline)
            .forecast_many(histories, ids, times, covariates=bundle.design.by_name(calls.covariates))
            .routes
        )
        mix = {route: taken.count(route) / ROWS for route in bundle.routes}
    names = dict.fromkeys(name for name, _ in figures)
    routes = {name: figures[name, _SINGLE] | {"batch": figures.get((name, _BATCH))} for name in names}
    saving = None
    if DEEP in bundle.routes:
        saving = {
            size: {
                key: 1 - figures[MIX, size][field] / figures[DEEP, size][field]
                for key, field in (("time", "mean_us"), ("energy", "energy_uj"))
            }
            for size in (_SINGLE, _BATCH)
        }
    results = {
        "bundle": path,
        "engine": pipeline.choice.described(),
        "calls": calls.source,
        "routes": routes,
        "mix": mix,
        "saving": saving,
        "energy": energy,
    }
    return results | footprint | {"parameters": dict(bundle.manifest.parameters)}


def _jobs(pipeline: Pipeline, calls: Calls) -> dict[Key, Job]:
    bundle, design = pipeline.bundle, pipeline.bundle.design
    histories, ids, times = calls.arguments(bundle)
    pipelines = {route: Pipeline(bundle, route=route) for route in bundle.routes}
    pipelines |= {CHEAP: Pipeline(bundle, deep_budget=0)} if DEEP in pipelines else {}
    pipelines |= {} if pipeline.carrier else {MIX: pipeline}
    rows = list(zip(histories, ids, times.tolist(), map(design.by_name, calls.covariates), strict=True))
    jobs = {}
    for name, one in pipelines.items():
        model, count = ArrayForecaster(one), ROWS if not pipeline.carrier else _FEW_ROWS if name == DEEP else ROWS // 10
        covariates = design.by_name(calls.covariates[:count])
        jobs[name, _SINGLE] = Job([partial(model.forecast, *row[:3], covariates=row[3]) for row in rows[:count]])
        batch = partial(model.forecast_many, histories[:count], ids[:count], times[:count], covariates=covariates)
        jobs[name, _BATCH] = Job([batch], count)
    if pipeline.carrier:
        raw = RawRows(histories, bundle.indices_of(ids), calls.walls / bundle.ticks_per_second, calls.covariates)
        jobs[CARRIED, _SINGLE] = Job([route_calls(pipeline, raw).between])
    return jobs


def _mixed(between: dict[str, Any], deep: dict[str, Any], share: float) -> dict[str, Any]:
    """A mix with a costly deep model is worked out from its two routes, as timing it would take minutes."""
    means = {key: between[key] + share * (deep[key] - between[key]) for key in ("mean_us", "cpu_us", "energy_uj")}
    ranks = {key: (deep if share > rest else between)[key] for key, rest in (("p50_us", 0.5), ("p99_us", 0.01))}
    return between | means | ranks | {"per_second": 1e6 / means["mean_us"], "energy_spread_uj": None}


def _time(jobs: dict[Key, Job], seconds: float, count: int) -> dict[Key, dict[str, Any]]:
    """Jobs take turns, so that a noisy moment does not fall on one alone. Means are those of the median round."""
    rounds: dict[Key, list[tuple[list[int], int]]] = {key: [] for key in jobs}
    for _ in range(count + 1):
        for key, job in jobs.items():
            durations: list[int] = []
            end = time.perf_counter() + seconds / count / len(jobs)
            cpu = time.process_time_ns()
            while not durations or time.perf_counter() < end:
                for call in job.calls:
                    start = time.perf_counter_ns()
                    call()
                    durations.append(time.perf_counter_ns() - start)
            rounds[key].append((durations, time.process_time_ns() - cpu))
    figures = {}
    for key, (_warm_up, *timed_rounds) in rounds.items():
        to_us = 1e-3 / jobs[key].rows
        p50, p99 = np.percentile(np.concatenate([durations for durations, _ in timed_rounds]), [50, 99]) * to_us
        mean = float(np.median([np.mean(durations) for durations, _ in timed_rounds])) * to_us
        cpu_us = float(np.median([cpu / len(durations) for durations, cpu in timed_rounds])) * to_us or mean
        figures[key] = {
            "p50_us": float(p50),
            "p99_us": float(p99),
            "mean_us": mean,
            "per_second": 1e6 / mean,
            "cpu_us": cpu_us,
        } | ({"rows": jobs[key].rows} if key[1] == _BATCH else {})
    return figures


def _add_energy(
    figures: dict[Key, dict[str, Any]],
    jobs: dict[Key, Job],
    find: Callable[[], Meter],
    watts: float,
    seconds: float,
    progress: Callable[[str], None],
) -> dict[str, Any]:
    """All figures are measured, or all are estimated."""
    try:
        meter = find()
        progress(f"Measuring energy with {meter.source}, for about {2 * seconds * _ENERGY_REPEATS * len(jobs):.0f} s")
        for key, job in jobs.items():
            mean, spread = joules_per_call(meter, job.run, seconds, _ENERGY_REPEATS)
            figures[key] |= {
                "energy_uj": mean * 1e6 / (job.rows * len(job.calls)),
                "energy_spread_uj": spread * 1e6 / (job.rows * len(job.calls)),
                "energy_kind": "measured",
            }
    except NoSensorError as reason:
        for job_figures in figures.values():
            job_figures |= {
                "energy_uj": job_figures["cpu_us"] * watts,
                "energy_spread_uj": None,
                "energy_kind": "estimated",
            }
        return {"kind": "estimated", "source": f"CPU time x {watts:g} W", "reason": str(reason)}
    return {"kind": "measured", "source": f"{meter.source}, less idle", "reason": None}


def _resident_megabytes() -> float | None:
    with suppress(OSError):
        if match := re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(match[1]) * 1024 / 1e6
    return None
