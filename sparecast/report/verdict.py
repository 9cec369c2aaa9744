"""What a bundle gains and costs, in plain words."""

from math import log2
from typing import Any

from sparecast.core.contract import CARRIED, DEEP, LINEAR, STUDENT
from sparecast.core.errors import counted
from sparecast.core.text import time_text
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE
from sparecast.report.names import model_name

_LEAST_GAIN = 0.005
_GAIN_A_DOUBLING = 0.01  # the fall in error that pays for twice the time
EXACT = 1e-6  # a scaled RMSE
_LITTLE_SAVED = 0.8  # of the deep model's time


def verdict(report: dict[str, Any]) -> list[str]:
    """Sentences, the most important first."""
    test, times, routes = report["test"], report["microseconds"], report["routes"]
    if not test:
        return ["There are no test figures, as the test part holds no whole window."]
    sentences = ["The shipped model is the linear model alone."] if routes == [LINEAR] else []
    network_only = DEEP in routes and not report["models"].get("selector")
    for name, description in (
        (LINEAR, "the linear model"),
        (DEEP, "the deep model"),
    ):
        if name in test and test[name]["rmse"] > 0 and routes != [name] and not (network_only and name == DEEP):
            cost = (
                f" and takes {_times(times['model'] / times[name])} as long"
                if name in times
                else ", and does not need it"
            )
            sentences.append(
                f"Against {description} alone, it has {error_change(test['model']['rmse'], test[name]['rmse'])}{cost}."
            )
    if sentences and sentences[0].startswith("Against"):
        sentences[0] = sentences[0].replace(", it has", ", the shipped model has", 1)
    if CARRIED in times:
        sentences.append(
            f"The {model_name(report, DEEP)} is pretrained. Between its calls a stream "
            f"carries its last forecast on, in {time_text(times[CARRIED])}. The figures are for a sample of "
            f"{counted(report['windows']['test'], 'test window')}."
        )
    elif "gate" in report:
        sentences.append(_gate(report))
    if student := report["models"].get(STUDENT):
        sentences.append(f"The student answers first for {student['series']:,} of {report['data']['series']:,} series.")
    if report.get("refitted"):
        sentences.append(
            "These figures describe the model before it saw the test part. It was then fitted again on all the data, "
            "and the bundle holds that one."
        )
    return _baseline_warning(test) + sentences


def budget_advice(report: dict[str, Any]) -> str:
    """Empty unless going deep every time is clearly more accurate than the shipped model, and than never."""
    test, times = report["test"], report["microseconds"]
    if (
        "costs" not in report
        or report["deep_share"] == 1
        or not test[DEEP]["rmse"] < (1 - _LEAST_GAIN) * min(test["model"]["rmse"], report["gate"]["cheap_rmse"])
    ):
        return ""
    return (
        f"If you forecast only now and then, such as once a day, use a deep budget of 1. That gives "
        f"{error_change(test[DEEP]['rmse'], test['model']['rmse'])}, and each forecast takes {time_text(times[DEEP])}. "
        "A smaller budget pays only when there are very many forecasts, or little energy."
    )


def _baseline_warning(test: dict[str, Any]) -> list[str]:
    """Where both are exact, as on a constant series, there is nothing to beat."""
    error, naive = test["model"]["rmse"], test[SEASONAL_NAIVE]["rmse"]
    if error < max(naive, EXACT):
        return []
    gap = f"it has {error_change(error, naive)}" if naive > 0 else "repeating the last season is exact"
    return [f"Warning: the shipped model does not beat seasonal naive on the test part: {gap}."]


def _gate(report: dict[str, Any]) -> str:
    """The gate must gain enough for its time, save time over the deep model alone, and choose better than chance."""
    test, times, gate = report["test"], report["microseconds"], report["gate"]
    error, cheap_error, time = test["model"]["rmse"], gate["cheap_rmse"], times["model"]
    has_student = STUDENT in report["routes"]
    cheap_time = times[STUDENT if has_student else LINEAR]
    simpler = f"{'--method student' if has_student else '--deep none'} ships no deep model."
    trade = (
        f"sending {test['model']['deep_share']:.1%} of forecasts deep gives {error_change(error, cheap_error)} than "
        f"sending none, and takes {time_text(time)} a forecast instead of {time_text(cheap_time)}"
    )
    if not error < (1 - _LEAST_GAIN) * cheap_error:
        return f"The gate is not worth it on this data: {trade}. {simpler}"
    if time > _LITTLE_SAVED * times[DEEP] and test[DEEP]["rmse"] < error:
        return (
            "The gate is worth it on this data only for its explainable forecasts: the deep model alone is more "
            f"accurate, and takes {time_text(times[DEEP])} a forecast against {time_text(time)}. A deep budget of 1 "
            "uses it every time."
        )
    if 1 - error / cheap_error < _GAIN_A_DOUBLING * log2(time / cheap_time):
        return (
            f"The gate is not worth its cost on this data: {trade}. That is under {_GAIN_A_DOUBLING:.0%} less error "
            f"for each doubling of the time. If time matters, {simpler}"
        )
    if not error < gate["random_rmse"]:
        return f"The deep model helps on this data, but the gate chooses no better than chance: {trade}."
    by_chance = error_change(gate["random_rmse"], cheap_error)
    return f"The gate is worth it on this data: {trade}. Choosing as many at random gives {by_chance}."


def error_change(error: float, reference: float) -> str:
    change = error / reference - 1 if reference else 0.0
    if change > 2:
        return f"{1 + change:,.{1 * (change < 100)}f} times the error" if change < 1e6 else "far more error"
    return f"{abs(change):.1%} {'more' if change > 0 else 'less'} error"


def _times(ratio: float) -> str:
    if ratio < 0.01:
        return f"{100 * ratio:.2g}%"
    return f"{ratio:.0%}" if ratio < 0.95 else f"{ratio:,.{1 * (ratio < 100)}f} times"
