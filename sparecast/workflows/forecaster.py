"""The public `Forecaster`: the edge's forecaster of arrays, with frames added. It imports those only when asked."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparecast.core.covariates import FUTURE, PAST
from sparecast.core.errors import InputError, SparecastError
from sparecast.core.pretrained import names_pretrained
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.intervals import check_levels, check_quantiles
from sparecast.edge.loading import Setting, may_carry, open_bundle, open_pipeline
from sparecast.edge.pipeline import Pipeline
from sparecast.pretrained.cache import Converted, converted
from sparecast.pretrained.source import with_absolute_path

if TYPE_CHECKING:
    from sparecast.data.dataset import Dataset
    from sparecast.data.options import ReadOptions
    from sparecast.workflows.columns import ForecastColumns


def load(
    path: str | os.PathLike[str],
    deep_budget: float | str | None = None,
    route: str | None = None,
    engine: str = "auto",
    *,
    freq: Any = None,
    horizon: int | None = None,
    future: Any = None,
    past: Any = None,
) -> "Forecaster":
    """Open a bundle, which needs only the base install, or a pretrained model, which needs no training.

    Args:
        path: The bundle's folder, or "pretrained:chronos-2". That is downloaded on first use, and needs the extra
            `pretrained`. Another checkpoint of its architecture is named by "pretrained:" and its folder or hub name.
        deep_budget: The share of forecasts that may use the deep model, from 0 to 1, instead of the bundle's own. Or
            the mean time or energy that a forecast may take on this machine, such as "5ms" or "20mJ".
        route: One of the bundle's routes, such as "linear", to make every forecast with.
        engine: "native" for the compiled kernel, or "onnx" for the graph in onnxruntime. With "auto", the variable
            SPARECAST_ENGINE chooses, or else the kernel runs wherever it can.
        freq, horizon: For a pretrained model: the step, such as "1h", which a stream needs, and the steps to forecast.
        future, past: For a pretrained model: the names of its covariates, which hold a number for each step.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> trained = sparecast.train(frame, horizon=2, deep="none", progress=False)
        >>> sparecast.load(trained.export("bundle"), route="linear").horizon
        2
    """
    setting = Setting(freq, horizon, future, past)
    with _naming_keywords():
        model = Forecaster(open_pipeline(open_bundle(path, setting, deep_budget), deep_budget, route, engine))
    if names_pretrained(path):
        model._pretrained = with_absolute_path(str(path))
    return model


@contextmanager
def _naming_keywords() -> Iterator[None]:
    """As `keywords.naming_keywords`, which would slow every start by importing all the options."""
    try:
        yield
    except SparecastError:
        from sparecast.workflows.keywords import naming_keywords

        with naming_keywords():
            raise


class Forecaster(ArrayForecaster):
    """A model, from `sparecast.load` or `Trained.model`.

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

    _pretrained: str | None = None  # its name, if there was no training

    def predict(
        self,
        data: Any,
        *,
        level: Any = None,
        quantiles: Any = None,
        cutoff: Any = None,
        horizon: int | None = None,
        **reading: Any,
    ) -> Any:
        """Forecast the steps that follow the last value of each series.

        Args:
            data: A pandas or Polars frame, or a path. It is read as the training data were. Give future covariates in
                further rows whose own value is empty.
            level: The coverage of an interval in percent, or a list of them, such as [80, 95].
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].
            cutoff: A time to forecast every series from, even if its newest values are missing. Later ones are unused.
            horizon: The steps to forecast, for a pretrained model with no training.
            **reading: Any of `train`'s keywords for reading data, such as `value` or `covariates`. A model with no
                training also takes `future` and `past`.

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
            horizon,
            reading,
            lambda pipeline, dataset: [forecast_columns(pipeline, dataset, levels, log_note, probabilities, cutoff)],
        )

    def components(self, data: Any, *, cutoff: Any = None, horizon: int | None = None, **reading: Any) -> Any:
        """The forecasts of `predict`, each as a few named parts that add up to it.

        Args:
            data, cutoff, horizon, **reading: As for `predict`.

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
            horizon,
            reading,
            lambda pipeline, dataset: [
                forecast_columns(pipeline, dataset, [], log_note, None, cutoff, with_components=True)
            ],
        )

    def backtest(
        self, data: Any, last: float = 0.1, *, learn: bool = False, horizon: int | None = None, **reading: Any
    ) -> Any:
        """Forecast from every step of the last part of each series, as a stream would have, beside the true values.

        Args:
            data: A pandas or Polars frame, or a path. For a fair test, its last part must be new to the model: use
                later data, or train with `refit=False`.
            last: The share of each series to forecast.
            learn: Whether each series corrects its forecasts from its own errors on the way.
            horizon, **reading: As for `predict`.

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
            horizon,
            reading,
            lambda pipeline, dataset: backtest_columns(pipeline, dataset, last, log_note, learn=learn),
        )

    def _frame(
        self,
        call: str,
        data: Any,
        horizon: int | None,
        reading: dict[str, Any],
        work: Callable[[Pipeline, "Dataset"], Iterable["ForecastColumns"]],
    ) -> Any:
        from sparecast.core import extras

        extras.require("read", f"`{call}`")
        from sparecast.workflows.frames import as_frame, note_read_plan
        from sparecast.workflows.keywords import check_reading, naming_keywords

        if "h" in reading:
            raise InputError(f'{call} has no option "h". The keyword is horizon, and this model\'s is {self.horizon}.')
        with naming_keywords():
            pipeline, dataset = self._with_data(data, check_reading(call, reading), horizon)
            frame = as_frame(work(pipeline, dataset), dataset, data)
        note_read_plan(frame, pipeline.bundle.read_plan.updated_by(dataset.read_plan))
        return frame

    def _with_data(self, data: Any, reading: "ReadOptions", horizon: int | None) -> tuple[Pipeline, "Dataset"]:
        """With no training, the data and the call settle whatever `load` was not told."""
        from sparecast.workflows.opening import read_as_trained, untrained_for
        from sparecast.workflows.predict import log_note

        own, (budget, *options) = self._bundle, self._pipeline.options
        if not self._pretrained:
            return self._pipeline, read_as_trained(own, data, reading, horizon, log_note)
        if not (reading.future or reading.past):
            future, past = (
                tuple(one.name for one in own.design.covariates if one.known == known) for known in (FUTURE, PAST)
            )
            reading = replace(reading, future=future, past=past)
        reading, horizon = (
            replace(reading, freq=reading.freq or own.read_plan.freq),
            own.horizon if horizon is None else horizon,
        )
        bundle, dataset = untrained_for(self._converted, data, reading, horizon, may_carry(budget), log_note)
        # A budget that is a cost is measured once for each size of call.
        shares = vars(self).setdefault("_shares", {(own.horizon, len(own.design.covariates)): self.deep_budget})
        size = bundle.horizon, len(bundle.design.covariates)
        pipeline = self._latest = open_pipeline(bundle, shares.get(size, budget), *options)  # it holds the session open
        shares[size] = pipeline.policy.budget
        return pipeline, dataset

    def _converted(self, with_covariates: bool) -> Converted:
        for bundle in (self._bundle, getattr(self, "_latest", self._pipeline).bundle):
            if bundle.manifest.pretrained and bool(bundle.design.in_context) == with_covariates:
                return Converted(bundle.pretrained_graph, bundle.manifest.pretrained)
        return converted(str(self._pretrained), with_covariates)
