"""A recommendation as text for the terminal."""

import shlex
from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import bullets, paragraph, size_text, table
from sparecast.training.options import TrainOptions
from sparecast.training.property_weights import GROUPS, Weights

LABELS = {
    "mase": "MASE",
    "rmse": "scaled RMSE",
    "mape": "MAPE",
    "parameters": "parameters",
    "size_bytes": "graph size",
    "train_joules": "training energy",
    "train_seconds": "training time",
    "forecast_uj": "forecast energy",
    "forecast_us": "forecast time",
}
_UNITS = {"train_joules": " J", "train_seconds": " s", "forecast_uj": " uJ", "forecast_us": " us"}


def recommendation_text(recommendation: dict[str, Any], model: str | None, train_arguments: list[str]) -> str:
    """The ranking, then the properties of `model` or else of the first, then the trials if there were any.

    `train_arguments` are the data path and the flags to repeat in the suggested `sparecast train` command.
    """
    features, ranking, database = recommendation["meta_features"], recommendation["ranking"], recommendation["database"]
    shown = next(standing for standing in ranking if model in (None, standing["model"]))
    counts = ", ".join(counted(int(features[key]), noun) for key, noun in (("series", "series"), ("lags", "lag")))
    parts = [
        f"{recommendation['data']['name']}: {counts}, horizon {features['horizon']:g}\n"
        f"Weights: {weights_text(recommendation['weights'])}",
        paragraph(
            f"Estimated from {counted(database['data_sets'], 'measured data set')}. An index of 1 is the best in the "
            "pool, and 0.25 is four times the best. A * marks the Pareto front."
        ),
        _ranking(ranking),
        f"The estimates for {shown['model']}, and the meta-features that move each most:",
        _properties(shown),
    ]
    if tried := recommendation["tried"]:
        kinds = {stage: energy["kind"] for stage, energy in tried["energy"].items()}
        columns = [["", "MAE", *LABELS.values(), "score among these"]]
        for standing in tried["ranking"]:
            values = (value_text(key, measured["value"]) for key, measured in standing["properties"].items())
            columns.append([standing["model"], value_text("mae", standing["mae"]), *values, f"{standing['score']:.3f}"])
        parts.append(f"Tried, with training energy {kinds['training']} and forecast energy {kinds['forecast']}:")
        parts += [table(list(zip(columns[0], *columns[at : at + 5], strict=True))) for at in range(1, len(columns), 5)]
    best = (tried or recommendation)["ranking"][0]
    flags = " ".join(
        f"--{name} {value}"
        for name, value in best["options"].items()
        if (name, value) != ("method", TrainOptions.method)
    )
    parts += [
        f"To train {best['model']}: sparecast train {shlex.join(train_arguments)} -o bundle {flags}",
        bullets(recommendation["notes"]),
    ]
    return "\n\n".join(part for part in parts if part)


def weights_text(weights: Weights) -> str:
    return ", ".join(f"{group} {share:.0%}" for group, share in weights.items())


def value_text(key: str, value: float | None) -> str:
    if value is None:
        return "-"
    if key == "size_bytes":
        return size_text(value)
    return (f"{value:,.0f}" if value >= 1000 or key == "parameters" else f"{value:.4g}") + _UNITS.get(key, "")


def _ranking(ranking: list[dict[str, Any]]) -> str:
    rows = [("", "score", "rating", *(f"{group} index" for group in GROUPS))]
    for standing in ranking:
        means = (sum(standing["properties"][key]["index"] for key in keys) / len(keys) for keys in GROUPS.values())
        name = standing["model"] + (" *" if standing["pareto"] else "")
        rows.append((name, f"{standing['score']:.3f}", standing["rating"], *(f"{mean:.3f}" for mean in means)))
    return table(rows)


def _properties(standing: dict[str, Any]) -> str:
    properties = standing["properties"]
    rows = [("", "index", "share of score")]
    rows += [
        (LABELS[key], f"{estimate['index']:.3f}", f"{estimate['share']:.3f}") for key, estimate in properties.items()
    ]
    reasons = [
        ", ".join(
            f"{part['feature']} = {_number(part['value'])} ({part['effect']:+.3f})" for part in estimate["because"][:2]
        )
        for estimate in properties.values()
    ]
    return "\n".join(
        f"{line}  {reason}".rstrip() for line, reason in zip(table(rows).splitlines(), ["", *reasons], strict=True)
    )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.2g}"
