"""What /docs.json says. BentoML's own document would lose the nulls, the GET routes and the examples."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from sparecast.edge.pipeline import Pipeline
from sparecast.serving import bulk, schemas
from sparecast.serving.bodies import QUANTILES, ExplainBody, ForecastBody, ForecastManyBody, ObserveBody
from sparecast.serving.description import describe_model
from sparecast.serving.examples import simple_request
from sparecast.serving.file_query import ForecastQuery, ReadQuery
from sparecast.serving.schemas import Schema, list_of, named, typed
from sparecast.version import __version__

_JSON, _BYTES = "application/json", {"schema": {"type": "string", "format": "binary"}}
_EXAMPLE_QUANTILES = [0.1, 0.5, 0.9]
_REFUSALS = {
    "400": "A field is wrong.",
    "401": "The token is absent or wrong.",
    "404": "There is none.",
    "408": "The body did not arrive in time.",
    "413": "The request is beyond a limit.",
    "429": "As many requests as max_concurrency allows are in progress.",
    "503": "The state cannot be reached. Send the request again.",
    "504": "The request took longer than the timeout.",
}
_OF_EVERY_ROUTE, _OF_POSTS = ("401", "429", "504"), ("400", "408", "413")


def document(pipeline: Pipeline) -> dict[str, Any]:
    """The examples fit the bundle that is being served, so they can be sent as they are."""
    bodies = (ForecastBody, ForecastManyBody, ObserveBody, ExplainBody)
    _, definitions = models_json_schema(
        [(body, "validation") for body in bodies], ref_template="#/components/schemas/{model}"
    )
    posts = _json_posts(simple_request(pipeline.bundle)) | _bulk_posts()
    gets = _live_gets() | _other_gets(describe_model(pipeline))
    return {
        "openapi": "3.1.0",
        "info": {"title": "Sparecast", "version": __version__},
        "paths": {path: {"post": post} for path, post in posts.items()}
        | {path: {"get": get} for path, get in gets.items()},
        "components": {
            "schemas": {name: _without_null_defaults(body) for name, body in definitions["$defs"].items()}
            | schemas.NAMED,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
        "security": [{}, {"token": []}],
    }


def _json_posts(one: dict[str, Any]) -> dict[str, Any]:
    def post(name: str, summary: str, body: type, example: Any, answer: Schema, *refusals: str) -> dict[str, Any]:
        request = {_JSON: {"schema": named(body.__name__), "example": example}}
        return _post(name, summary, request, _json(answer), *refusals)

    many = {key: value for key, value in one.items() if key != "history"}
    many |= {"series": [one["series"]], "histories": [one["history"]]}
    observed = {"observations": [{"series": one["series"], "time": one["time"], "value": one["history"][-1]}]}
    asked = one | {"level": 90, "quantiles": _EXAMPLE_QUANTILES}
    return {
        "/forecast": post("forecast", "Forecast one series", ForecastBody, asked, schemas.FORECAST),
        "/forecast_many": post("forecastMany", "Forecast many series", ForecastManyBody, many, schemas.FORECASTS),
        "/observe": post(
            "observe", "Add observations, and forecast from each", ObserveBody, observed, schemas.OBSERVED, "503"
        ),
        "/explain": post("explain", "Explain a forecast", ExplainBody, one, schemas.EXPLANATION),
    }


def _bulk_posts() -> dict[str, Any]:
    arrow, file = {bulk.MEDIA_TYPE: _BYTES}, {"application/octet-stream": _BYTES}
    summary = "Forecast many series from an Arrow IPC stream with the columns series, history and time"
    parameters = [
        _parameter("level", typed("number", "Adds an interval.") | {"minimum": 1, "maximum": 99.9}) | {"example": 90},
        _parameter("quantiles", list_of(typed("number"), QUANTILES))
        | {"explode": False, "example": _EXAMPLE_QUANTILES},
    ]
    return {
        "/forecast_arrow": _post("forecastArrow", summary, arrow | file, arrow) | {"parameters": parameters},
        "/read_file": _post("readFile", "Say how a data file is understood", file, _json(named("FileReading")))
        | {"parameters": _parameters(ReadQuery)},
        "/forecast_file": _post(
            "forecastFile", "Forecast each series of a data file", file, _json(named("FileForecasts"))
        )
        | {"parameters": _parameters(ForecastQuery)},
    }


def _live_gets() -> dict[str, Any]:
    sorts = ["trouble", "id", "time", "error", "coverage", "alarms"]
    query = {
        "sort": typed("string", "By default, those in trouble come first.") | {"enum": sorts},
        "order": typed("string") | {"enum": ["asc", "desc"]},
        "offset": typed("integer", "How many to skip.") | {"minimum": 0},
        "limit": typed("integer", "How many to list: 50 by default.") | {"minimum": 1, "maximum": 500},
        "search": typed("string", "Keeps those whose id holds this text."),
    }
    series = _parameter("id", typed("string", "The series' id, percent-encoded.")) | {"in": "path", "required": True}
    summary = "One live series, with its history, forecast and alarms"
    return {
        "/series": _operation("listSeries", "The live series", _json(named("SeriesPage")), "400", "503")
        | {"parameters": [_parameter(name, schema) for name, schema in query.items()]},
        "/series/{id}": _operation("getSeries", summary, _json(named("SeriesDetail")), "404", "503")
        | {"parameters": [series]},
    }


def _other_gets(model: dict[str, Any]) -> dict[str, Any]:
    described = {_JSON: {"schema": named("Model"), "example": model | {"series": model["series"][:3]}}}
    page, text = ({kind: {"schema": typed("string")}} for kind in ("text/html", "text/plain"))
    report = _operation("getReport", "The report of the bundle's training, as a page", page)
    report["responses"]["404"] = {"description": "The bundle has no report.", "content": page}
    probe = {"security": [], "responses": {"200": {"description": "Yes."}}}
    return {
        "/model": _operation("getModel", "The model, and the input that it needs", described),
        "/example": _operation("getExample", "A made-up request that fits the model", _json(named("Example"))),
        "/report": report,
        "/metrics": _operation("getMetrics", "Prometheus metrics", text),
        "/livez": {"operationId": "isAlive", "summary": "Whether the service is alive"} | probe,
        "/readyz": {"operationId": "isReady", "summary": "Whether the service is ready"} | probe,
    }


def _operation(name: str, summary: str, answer: dict[str, Any], *refusals: str) -> dict[str, Any]:
    responses = {"200": {"description": "The answer.", "content": answer}} | {
        status: {"description": _REFUSALS[status], "content": _json(named("Error"))}
        for status in sorted((*_OF_EVERY_ROUTE, *refusals))
    }
    return {"operationId": name, "summary": summary, "responses": responses}


def _post(name: str, summary: str, request: dict[str, Any], answer: dict[str, Any], *refusals: str) -> dict[str, Any]:
    body = {"requestBody": {"required": True, "content": request}}
    return _operation(name, summary, answer, *_OF_POSTS, *refusals) | body


def _json(schema: Schema) -> dict[str, Any]:
    return {_JSON: {"schema": schema}}


def _parameter(name: str, schema: Schema) -> dict[str, Any]:
    description = {"description": schema["description"]} if "description" in schema else {}
    return {"name": name, "in": "query", "schema": schema} | description


def _parameters(query: type[BaseModel]) -> list[dict[str, Any]]:
    """A query has no null, so of an optional field only its other type is kept."""
    return [
        _parameter(name, field.get("anyOf", [field])[0] | {"description": field["description"]})
        for name, field in query.model_json_schema()["properties"].items()
    ]


def _without_null_defaults(body: Schema) -> Schema:
    """Generators of clients take a field with a default for one that is always there."""
    fields = {
        name: {key: entry for key, entry in field.items() if (key, entry) != ("default", None)}
        for name, field in body["properties"].items()
    }
    return body | {"properties": fields}
