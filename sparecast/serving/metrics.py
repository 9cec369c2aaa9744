"""Prometheus metrics, summed over workers. A scrape gives BentoML's own too."""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from starlette.responses import Response

from sparecast.core.contract import DEEP
from sparecast.core.errors import InputError, quoted
from sparecast.edge.alarms.alarms import KINDS
from sparecast.edge.energy.per_call import DEFAULT_WATTS

_FAMILY_OF = {"model": "errors", "seasonal_naive": "errors", "inside": "intervals", "outside": "intervals"}
_BUCKETS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class _Metrics(NamedTuple):
    forecasts: Any
    requests: Any
    seconds: Any
    drift_alarms: Any
    joules: Any
    alarms: Any
    scored: Any
    errors: Any
    intervals: Any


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
        Counter("sparecast_alarms", "Alarms by their kind", ["kind"]),
        Counter("sparecast_scored_steps", "Steps whose value was compared with both forecasts of it"),
        Counter(
            "sparecast_absolute_error", "The sum of those steps' absolute errors, in the series' units", ["forecast"]
        ),
        Counter("sparecast_intervals", "Values that fell inside or outside their one-step interval", ["value"]),
    )


@cache
def _labelled(name: str, *labels: object) -> Any:
    return getattr(_metrics(), name).labels(*labels)


def request(path: str, status: int, seconds: float) -> None:
    _labelled("requests", path, status).inc()
    _labelled("seconds", path).observe(seconds)


def forecasts(
    routes: Mapping[str, int],
    cpu_seconds: float,
    drift_alarms: int,
    alarms: Mapping[str, int] | None = None,
    errors: Mapping[str, float] | None = None,
) -> None:
    for route, count in routes.items():
        _labelled("forecasts", route).inc(count)
    _metrics().joules.inc(cpu_seconds * watts())
    if drift_alarms:
        _metrics().drift_alarms.inc(drift_alarms)
    for kind, count in (alarms or {}).items():
        _labelled("alarms", kind).inc(count)
    for name, amount in (errors or {}).items():
        if amount:
            (_metrics().scored if name == "steps" else _labelled(_FAMILY_OF[name], name)).inc(amount)


def scrape() -> Response:
    from prometheus_client import REGISTRY, generate_latest, multiprocess
    from prometheus_client.core import GaugeMetricFamily

    for kind in set(KINDS.values()):  # a rule on their rate needs them to be there before the first alarm
        _labelled("alarms", kind)
    shared = "PROMETHEUS_MULTIPROC_DIR" in os.environ
    families = list((multiprocess.MultiProcessCollector(None) if shared else REGISTRY).collect())
    samples = [sample for family in families for sample in family.samples]

    def totals(name: str) -> dict[str, float]:
        return {
            next(iter(sample.labels.values())): sample.value
            for sample in samples
            if sample.name == f"sparecast_{name}_total"
        }

    routes, errors, intervals = totals("forecasts"), totals("absolute_error"), totals("intervals")
    gauges = {"deep_share": ("Share of forecasts that went deep", routes.get(DEEP, 0) / max(sum(routes.values()), 1))}
    if errors.get("seasonal_naive"):
        gauges["relative_error"] = (
            "Error over that of seasonal naive",
            errors.get("model", 0) / errors["seasonal_naive"],
        )
    if intervals:
        gauges["coverage"] = (
            "Share of values inside their interval",
            intervals.get("inside", 0) / sum(intervals.values()),
        )

    class Snapshot:
        def collect(self) -> Iterator[Any]:
            yield from families
            for name, (text, value) in gauges.items():
                yield GaugeMetricFamily(f"sparecast_{name}", f"{text} since the start", value)

    return Response(generate_latest(Snapshot()), media_type="text/plain; version=0.0.4")
