"""The short table that training ends with, and the words that go with it."""

from typing import Any

from sparecast.core.errors import counted
from sparecast.core.text import bullets, figure, paragraph, table, time_text
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE
from sparecast.report.names import model_name
from sparecast.report.opening import engine_text, opening
from sparecast.report.verdict import budget_advice, verdict
from sparecast.training.options import TrainOptions

COLUMNS = ("", "scaled RMSE", "MAE", "SMAPE", "MASE", "deep share", "time a forecast")


def summary(report: dict[str, Any]) -> str:
    parts = [
        headline(report),
        "\n".join(paragraph(f"{title}: {value}. {detail}", "* ") for title, value, detail in opening(report)),
        table([COLUMNS, *rows(report).values()]),
        paragraph(" ".join(verdict(report))),
        table(cost_rows(report)) if "costs" in report else "",
        paragraph(budget_advice(report)),
        bullets(report["notes"]),
    ]
    return "\n\n".join(part for part in parts if part)


def column_meanings(report: dict[str, Any]) -> dict[str, str]:
    mixed = " Series with large values outweigh the rest." if report["data"]["series"] > 1 else ""
    meanings = (
        "The root mean squared error, in standard deviations of the series' training part. Large misses count most.",
        f"The mean absolute error, or mean miss, in the data's units.{mixed}",
        "The miss as a share of the mean size of the forecast and the truth, from 0 to 2.",
        "The MAE, over the series' mean change in one step during training.",
        "The share of the forecasts that a deep model made.",
        f"The mean time of one call on the training machine, in {engine_text(report['engines']['model'])}. A us is a "
        "millionth of a second, and a ms a thousandth.",
    )
    return dict(zip(COLUMNS[1:], meanings, strict=True))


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


def rows(report: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    """The cells under the `COLUMNS`, by each model's key."""
    table_rows = {}
    for name in report["test"] or report["microseconds"]:
        scores = report["test"].get(name, {})
        time = report["microseconds"].get(name)
        errors = (figure(scores.get(key)) for key in ("rmse", "mae", "smape", "mase"))
        share = f"{scores['deep_share']:.1%}" if scores else "-"
        untimed = "-" if name in ("oracle", SEASONAL_NAIVE) else "not shipped"
        table_rows[name] = (model_name(report, name), *errors, share, untimed if time is None else time_text(time))
    return table_rows


def cost_rows(report: dict[str, Any]) -> list[tuple[str, ...]]:
    """Error against cost, for a stream at a few budgets."""
    points = report["costs"]
    return [
        ("deep budget", *(f"{point['budget']:g}" for point in points)),
        ("scaled RMSE", *(figure(point["rmse"]) for point in points)),
        ("mean time, estimated", *(time_text(point["microseconds"]) for point in points)),
    ]
