"""Prometheus metrics, summed over workers. A scrape gives BentoML's own too."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from starlette.responses import Response

from sparecast.core.contract import DEEP
from sparecast.core.errors import InputError, quoted
from sparecast.edge.energy.per_call import DEFAULT_WATTS

_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class _Metrics(NamedTuple):
    forecasts: Any
    requests: Any
    seconds: Any
    drift_alarms: Any
    joules: Any


@cache
def watts() -> float:
    setting = os.environ.get("SPARECAST_WATTS", str(DEFAULT_WATTS))
    if not setting.replace(".", "", 1).isdecimal():
        raise InputError(f"SPARECAST_WATTS is the power of one busy core, such as 5, but is {quoted(setting)}.")
    return float(setting)


@cache
def _metrics() -> _Metrics:
    """Made on first use, in the worker, where BentoML has set the folder that workers share."""
    from prometheus_client import Counter, Histogram

    energy = f"Energy of forecasting, estimated as its CPU time times {watts():g} W"
    return _Metrics(
        Counter("sparecast_forecasts", "Forecasts by route", ["route"]),
        Counter("sparecast_requests", "Requests by path and status", ["path", "status"]),
        Histogram("sparecast_request_seconds", "Time to answer a request", ["path"], buckets=_BUCKETS),
        Counter("sparecast_drift_alarms", "Observations that were marked as drift"),
        Counter("sparecast_estimated_energy_joules", energy),
    )


@cache
def _labelled(name: str, *labels: object) -> Any:
    return getattr(_metrics(), name).labels(*labels)


def request(path: str, status: int, seconds: float) -> None:
    _labelled("requests", path, status).inc()
    _labelled("seconds", path).observe(seconds)


def forecasts(routes: Mapping[str, int], cpu_seconds: float, drift_alarms: int) -> None:
    for route, count in routes.items():
        _labelled("forecasts", route).inc(count)
    _metrics().joules.inc(cpu_seconds * watts())
    if drift_alarms:
        _metrics().drift_alarms.inc(drift_alarms)


def scrape() -> Response:
    from prometheus_client import REGISTRY, generate_latest, multiprocess
    from prometheus_client.core import GaugeMetricFamily

    _metrics()
    shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
    families = list((multiprocess.MultiProcessCollector(None) if shared else REGISTRY).collect())
    samples = (sample for family in families for sample in family.samples)
    counts = {sample.labels["route"]: sample.value for sample in samples if sample.name == "sparecast_forecasts_total"}
    share = counts.get(DEEP, 0) / max(sum(counts.values()), 1)

    class Snapshot:
        def collect(self) -> Iterator[Any]:
            yield from families
            yield GaugeMetricFamily("sparecast_deep_share", "Share of forecasts that went deep since the start", share)

    return Response(generate_latest(Snapshot()), media_type="text/plain; version=0.0.4")
