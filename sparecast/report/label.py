"""The rows of the shipped model's X-PCR label."""

from typing import Any, NamedTuple

from sparecast.core.text import figure, time_text
from sparecast.report.opening import energy_text
from sparecast.report.recommendation import LABELS, value_text
from sparecast.training.property_weights import GROUPS

_MEANINGS = {
    "mase": "miss over the usual change in a step",
    "rmse": "error in standard deviations",
    "mape": "miss over the true value",
    "parameters": "numbers that were learnt",
    "size_bytes": "of the exported model",
    "train_joules": "in joules",
    "train_seconds": "CPU time",
    "forecast_uj": "a uJ is a millionth of a joule",
    "forecast_us": "a us is a millionth of a second",
}


class LabelRow(NamedTuple):
    """A property with no value has no `rating`."""

    name: str
    meaning: str
    value: str
    rating: str


def label_rows(properties: dict[str, Any]) -> list[LabelRow]:
    return [
        LabelRow(LABELS[key], _MEANINGS[key], "-", "")
        if rated["value"] is None
        else LabelRow(LABELS[key], _MEANINGS[key], _value(key, rated["value"]), rated["rating"])
        for key, rated in properties.items()
    ]


def _value(key: str, value: float) -> str:
    """Written as in the rest of the report."""
    if key in GROUPS["performance"]:
        return figure(value)
    write = {"forecast_us": time_text, "forecast_uj": energy_text}.get(key)
    return write(value) if write else value_text(key, value)
