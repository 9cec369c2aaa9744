"""The public `Forecaster`: the edge's forecaster of arrays, with frames added. It imports those only when asked."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from sparecast.core.bundle import Bundle
from sparecast.core.errors import InputError
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.intervals import check_levels, check_quantiles
from sparecast.edge.pipeline import Pipeline

if TYPE_CHECKING:
    from sparecast.data.dataset import Dataset
    from sparecast.workflows.columns import ForecastColumns


def load(
    path: str | os.PathLike[str], deep_budget: float | None = None, route: str | None = None, engine: str = "auto"
) -> "Forecaster":
    """Open a bundle. This needs only the base install.

    Args:
        path: The bundle's folder.
        deep_budget: The share of forecasts that may use the network, from 0 to 1, instead of the bundle's own.
        route: One of the bundle's routes, such as "linear", to make every forecast with.
        engine: "native" for the compiled kernel, or "onnx" for the graph in onnxruntime. With "auto", the variable
            SPARECAST_ENGINE chooses, or else the kernel runs wherever it can.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> trained = sparecast.train(frame, horizon=2, deep="none", progress=False)
        >>> sparecast.load(trained.export("bundle"), route="linear").horizon
        2
    """
    return Forecaster(Pipeline(Bundle.read(path), deep_budget, route, engine))


class Forecaster(ArrayForecaster):
    """A trained model, from `sparecast.load` or `Trained.model`.

    `predict`, `components` and `backtest` take a frame and return one. `forecast`, `forecast_many` and `explain`
    take arrays, and cost microseconds. None of these keeps state, so any thread may call them. `stream` takes one value
    at a time.
    A forecaster can be pickled, copied and sent to another process: it carries its bundle along.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
        >>> model.series, model.horizon
        (['y'], 2)
    """

    def predict(
        self, data: Any, *, level: Any = None, quantiles: Any = None, cutoff: Any = None, **reading: Any
    ) -> Any:
        """Forecast the steps that follow the last value of each series.

        Args:
            data: A pandas or Polars frame, or a path. It is read as the training data were. Give future covariates in
                further rows whose own value is empty.
            level: The coverage of an interval in percent, or a list of them, such as [80, 95].
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].
            cutoff: A time to forecast every series from, even if its newest values are missing. Later ones are unused.
            **reading: Any of `train`'s keywords for reading data, such as `value` or `covariates`.

        Returns:
            A frame of the same kind, or a pandas one for a path. Its columns are unique_id, ds, forecast and route,
            then lo-80 and hi-80 for each level, and q-0.5 for each quantile. Notes on how the data were read are
            logged as warnings of the logger "sparecast".

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> forecasts = model.predict(frame, level=[80])
            >>> list(forecasts.columns)
            ['unique_id', 'ds', 'forecast', 'route', 'lo-80', 'hi-80']
            >>> str(forecasts["ds"][0].date())
            '2024-03-11'
        """
        from sparecast.workflows.predict import forecast_columns, log_note

        levels = check_levels(level)
        probabilities = None if quantiles is None else check_quantiles(quantiles)
        return self._frame(
            "predict",
            data,
            reading,
            lambda dataset: [forecast_columns(self._pipeline, dataset, levels, log_note, probabilities, cutoff)],
        )

    def components(self, data: Any, *, cutoff: Any = None, **reading: Any) -> Any:
        """The forecasts of `predict`, each as a few named parts that add up to it.

        Args:
            data, cutoff, **reading: As for `predict`.

        Returns:
            A frame with the columns unique_id, ds, forecast and route, and then the parts: the level, what the calendar
            and each covariate add, the recent movement, the adjustment by the student or the deep model, and what was
            added to keep within a limit.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.components(frame)[["forecast", "level", "time of day and week"]].round().values.tolist()
            [[10.0, 11.0, -1.0], [12.0, 11.0, 1.0]]
        """
        from sparecast.workflows.predict import forecast_columns, log_note

        return self._frame(
            "components",
            data,
            reading,
            lambda dataset: [
                forecast_columns(self._pipeline, dataset, [], log_note, None, cutoff, with_components=True)
            ],
        )

    def backtest(self, data: Any, last: float = 0.1, *, learn: bool = False, **reading: Any) -> Any:
        """Forecast from every step of the last part of each series, as a stream would have, beside the true values.

        Args:
            data: A pandas or Polars frame, or a path. For a fair test, its last part must be new to the model: use
                later data, or train with `refit=False`.
            last: The share of each series to forecast.
            learn: Whether each series corrects its forecasts from its own errors on the way.
            **reading: As for `predict`.

        Returns:
            A frame with the columns unique_id, ds, cutoff, y, forecast and route. `cutoff` is the time of the newest
            value that the forecast saw.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, deep="none", refit=False, progress=False).model
            >>> rows = model.backtest(frame, last=0.1)
            >>> len(rows), bool((rows["y"] - rows["forecast"]).abs().max() < 1)
            (7, True)
        """
        from sparecast.workflows.backtest import backtest_columns
        from sparecast.workflows.predict import log_note

        return self._frame(
            "backtest",
            data,
            reading,
            lambda dataset: backtest_columns(self._pipeline, dataset, last, log_note, learn=learn),
        )

    def _frame(
        self, call: str, data: Any, reading: dict[str, Any], work: Callable[["Dataset"], Iterable["ForecastColumns"]]
    ) -> Any:
        from sparecast.core import extras

        extras.require("read", f"`{call}`")
        from sparecast.workflows.frames import as_frame, note_read_plan
        from sparecast.workflows.keywords import check_reading, naming_keywords
        from sparecast.workflows.predict import log_note, read_for

        if not {"h", "horizon"}.isdisjoint(reading):
            raise InputError(
                f"The horizon is set in training, and is {self.horizon}. Pass horizon= to sparecast.train."
            )
        with naming_keywords():
            dataset = read_for(self._bundle, data, check_reading(call, reading), log_note)
            frame = as_frame(work(dataset), dataset, data)
        note_read_plan(frame, self._bundle.read_plan.updated_by(dataset.read_plan))
        return frame
