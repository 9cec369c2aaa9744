"""What /model says."""

from dataclasses import replace
from typing import Any

from sparecast.core.typed_json import dump
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.serving.examples import example_time
from sparecast.serving.origin import origin_of

_PUBLIC = "format_version method series frequency lags horizon routes budget models metrics".split()


def describe_model(pipeline: Pipeline) -> dict[str, Any]:
    bundle, clock = pipeline.bundle, pipeline.bundle.clock
    manifest, origin = dump(bundle.manifest), origin_of(bundle)
    time = ("an integer step" if clock.counts_steps else "ISO 8601") if bundle.manifest.needs_time else None
    covariates = ArrayForecaster(pipeline).covariates
    return {key: manifest[key] for key in _PUBLIC} | {
        "bundle": {
            "id": origin.id,
            "name": origin.name,
            "trained_at": origin.trained_at,
            "sparecast_version": bundle.manifest.sparecast_version,
            "has_report": origin.report is not None,
        },
        "budget": manifest["budget"] | {"deep_budget": pipeline.policy.budget},
        "context": bundle.context,
        "timezone": clock.timezone,
        "engine": pipeline.choice.described(),
        **({"open": replace(bundle.grid(0), hours=clock.hours).opening_text()} if clock.hours else {}),
        "needs": {"history": bundle.rule.shortest_history, "time": time}
        | ({"covariates": covariates} if covariates else {})
        | ({"static": list(bundle.design.static.columns)} if bundle.design.static else {}),
        "example_time": example_time(bundle),
    }
