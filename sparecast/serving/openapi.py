"""What /model and /docs.json say. BentoML's own document would lose the nulls, the GET routes and the examples."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.json_schema import models_json_schema

from sparecast.core.formulas.stored import scaler_from
from sparecast.core.typed_json import dump
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.pipeline import Pipeline
from sparecast.serving import bulk
from sparecast.serving.bodies import QUANTILES, ExplainBody, ForecastBody, ForecastManyBody, ObserveBody
from sparecast.version import __version__

_PUBLIC = (
    "format_version",
    "method",
    "series",
    "frequency",
    "lags",
    "horizon",
    "routes",
    "budget",
    "models",
    "metrics",
)
_NUMBERS = {"type": "array", "items": {"type": "number"}}
_UNCERTAINTY = {
    "lower": _NUMBERS,
    "upper": _NUMBERS,
    "quantiles": {"type": "array", "items": _NUMBERS, "description": "For each step, the quantiles asked for."},
}
_FORECAST = {
    "values": _NUMBERS,
    "route": {"type": "string"},
    "pooled": {"type": "boolean"},
    "filled": {"type": "integer"},
}
_REPAIRED = {"repaired": {"type": "integer"}, "deep_failed": {"type": "boolean"}}
_GROUPS = {"groups": {"type": "string"}}
_STREAMED = {
    "time": {"type": ["string", "number"]},
    "drift": {"type": "boolean"},
    "recent_error": {"type": ["number", "null"]},
}
_EXAMPLE_QUANTILES = [0.1, 0.5, 0.9]
_REFUSALS = {
    "400": "A field is wrong.",
    "401": "The token is absent or wrong.",
    "408": "The body did not arrive in time.",
    "413": "The request is beyond a limit.",
    "429": "As many requests as max_concurrency allows are in progress.",
    "504": "The request took longer than the timeout.",
}


def describe_model(pipeline: Pipeline) -> dict[str, Any]:
    bundle, clock = pipeline.bundle, pipeline.bundle.clock
    manifest = dump(bundle.manifest)
    time = ("an integer step" if clock.counts_steps else "ISO 8601") if bundle.manifest.needs_time else None
    covariates = ArrayForecaster(pipeline).covariates
    tick = bundle.grid(0).ticks(np.array([bundle.lags]))
    return {key: manifest[key] for key in _PUBLIC} | {
        "budget": manifest["budget"] | {"deep_budget": pipeline.policy.budget},
        "context": bundle.context,
        "timezone": clock.timezone,
        "engine": pipeline.choice.described(),
        **({"open": replace(bundle.grid(0), hours=clock.hours).opening_text()} if clock.hours else {}),
        "needs": {"history": bundle.rule.shortest_history, "time": time}
        | ({"covariates": covariates} if covariates else {})
        | ({"static": list(bundle.design.static.columns)} if bundle.design.static else {}),
        "example_time": int(tick[0]) if clock.counts_steps else clock.format(tick)[0],
    }


def document(pipeline: Pipeline) -> dict[str, Any]:
    """The examples fit the bundle that is being served, so they can be sent as they are."""
    bundle, model = pipeline.bundle, describe_model(pipeline)
    series, time = next(iter(model["series"]), "y"), model["example_time"]
    center, spread = bundle.usual[0] if bundle.unknown else (10, 2)
    history = [float(f"{value:.6g}") for value in center + spread / 2 * np.sin(np.arange(bundle.context))]
    covariate_means = bundle.design.by_name(scaler_from(bundle.arrays).center[0].round(3))
    covariate_fields = (
        {"covariates": {name: values.tolist() for name, values in covariate_means.items()}} if covariate_means else {}
    )
    forecast_example = {"series": series, "history": history, "time": time} | covariate_fields
    forecast = _with_optional(_object(**_FORECAST), {"series": {"type": ["string", "null"]}} | _REPAIRED)
    many = _object(**{"routes" if name == "route" else name: _list_of(row) for name, row in _FORECAST.items()})
    streamed = _with_optional(forecast, _STREAMED)
    observed = _object(forecasts=_list_of({"anyOf": [streamed, _object(error={"type": "string"}), {"type": "null"}]}))
    explained = _object(
        values=_NUMBERS, reason={"type": "string"}, contributions={"type": "array"}, rules={"type": "array"}
    )
    posts = {
        "/forecast": (
            "Forecast one series",
            ForecastBody,
            forecast_example | {"level": 90, "quantiles": _EXAMPLE_QUANTILES},
            _with_optional(forecast, _UNCERTAINTY),
        ),
        "/forecast_many": (
            "Forecast many series",
            ForecastManyBody,
            {"series": [series], "histories": [history], "time": time} | covariate_fields,
            _with_optional(many, {name: _list_of(row) for name, row in (_UNCERTAINTY | _REPAIRED | _GROUPS).items()}),
        ),
        "/observe": (
            "Add observations, and forecast from each",
            ObserveBody,
            {"observations": [{"series": series, "time": time, "value": history[0]}]},
            observed,
        ),
        "/explain": ("Explain a forecast", ExplainBody, forecast_example, _with_optional(explained, _UNCERTAINTY)),
    }
    references, schemas = models_json_schema(
        [(post[1], "validation") for post in posts.values()], ref_template="#/components/schemas/{model}"
    )
    paths: dict[str, Any] = {}
    for path, (summary, body, example, answer) in posts.items():
        request = {"application/json": {"schema": references[body, "validation"], "example": example}}
        paths[path] = {"post": _operation(summary, {"application/json": {"schema": answer}}, request)}
    paths["/observe"]["post"]["responses"]["503"] = _refusal("The state cannot be reached. Send the request again.")

    arrow = {bulk.MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}
    summary = "Forecast many series from an Arrow IPC stream with the columns series, history and time"
    level = {"name": "level", "in": "query", "schema": {"type": "number", "minimum": 1, "maximum": 99.9}, "example": 90}
    quantiles = {
        "name": "quantiles",
        "in": "query",
        "description": QUANTILES,
        "schema": _NUMBERS,
        "explode": False,
        "example": _EXAMPLE_QUANTILES,
    }
    paths["/forecast_arrow"] = {
        "post": _operation(summary, arrow, arrow | {"application/octet-stream": arrow[bulk.MEDIA_TYPE]})
        | {"parameters": [level, quantiles]}
    }
    model_content = {
        "application/json": {"schema": {"type": "object"}, "example": model | {"series": model["series"][:3]}}
    }
    paths["/model"] = {"get": _operation("The model, and the input that it needs", model_content)}
    paths["/metrics"] = {"get": _operation("Prometheus metrics", {"text/plain": {}})}
    for probe in ("/livez", "/readyz"):
        paths[probe] = {"get": {"summary": "A probe", "security": [], "responses": {"200": {"description": "Yes."}}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sparecast", "version": __version__},
        "paths": paths,
        "components": {"schemas": schemas["$defs"], "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{}, {"token": []}],
    }


def _operation(summary: str, answer: dict[str, Any], request: dict[str, Any] | None = None) -> dict[str, Any]:
    refusals = {status: _refusal(text) for status, text in _REFUSALS.items() if request or status == "401"}
    operation = {
        "summary": summary,
        "responses": {"200": {"description": "The answer.", "content": answer}, **refusals},
    }
    return operation | {"requestBody": {"required": True, "content": request}} if request else operation


def _refusal(description: str) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": _object(error={"type": "string"})}}}


def _with_optional(schema: dict[str, Any], properties: dict[str, Any]) -> dict[str, Any]:
    return schema | {"properties": schema["properties"] | properties}


def _list_of(schema: Any) -> dict[str, Any]:
    return {"type": "array", "items": schema}


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": list(properties)}
