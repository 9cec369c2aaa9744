"""The one name that each model has in a report, and what it means."""

from typing import Any

from sparecast.core.contract import CARRIED, DEEP, LINEAR, STUDENT
from sparecast.core.errors import counted
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE

_NAMES = {"model": "shipped model", SEASONAL_NAIVE: "seasonal naive", LINEAR: "linear model"}
_MEANINGS = {
    "model": "What the bundle runs.",
    LINEAR: "A weighted sum of the recent values.",
    DEEP: "A neural network, which costs the most.",
    CARRIED: "The last deep forecast, moved on by the values since.",
    "oracle": "A perfect choice of which forecasts go deep. It knows the truth, so no real model can do this.",
    "best tree model": "The one tree model that did best, used for every forecast.",
}


def model_name(report: dict[str, Any], key: str) -> str:
    """For a `key` of the test figures or of the profile, which knows a deep model by its network."""
    networks = report["models"].get("validation_rmse", {}).keys() - {LINEAR, STUDENT}
    if key == DEEP:
        network = report["models"].get(DEEP) or report["network"]
        return f"deep model ({network})" if network else "deep model"
    return f"deep model ({key})" if key in networks | {report["models"].get(DEEP)} else _NAMES.get(key, key)


def model_meaning(report: dict[str, Any], key: str) -> str:
    """Empty for a model that only its method knows."""
    models = report["models"]
    student = models.get(STUDENT)
    if key == SEASONAL_NAIVE:
        return f"It {naive_rule(report)}."
    if key == STUDENT:
        rules = counted(student["rules"], "rule") if student else "rules"
        return f"A small tree of {rules}, trained to imitate a costlier model."
    if key == "teacher":
        return "The model that the student imitates" + (f" ({student['teacher']})." if student else ".")
    if key == DEEP and CARRIED in report["microseconds"]:
        return "A pretrained neural network, blended with the cheap forecast."
    if key in models.get("before_pruning", ()):
        return "An expert: one of the models that the mixture can blend."
    return _MEANINGS.get(key, "")


def naive_rule(report: dict[str, Any]) -> str:
    season = report["typical"]["season"]
    return "repeats the last value" if season == 1 else f"repeats the value from {counted(season, 'step')} earlier"
