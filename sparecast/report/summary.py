"""The short table that training ends with, and the words that go with it."""

from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import bullets, figure, paragraph, table, time_text
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE
from sparecast.report.verdict import budget_advice, verdict
from sparecast.training.options import TrainOptions

COLUMNS = ("", "scaled RMSE", "MAE", "SMAPE", "MASE", "deep share", "time a forecast")
METHOD = (
    "Errors are on the test part, averaged over series. Scaled RMSE is in standard deviations of each series' training "
    "part, and MAE is in the data's units. The oracle knows the truth. Times are measured on the training machine, one "
    "forecast a call."
)


def summary(report: dict[str, Any]) -> str:
    parts = [
        headline(report),
        table([COLUMNS, *rows(report)]),
        paragraph(" ".join(verdict(report))),
        table(cost_rows(report)) if "costs" in report else "",
        paragraph(budget_advice(report)),
        bullets(report["notes"]),
    ]
    return "\n\n".join(part for part in parts if part)


def is_dated(report: dict[str, Any]) -> bool:
    return "step" not in report["data"]["frequency"]


def headline(report: dict[str, Any]) -> str:
    data, options = report["data"], report["options"]
    parts = [counted(data["series"], "series"), f"steps of {data['frequency']}", counted(options["lags"], "lag")]
    parts.append(f"horizon {options['horizon']}")
    if report["covariates"]:
        parts.append(counted(len(report["covariates"]), "covariate"))
    if options["method"] == TrainOptions.method:
        budget = options["deep_budget"]
        parts.append(
            f"deep budget {budget} (here {report['deep_share']:.3g})"
            if isinstance(budget, str)
            else f"deep budget {budget:.4g}"
        )
    else:
        parts.append(f"method {options['method']}")
    return f"{data['name']}: {', '.join(parts)}"


def rows(report: dict[str, Any]) -> list[tuple[str, ...]]:
    labels = {"model": "shipped model", SEASONAL_NAIVE: "seasonal naive"}
    if deep := report["models"].get("deep"):
        labels["deep"] = f"deep ({deep})"
    if student := report["models"].get("student"):
        labels |= {
            "student": f"student ({counted(student['rules'], 'rule')})",
            "teacher": f"teacher ({student['teacher']})",
        }
    table_rows = []
    for name in report["test"] or report["microseconds"]:
        scores = report["test"].get(name, {})
        time = report["microseconds"].get(name)
        errors = (figure(scores.get(key)) for key in ("rmse", "mae", "smape", "mase"))
        share = f"{scores['deep_share']:.1%}" if scores else "-"
        untimed = "-" if name in ("oracle", SEASONAL_NAIVE) else "not shipped"
        table_rows.append((labels.get(name, name), *errors, share, untimed if time is None else time_text(time)))
    return table_rows


def cost_rows(report: dict[str, Any]) -> list[tuple[str, ...]]:
    """Error against cost, for a stream at a few budgets."""
    points = report["costs"]
    return [
        ("deep budget", *(f"{point['budget']:g}" for point in points)),
        ("scaled RMSE", *(figure(point["rmse"]) for point in points)),
        ("mean time, estimated", *(time_text(point["microseconds"]) for point in points)),
    ]
