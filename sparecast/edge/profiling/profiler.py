"""Measures what a bundle costs on this machine, through the public interface."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import ARRAYS_FILE, GRAPH_FILE
from sparecast.core.contract import DEEP
from sparecast.core.errors import InputError
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.profiling.calls import ROWS, Calls
from sparecast.edge.profiling.energy import DEFAULT_WATTS, joules_per_call
from sparecast.edge.profiling.meters import Meter, NoSensorError, find_meter

MIX, CHEAP = "model", "cheap"
_ROUNDS, _ENERGY_REPEATS = 10, 3

Job = list[Callable[[], object]]


def profile(
    path: str,
    calls_for: Callable[[Pipeline], Calls],
    progress: Callable[[str], None],
    deep_budget: float | None = None,
    watts: float = DEFAULT_WATTS,
    seconds: float = 2.0,
    meter: Callable[[], Meter] = find_meter,
) -> dict[str, Any]:
    """`seconds` is the total time spent measuring latency, and also the length of each round of measuring energy."""
    if not 0 < watts < 1e6 or not 0 < seconds <= 3600:
        raise InputError("--watts must be above 0, and --seconds above 0 and at most 3600.")
    start = time.perf_counter()
    pipeline = Pipeline(bundle := Bundle.read(path), deep_budget)
    footprint = {"load_ms": (time.perf_counter() - start) * 1e3, "memory_mb": _resident_megabytes()}
    footprint["size_bytes"] = sum(len(bundle.files()[name]) for name in (GRAPH_FILE, ARRAYS_FILE))

    calls = calls_for(pipeline)
    histories, ids, times = calls.arguments(bundle)
    models = {route: ArrayForecaster(Pipeline(bundle, route=route)) for route in bundle.routes}
    if DEEP in models:
        models[CHEAP] = ArrayForecaster(Pipeline(bundle, deep_budget=0))
    models[MIX] = ArrayForecaster(pipeline)
    rows = list(zip(histories, ids, times.tolist(), map(bundle.design.by_name, calls.covariates), strict=True))
    covariates = bundle.design.by_name(calls.covariates)
    jobs: dict[tuple[str, int], Job] = {}
    for name, model in models.items():
        jobs[name, 1] = [partial(model.forecast, *row[:3], covariates=row[3]) for row in rows]
        jobs[name, ROWS] = [partial(model.forecast_many, histories, ids, times, covariates=covariates)]
    figures = _time(jobs, seconds)
    energy = _add_energy(figures, jobs, meter, watts, seconds, progress)

    routes = {name: figures[name, 1] | {"batch": figures[name, ROWS] | {"rows": ROWS}} for name in models}
    routes_taken = models[MIX].forecast_many(histories, ids, times, covariates=covariates).routes
    saving = None
    if DEEP in models:
        saving = {
            size: {
                key: 1 - figures[MIX, count][field] / figures[DEEP, count][field]
                for key, field in (("time", "mean_us"), ("energy", "energy_uj"))
            }
            for size, count in (("single", 1), ("batch", ROWS))
        }
    mix = {route: routes_taken.count(route) / ROWS for route in bundle.routes}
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


def _time(jobs: dict[tuple[str, int], Job], seconds: float) -> dict[tuple[str, int], dict[str, Any]]:
    """Jobs take turns, so that a noisy moment does not fall on one alone. Means are those of the median round."""
    rounds: dict[tuple[str, int], list[tuple[list[int], int]]] = {key: [] for key in jobs}
    for _ in range(_ROUNDS + 1):
        for key, job in jobs.items():
            durations: list[int] = []
            end = time.perf_counter() + seconds / _ROUNDS / len(jobs)
            cpu = time.thread_time_ns()
            while not durations or time.perf_counter() < end:
                for call in job:
                    start = time.perf_counter_ns()
                    call()
                    durations.append(time.perf_counter_ns() - start)
            rounds[key].append((durations, time.thread_time_ns() - cpu))
    figures = {}
    for key, (_warm_up, *timed_rounds) in rounds.items():
        to_us = 1e-3 / key[1]
        p50, p99 = np.percentile(np.concatenate([durations for durations, _ in timed_rounds]), [50, 99]) * to_us
        mean = float(np.median([np.mean(durations) for durations, _ in timed_rounds])) * to_us
        cpu_us = float(np.median([cpu / len(durations) for durations, cpu in timed_rounds])) * to_us or mean
        figures[key] = {
            "p50_us": float(p50),
            "p99_us": float(p99),
            "mean_us": mean,
            "per_second": 1e6 / mean,
            "cpu_us": cpu_us,
        }
    return figures


def _add_energy(
    figures: dict[tuple[str, int], dict[str, Any]],
    jobs: dict[tuple[str, int], Job],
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
            mean, spread = joules_per_call(meter, lambda job=job: [call() for call in job], seconds, _ENERGY_REPEATS)  # type: ignore[misc]
            figures[key] |= {
                "energy_uj": mean * 1e6 / ROWS,
                "energy_spread_uj": spread * 1e6 / ROWS,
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
