"""The short table that training ends with, and the words that go with it."""

from typing import Any

from sparecast.errors import counted
from sparecast.text import bullets, paragraph, table

COLUMNS = ("", "RMSE", "SMAPE", "MASE", "deep share", "time a forecast")
METHOD = (
    "Errors are on the test part, averaged over series; RMSE and SMAPE are on series scaled by their training part. "
    "The oracle knows the truth. Times are measured on the training machine, one forecast a call."
)


def summary(report: dict[str, Any]) -> str:
    parts = [headline(report), table([COLUMNS, *rows(report)]), paragraph(verdict(report)), bullets(report["notes"])]
    return "\n\n".join(part for part in parts if part)


def headline(report: dict[str, Any]) -> str:
    data, options = report["data"], report["options"]
    return (
        f"{data['name']}: {counted(data['series'], 'series')}, steps of {data['frequency']}, "
        f"{counted(options['lags'], 'lag')}, horizon {options['horizon']}, deep budget {options['deep_budget']:.4g}"
    )


def rows(report: dict[str, Any]) -> list[tuple[str, ...]]:
    labels = {"model": "shipped model"}
    if deep := report["models"].get("deep"):
        labels["deep"] = f"deep ({deep})"
    if student := report["models"].get("student"):
        labels |= {
            "student": f"student ({counted(student['rules'], 'rule')})",
            "teacher": f"teacher ({student['teacher']})",
        }
    found = []
    for name in report["test"] or report["microseconds"]:
        scores, time = report["test"].get(name, {}), report["microseconds"].get(name)
        errors = ("-" if scores.get(key) is None else f"{scores[key]:#.4g}" for key in ("rmse", "smape", "mase"))
        share = f"{scores['deep_share']:.1%}" if scores else "-"
        untimed = "-" if name == "oracle" else "not shipped"
        found.append((labels.get(name, name), *errors, share, untimed if time is None else f"{time:.1f} us"))
    return found


def verdict(report: dict[str, Any]) -> str:
    """What the bundle gains and costs against its routes alone."""
    test, times = report["test"], report["microseconds"]
    if not test:
        return "There are no test figures, as the test part holds no whole window."
    if len(report["routes"]) == 1:
        return ""
    sentences = []
    for name in ("linear", "deep"):
        if name in times and test[name]["rmse"] > 0:
            change = test["model"]["rmse"] / test[name]["rmse"] - 1
            sentences.append(
                f"Against {name} alone, the shipped model has {abs(change):.1%} {'more' if change > 0 else 'less'} "
                f"error and takes {times['model'] / times[name]:.2g} times as long."
            )
    if student := report["models"].get("student"):
        sentences.append(f"The student answers first for {student['series']:,} of {report['data']['series']:,} series.")
    if "deep" in times and times["model"] > 0.8 * times["deep"]:
        sentences.append("This network is so small that the gate saves little time; it buys explainable forecasts.")
    return " ".join(sentences)
