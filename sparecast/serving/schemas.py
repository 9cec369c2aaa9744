"""The JSON schemas of answers. Those of requests come from their classes."""

from typing import Any

Schema = dict[str, Any]
STATUSES = ("alarm", "quiet", "drift", "inaccurate", "warming up", "ok")  # the worst first


def typed(kind: str | list[str], description: str = "") -> Schema:
    return {"type": kind} | ({"description": description} if description else {})


def list_of(schema: Schema, description: str = "") -> Schema:
    return typed("array", description) | {"items": schema}


def record(required: dict[str, Schema], optional: dict[str, Schema] | None = None) -> Schema:
    return {"type": "object", "properties": required | (optional or {}), "required": list(required)}


def named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _or_null(schema: Schema) -> Schema:
    return {"anyOf": [schema, {"type": "null"}]}


def _by_name(schema: Schema, description: str) -> Schema:
    return typed("object", description) | {"additionalProperties": schema}


def _number_or_null(description: str) -> Schema:
    return typed(["number", "null"], description)


_TEXT, _WHOLE, _NUMBER, _FLAG = map(typed, ("string", "integer", "number", "boolean"))
_TIME = typed(["string", "integer"], "ISO 8601, or an integer step.")
_TEXTS, _NUMBERS = list_of(_TEXT), list_of(_NUMBER)
_TIMES = list_of(_TIME, "The time of each step, if that of the newest value is known.")
_VALUES = list_of(_NUMBER, "The forecast of each step.")
_ROUTE = typed("string", "The model that made the forecast, such as linear, student or deep.")
_POOLED = typed("boolean", "Whether training never saw the series, so that a model that all series share answers.")
_INTERVAL = {
    "lower": list_of(_NUMBER, "The lower end of each step's interval."),
    "upper": list_of(_NUMBER, "The upper end of each step's interval."),
}
_QUANTILES = {"quantiles": list_of(_NUMBERS, "For each step, the quantiles asked for.")}
_COMPONENTS = _by_name(_NUMBERS, "Named parts that add up to the forecast, each with a number for each step.")
_HISTORY = record({"times": list_of(_TIME), "values": list_of(typed(["number", "null"]))})
_FORECAST = {
    "values": _VALUES,
    "route": _ROUTE,
    "pooled": _POOLED,
    "filled": typed("integer", "How many values of the window were missing, and were filled in."),
}
_SOMETIMES = (
    {"times": _TIMES}
    | _INTERVAL
    | _QUANTILES
    | {
        "repaired": typed("integer", "How many faults of the window were repaired, if any."),
        "deep_failed": typed("boolean", "Set if a call of a pretrained model failed, so that another route answered."),
    }
)
_SERIES = {"series": typed(["string", "null"], "The id that was sent.")}
_SCORE = "How unusual the newest value is, from 0 to 1."
_STREAMED = {
    "time": typed(["string", "number"], "The observation's time, as it was sent."),
    "drift": typed("boolean", "Whether the series' errors have just clearly risen."),
    "recent_error": _number_or_null("The mean absolute one-step error, with newer ones counting more."),
    "anomaly": typed("boolean", "Whether this observation raises an alarm."),
    "anomaly_score": typed("number", _SCORE),
    "anomaly_reason": typed("string", "With an alarm, what is wrong, in words."),
}
_ROW = {
    "id": _TEXT,
    "status": _TEXT | {"enum": list(STATUSES)},
    "pooled": _POOLED,
    "time": typed(["string", "integer", "null"], "That of the newest step."),
    "received": typed(["string", "null"], "When the service last heard from the series, in UTC."),
    "value": _number_or_null("The newest value."),
    "forecast": _number_or_null("That of the next step."),
    "lower": _number_or_null("The lower end of the next step's interval."),
    "upper": _number_or_null("The upper end of the next step's interval."),
    "level": _number_or_null("The percentage of values that the interval should hold."),
    "recent_error": _STREAMED["recent_error"],
    "naive_error": _number_or_null("The same for seasonal naive, which repeats the last season."),
    "coverage": _number_or_null("The share of recent values that fell inside their interval, from 0 to 1."),
    "drift": typed("boolean", "Whether the series' errors have clearly risen lately."),
    "alarms": typed("integer", "How many it has ever raised."),
    "anomaly_score": _number_or_null(_SCORE),
    "quiet": typed("boolean", "Whether its next observation is well overdue."),
}
_COVARIATE = record(
    {
        "name": _TEXT,
        "known": _TEXT | {"enum": ["past", "future"]},
        "frequency": _TEXT,
        "values": typed("integer", "How many of its values a forecast needs."),
        "ahead": typed("integer", "How many of those lie in the future."),
    },
    {"words": _TEXTS},
)

FORECAST = record(_FORECAST, _SERIES | _SOMETIMES)
FORECASTS = record(
    {"routes" if name == "route" else name: list_of(row) for name, row in _FORECAST.items()},
    {name: list_of(row) for name, row in _SOMETIMES.items()} | {"groups": list_of(_TEXT, "With by, each row's group.")},
)
OBSERVED = record(
    {
        "forecasts": list_of(
            {"anyOf": [named("Streamed"), named("Unanswered"), {"type": "null"}]},
            "One for each observation. It is null while its series is warming up, or if it is late.",
        )
    }
)
EXPLANATION = record(
    {
        "values": _VALUES,
        "route": _ROUTE,
        "reason": typed("string", "Why that route answered."),
        "components": _COMPONENTS,
        "contributions": list_of(_by_name({}, ""), "What each input adds to a cheap forecast."),
        "rules": list_of(_by_name({}, ""), "The rules that fired."),
    },
    _SERIES | {"pooled": _POOLED, "filled": _FORECAST["filled"]} | _SOMETIMES,
)
NAMED = {
    "Error": record({"error": typed("string", "What is wrong, and what to do.")}),
    "Streamed": record(_FORECAST, _SERIES | _SOMETIMES | _STREAMED),
    "Unanswered": record({"error": typed("string", "The covariate that is missing.")}, _SERIES | _STREAMED),
    "Model": record(
        {
            "bundle": record(
                {
                    "id": typed("string", "It changes whenever the bundle does."),
                    "name": typed("string", "Its folder's name, its tag in a bento, or the pretrained model's name."),
                    "trained_at": typed(["string", "null"], "In UTC. It is null unless the bundle's report says it."),
                    "sparecast_version": typed("string", "The version that trained it."),
                    "has_report": typed("boolean", "Whether /report has a report to show."),
                }
            ),
            "format_version": _WHOLE,
            "method": _TEXT,
            "series": list_of(_TEXT, "The ids that training saw."),
            "frequency": typed("string", "The step, such as 1 hour."),
            "timezone": typed(["string", "null"]),
            "lags": typed("integer", "How many of the newest values the cheap routes read."),
            "context": typed("integer", "The most values that any route reads."),
            "horizon": typed("integer", "How many steps a forecast looks ahead."),
            "routes": list_of(_TEXT, "The models that can answer."),
            "budget": record(
                {
                    "deep_budget": typed("number", "The share of forecasts that may use the deep model."),
                    "trained": typed("number", "The share that training calibrated for."),
                    "burst": _NUMBER,
                    "pure_credit": _NUMBER,
                    "cost": typed(["string", "null"]),
                }
            ),
            "models": _by_name({}, "The method's own account of its parts."),
            "metrics": _by_name(_by_name(typed(["number", "null"]), ""), "Each model's errors on the test part."),
            "engine": record({"name": _TEXT, "reason": _TEXT}),
            "needs": record(
                {
                    "history": typed("integer", "The fewest values that a history may have."),
                    "time": typed(["string", "null"], "The form of time, if the model uses one."),
                },
                {"covariates": list_of(_COVARIATE), "static": _TEXTS},
            ),
            "example_time": _TIME,
        },
        {"open": typed("string", "The opening hours, if there are any.")},
    ),
    "Example": record({"request": named("ExplainBody"), "times": list_of(_TIME, "Those of the request's history.")}),
    "SeriesRow": record(_ROW),
    "SeriesPage": record(
        {
            "total": typed("integer", "How many series match."),
            "offset": _WHOLE,
            "limit": _WHOLE,
            "counts": record(dict.fromkeys(STATUSES, _WHOLE)),
            "series": list_of(named("SeriesRow")),
        }
    ),
    "SeriesDetail": record(
        _ROW
        | {
            "history": _HISTORY,
            "ahead": _or_null(
                record({"times": list_of(_TIME), "values": _VALUES} | _INTERVAL | {"route": _ROUTE}),
            ),
            "components": _or_null(_COMPONENTS),
            "reason": typed(["string", "null"], "Why that route answered."),
            "recent_alarms": list_of(record({"time": _TIME, "value": typed(["number", "null"]), "reason": _TEXT})),
        }
    ),
    "FileReading": record(
        {
            "name": _TEXT,
            "columns": record(dict.fromkeys(("time", "id", "value"), _TEXTS)),
            "covariates": _TEXTS,
            "step": _TEXT,
            "timezone": typed(["string", "null"]),
            "takes_end": typed("boolean", "Whether the file has no times, and end would give it some."),
            "needs_end": typed("boolean", "Whether it cannot be forecast without end."),
            "series": list_of(
                record(
                    {
                        "id": _TEXT,
                        "pooled": _POOLED,
                        "first": _TIME,
                        "last": _TIME,
                        "known": typed("integer", "How many steps have a value."),
                        "missing": typed("integer", "How many have none."),
                        "newest": list_of(typed(["number", "null"]), "Its last few values."),
                    }
                )
            ),
            "warnings": list_of(_TEXT, "What makes a forecast poor, or rules one out."),
            "notes": list_of(_TEXT, "Every guess and change that the reader made."),
        }
    ),
    "FileForecasts": record(
        {
            "read": named("FileReading"),
            "level": _NUMBER,
            "forecasts": list_of(
                record(
                    {"series": _TEXT, "pooled": _POOLED, "route": _ROUTE, "times": list_of(_TIME), "values": _VALUES}
                    | _INTERVAL
                    | {"components": _COMPONENTS, "history": _HISTORY},
                    _QUANTILES,
                )
            ),
            "notes": list_of(_TEXT, "What was filled, repaired or skipped."),
        }
    ),
}
