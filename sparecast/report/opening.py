"""What a manager asks first: how wrong the forecasts are, what they gain, and what they cost."""

from typing import Any, NamedTuple

from sparecast.core.contract import CARRIED
from sparecast.core.errors import counted
from sparecast.core.text import figure, time_text
from sparecast.edge.engines import NATIVE
from sparecast.evaluation.seasonal_naive import SEASONAL_NAIVE
from sparecast.report.names import naive_rule
from sparecast.report.verdict import EXACT, error_change

_LONGEST_ID = 40
_UNITS = {"us": "microseconds", "ms": "milliseconds", "uJ": "microjoules", "mJ": "millijoules", "J": "joules"}


class KeyFigure(NamedTuple):
    title: str
    value: str
    detail: str


def opening(report: dict[str, Any]) -> list[KeyFigure]:
    """With no test figures there is only the cost."""
    return [*((_typical_error(report), _gain(report)) if report["test"] else ()), _cost(report)]


def engine_text(engine: str) -> str:
    return "the compiled kernel" if engine == NATIVE else "onnxruntime"


def energy_text(microjoules: float) -> str:
    unit, name = (1e6, "J") if microjoules >= 1e6 else (1e3, "mJ") if microjoules >= 1e3 else (1, "uJ")
    return f"{microjoules / unit:,.1f} {name}"


def _typical_error(report: dict[str, Any]) -> KeyFigure:
    typical, horizon = report["typical"], report["options"]["horizon"]
    series = typical["series"] if len(typical["series"]) <= _LONGEST_ID else typical["series"][:_LONGEST_ID] + "..."
    ahead = "1 step" if horizon == 1 else f"1 to {horizon:,} steps"
    detail = f'The mean miss {ahead} ahead, in the units of "{series}"'
    if typical["size"]:
        detail += f": {_percent(typical['mae'] / typical['size'])} of its mean size, {figure(typical['size'])}"
    if typical["scored"] > 1:
        least, most = map(figure, typical["mae_range"])
        detail += (
            f". That series is the median of {counted(typical['scored'], 'series')} by accuracy. Their errors run from "
            f"{least} to {most}, each in its own units"
        )
    return KeyFigure("Typical error", figure(typical["mae"]), f"{detail}.")


def _gain(report: dict[str, Any]) -> KeyFigure:
    typical = report["typical"]
    error, naive = (report["test"][name]["rmse"] for name in ("model", SEASONAL_NAIVE))
    detail = f"Seasonal naive {naive_rule(report)}"
    if naive < EXACT:
        value, detail = "none", f"{detail}, which is exact here."
    else:
        value, detail = error_change(error, naive), f"{detail}. The error here is the scaled RMSE, which has no units."
        if typical["scored"] > 1:
            detail += f" The shipped model wins on {typical['beat_seasonal_naive']:,} of {typical['scored']:,} series."
    return KeyFigure("Gain over seasonal naive", value, detail)


def _cost(report: dict[str, Any]) -> KeyFigure:
    microseconds, kind = report["microseconds"]["model"], report["profile"]["energy"]["forecast"]["kind"]
    engine, energy = engine_text(report["engines"]["model"]), energy_text(report["microjoules"]["model"])
    stream = " That is the mean in a stream, which calls the deep model now and then." * (CARRIED in report["engines"])
    return KeyFigure(
        "Cost of a forecast",
        _spelt_out(time_text(microseconds)),
        f"Its energy is {_spelt_out(energy)} ({kind}). A million forecasts take {_duration(microseconds)} on the "
        f"training machine, in {engine}, the engine that runs this bundle.{stream}",
    )


def _spelt_out(amount: str) -> str:
    number, unit = amount.split()
    return f"{number} {_UNITS[unit]}"


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:,.0%}"


def _duration(seconds: float) -> str:
    unit, name = (3600, "hours") if seconds >= 7200 else (60, "minutes") if seconds >= 120 else (1, "seconds")
    return f"{seconds / unit:,.1f} {name}"
