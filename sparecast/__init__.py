"""Time-series forecasts with a deep model's accuracy at close to a linear model's cost.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparecast.core.errors import SparecastError
from sparecast.version import __version__

if TYPE_CHECKING:
    from sparecast.edge.results import Forecast, Forecasts
    from sparecast.edge.streaming.stream import Stream
    from sparecast.workflows.backtest_summary import BacktestSummary
    from sparecast.workflows.forecaster import Forecaster, load
    from sparecast.workflows.plot import plot
    from sparecast.workflows.train_function import train
    from sparecast.workflows.trained import Trained

__all__ = [
    "BacktestSummary",
    "Forecast",
    "Forecaster",
    "Forecasts",
    "SparecastError",
    "Stream",
    "Trained",
    "__version__",
    "load",
    "plot",
    "train",
]

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # onnxruntime reads this when it is imported

# Imported on first use, so that `sparecast --help` does not wait for numpy and onnxruntime.
_HOMES = {
    "BacktestSummary": "workflows.backtest_summary",
    "Forecast": "edge.results",
    "Forecaster": "workflows.forecaster",
    "Forecasts": "edge.results",
    "Stream": "edge.streaming.stream",
    "Trained": "workflows.trained",
    "load": "workflows.forecaster",
    "plot": "workflows.plot",
    "train": "workflows.train_function",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sparecast' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"sparecast.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
