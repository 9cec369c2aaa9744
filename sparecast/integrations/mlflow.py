"""Saves, logs and loads a model with MLflow. `mlflow models serve` then answers as `Forecaster.predict` does."""

import os

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mlflow
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
from mlflow.types.schema import AnyType

from sparecast.core.errors import InputError
from sparecast.export.folder import write_folder
from sparecast.version import __version__
from sparecast.workflows.forecaster import Forecaster, load
from sparecast.workflows.trained import Trained

# The keywords of `predict`. MLflow has no None, so an empty value stands for the default.
_PARAMETERS = [
    ParamSpec("level", "double", [], (-1,)),
    ParamSpec("quantiles", "double", [], (-1,)),
    ParamSpec("horizon", "long", 0),
    ParamSpec("cutoff", "string", ""),
    ParamSpec("over", "string", ""),
    ParamSpec("by", "string", [], (-1,)),
]
_READING = ("pandas", "pyarrow", "charset-normalizer", "openpyxl")


def save_model(
    model: Trained | Forecaster, path: str | os.PathLike[str], input_example: pd.DataFrame, **more: Any
) -> None:
    """Write a model in MLflow's format. It holds the bundle, and no pickle.

    Args:
        model: What `sparecast.train` or `sparecast.load` gave.
        path: A new or empty folder.
        input_example: A pandas frame that `predict` takes. It is stored with the model, so keep it short.
        **more: Any of the keywords of `mlflow.pyfunc.save_model`, such as `pip_requirements`.
    """
    _with_bundle(mlflow.pyfunc.save_model, model, input_example, path=os.fspath(path), **more)


def log_model(model: Trained | Forecaster, name: str, input_example: pd.DataFrame, **more: Any) -> Any:
    """As `save_model`, but into the active run under this `name`. Returns MLflow's `ModelInfo`."""
    return _with_bundle(mlflow.pyfunc.log_model, model, input_example, name=name, **more)


def load_model(model_uri: str | os.PathLike[str]) -> Forecaster:
    """The whole `Forecaster`, where `mlflow.pyfunc.load_model` gives its `predict` alone."""
    return mlflow.pyfunc.load_model(os.fspath(model_uri)).get_raw_model()


def _with_bundle(save: Callable[..., Any], model: Trained | Forecaster, example: pd.DataFrame, **more: Any) -> Any:
    forecaster = model.model if isinstance(model, Trained) else model
    if not isinstance(forecaster, Forecaster) or not forecaster._bundle.manifest.is_trained:
        raise InputError("model must be what sparecast.train gave, or a bundle that sparecast.load opened.")
    if not isinstance(example, pd.DataFrame):
        raise InputError("input_example must be a pandas frame with enough rows to forecast from.")
    example = example.reset_index(drop=isinstance(example.index, pd.RangeIndex) or example.index.dtype.kind == "i")
    forecaster.predict(example)  # MLflow would only warn of an example that fails
    # MLflow's own types would drop a time's zone, and refuse a missing value among whole numbers.
    inputs = Schema([ColSpec(AnyType(), str(name), required=False) for name in example.columns])
    defaults = {"signature": ModelSignature(inputs, params=ParamSchema(_PARAMETERS)), "input_example": example}
    if not more.keys() & {"conda_env", "extra_pip_requirements"}:
        defaults["pip_requirements"] = [f"sparecast=={__version__}", *_READING]
    with tempfile.TemporaryDirectory() as folder:
        bundle = Path(folder) / "bundle"
        model.export(bundle) if isinstance(model, Trained) else write_folder(bundle, model._bundle.files())
        budget, route, _ = forecaster._pipeline.options
        defaults["model_config"] = {"deep_budget": budget, "route": route}
        return save(loader_module=__name__, data_path=str(bundle), **defaults | more)


class _Served:
    def __init__(self, model: Forecaster) -> None:
        self._model = model

    def get_raw_model(self) -> Forecaster:
        return self._model

    def predict(self, data: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        keywords = {name: value for name, value in (params or {}).items() if value not in ("", 0, [])}
        return self._model.predict(data, **keywords)


def _load_pyfunc(path: str, model_config: dict[str, Any] | None = None) -> _Served:
    """MLflow calls this by its name."""
    return _Served(load(path, **(model_config or {})))
