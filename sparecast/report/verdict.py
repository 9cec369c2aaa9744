"""What a bundle gains and costs, in plain words."""

from typing import Any

from sparecast.core.contract import CARRIED, DEEP, LINEAR, STUDENT
from sparecast.core.errors import counted
from sparecast.core.text import time_text
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE

_LEAST_GAIN = 0.005
_EXACT = 1e-6  # a scaled RMSE
_LITTLE_SAVED = 0.8  # of the network's time


def verdict(report: dict[str, Any]) -> list[str]:
    """Sentences, the most important first."""
    test, times, routes = report["test"], report["microseconds"], report["routes"]
    if not test:
        return ["There are no test figures, as the test part holds no whole window."]
    sentences = ["This bundle is the linear model alone."] if routes == [LINEAR] else []
    network_only = DEEP in routes and not report["models"].get("selector")
    for name, description in (
        (LINEAR, "the linear model"),
        (DEEP, "the deep route" if CARRIED in times else "the network"),
    ):
        if name in test and test[name]["rmse"] > 0 and routes != [name] and not (network_only and name == DEEP):
            cost = (
                f" and takes {_times(times['model'] / times[name])} as long"
                if name in times
                else ", and does not need it"
            )
            sentences.append(
                f"Against {description} alone, it has {_error(test['model']['rmse'], test[name]['rmse'])}{cost}."
            )
    if sentences and sentences[0].startswith("Against"):
        sentences[0] = sentences[0].replace(", it has", ", the shipped model has", 1)
    if CARRIED in times:
        sentences.append(
            f"The deep route blends {report['models'][DEEP]} with the cheap forecast. Between its calls a stream "
            f"carries the last one on, in {time_text(times[CARRIED])}. The figures are for a sample of "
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
        f"{_error(test[DEEP]['rmse'], test['model']['rmse'])}, and each forecast takes {time_text(times[DEEP])}. A "
        "smaller budget pays only when there are very many forecasts, or little energy."
    )


def _baseline_warning(test: dict[str, Any]) -> list[str]:
    """Where both are exact, as on a constant series, there is nothing to beat."""
    error, naive = test["model"]["rmse"], test[SEASONAL_NAIVE]["rmse"]
    if error < max(naive, _EXACT):
        return []
    gap = f"it has {_error(error, naive)}" if naive > 0 else "repeating the last season is exact"
    return [f"Warning: the shipped model does not beat seasonal naive on the test part: {gap}."]


def _gate(report: dict[str, Any]) -> str:
    test, times, gate = report["test"], report["microseconds"], report["gate"]
    error, share = test["model"]["rmse"], test["model"]["deep_share"]
    simpler = "--method student" if STUDENT in report["routes"] else "--deep none"
    gain_text = f"sending {share:.1%} of forecasts deep gives {_error(error, gate['cheap_rmse'])} than sending none"
    if not error < (1 - _LEAST_GAIN) * gate["cheap_rmse"]:
        return f"The gate is not worth it on this data: {gain_text}. {simpler} ships no network."
    if times["model"] > _LITTLE_SAVED * times[DEEP] and test[DEEP]["rmse"] < error:
        return (
            "The gate is worth it on this data only for its explainable forecasts: this network is so small that alone "
            "it is about as quick, and more accurate. --method deep ships it alone."
        )
    if not error < gate["random_rmse"]:
        return f"The network helps on this data, but the gate chooses no better than chance: {gain_text}."
    by_chance = _error(gate["random_rmse"], gate["cheap_rmse"])
    return f"The gate is worth it on this data: {gain_text}, where a random choice gives {by_chance}."


def _error(error: float, reference: float) -> str:
    change = error / reference - 1 if reference else 0.0
    return (
        f"{1 + change:.3g} times more error"
        if change > 2
        else f"{abs(change):.1%} {'more' if change > 0 else 'less'} error"
    )


def _times(ratio: float) -> str:
    return f"{ratio:.0%}" if ratio < 0.95 else f"{ratio:,.{1 * (ratio < 100)}f} times"
