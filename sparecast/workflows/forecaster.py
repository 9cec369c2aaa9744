"""The public `Forecaster`: the edge's forecaster of arrays, with frames added. It imports those only when asked."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sparecast.core import checks
from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.covariates import FUTURE, PAST
from sparecast.core.errors import InputError, SparecastError
from sparecast.core.pretrained import names_pretrained
from sparecast.edge.forecaster import ArrayForecaster
from sparecast.edge.intervals import check_levels, check_quantiles
from sparecast.edge.loading import Setting, may_carry, open_bundle, open_pipeline
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.planning.rolling import check_horizon
from sparecast.edge.untrained import untrained_bundle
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


def _checked(level: Any, quantiles: Any) -> tuple[tuple[float, ...], Floats | None]:
    return tuple(check_levels(level)), None if quantiles is None else check_quantiles(quantiles)


class Forecaster(ArrayForecaster):
    """A model, from `sparecast.load` or `Trained.model`.

    `predict`, `sample`, `components` and `backtest` take a frame and return one. `forecast`, `forecast_many` and
    `explain` take arrays, and cost microseconds. None of these keeps state, so any thread may call them. `stream` takes
    one value at a time.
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
        over: str | None = None,
        by: Any = None,
        **reading: Any,
    ) -> Any:
        """Forecast the steps that follow the last value of each series, or their total or peak.

        Args:
            data: A pandas or Polars frame, or a path. It is read as the training data were. Give future covariates in
                further rows whose own value is empty.
            level: The coverage of an interval in percent, or a list of them, such as [80, 95].
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].
            cutoff: A time to forecast every series from, even if its newest values are missing. Later ones are unused.
            horizon: The steps to forecast. Fewer than the model's own are cut. More are rolled forward, up to 100 times
                as many.
            over: "sum", "max" or "min", to take the steps together. There is then one row, at the last step.
            by: A column that describes the series, a list of them, or "all", to add up the series of each group.
            **reading: Any of `train`'s keywords for reading data, such as `value` or `covariates`. A model with no
                training also takes `future` and `past`.

        Returns:
            A frame of the same kind, or a pandas one for a path. Its columns are unique_id, ds, forecast and route,
            then lo-80 and hi-80 for each level, and q-0.5 for each quantile. The intervals come again as forecast-lo-80
            and forecast-hi-80, for utilsforecast. Notes on how the data were read are logged as warnings of the logger
            "sparecast".

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> forecasts = model.predict(frame, level=[80])
            >>> list(forecasts.columns)
            ['unique_id', 'ds', 'forecast', 'route', 'lo-80', 'hi-80', 'forecast-lo-80', 'forecast-hi-80']
            >>> str(forecasts["ds"][0].date())
            '2024-03-11'
            >>> model.predict(frame, horizon=7, over="sum")["forecast"].round().tolist()
            [74.0]
        """
        return self._answer("predict", data, reading, level, quantiles, by, cutoff=cutoff, horizon=horizon, over=over)

    def sample(
        self,
        data: Any,
        *,
        paths: int = 1000,
        seed: int = 0,
        cutoff: Any = None,
        horizon: int | None = None,
        **reading: Any,
    ) -> Any:
        """Draw possible futures. They keep each step's quantiles, and the way in which errors move together over the
        steps and across series. So any figure that is worked out for each path has the right spread.

        Args:
            data, cutoff, horizon, **reading: As for `predict`.
            paths: How many futures to draw.
            seed: The same seed gives the same paths.

        Returns:
            A frame with the columns unique_id, ds, path and y. Rows with the same `path` belong to one future. A series
            that holds only whole numbers gets whole numbers.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> float(model.sample(frame, paths=100).groupby("path")["y"].sum().median())
            22.0
        """
        from sparecast.workflows.predict import log_note
        from sparecast.workflows.questions import Question, check_frame_size, check_paths, path_columns

        with _naming_keywords():
            paths, seed = check_paths(paths, seed)

        def work(pipeline: Pipeline, dataset: "Dataset") -> Iterable["ForecastColumns"]:
            check_frame_size(len(dataset.series), paths, check_horizon(pipeline.bundle, horizon))
            return path_columns(pipeline, dataset, Question(cutoff=cutoff, horizon=horizon), paths, seed, log_note)

        return self._frame("sample", data, horizon, reading, work)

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
        return self._answer("components", data, reading, cutoff=cutoff, horizon=horizon, with_components=True)

    def backtest(
        self,
        data: Any,
        last: float = 0.1,
        *,
        start: Any = None,
        stride: Any = None,
        level: Any = None,
        quantiles: Any = None,
        horizon: int | None = None,
        learn: bool = False,
        summary: bool = False,
        **reading: Any,
    ) -> Any:
        """Forecast from past times of each series, as the model is used, beside the true values.

        Args:
            data: A pandas or Polars frame, or a path. For a fair test, the part that is forecast must be new to the
                model: use later data, or train with `refit=False`.
            last: The share of each series to forecast, unless there is a `start`.
            start: The first cutoff, which is the time of the newest value that a forecast sees.
            stride: The steps between cutoffs, or a time such as "1d". Each forecast is then that of `predict` at its
                cutoff. Without a stride, every step is a cutoff, and the forecasts are those of a stream.
            level, quantiles, horizon, **reading: As for `predict`.
            learn: Whether each series corrects its forecasts from its own errors on the way, at every step.
            summary: Whether to return a `BacktestSummary`, with the errors by step and by series, and the rows.

        Returns:
            A frame with the columns unique_id, ds, cutoff, y, forecast and route, and then any intervals and quantiles.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, deep="none", refit=False, progress=False).model
            >>> rows = model.backtest(frame, last=0.1)
            >>> len(rows), bool((rows["y"] - rows["forecast"]).abs().max() < 1)
            (7, True)
        """
        from sparecast.evaluation.tally import Tally
        from sparecast.workflows.backtest import Backtest, backtest_columns
        from sparecast.workflows.backtest_summary import BacktestSummary
        from sparecast.workflows.predict import log_note

        tally = None
        with _naming_keywords():
            asked = Backtest(last, start, stride, horizon, *_checked(level, quantiles), learn)

        def work(pipeline: Pipeline, dataset: "Dataset") -> Iterable["ForecastColumns"]:
            nonlocal tally
            tally = Tally(pipeline.bundle, asked.levels) if summary else None
            return backtest_columns(pipeline, dataset, asked, log_note, tally)

        rows = self._frame("backtest", data, horizon, reading, work)
        return BacktestSummary(rows, tally) if tally else rows

    def anomalies(
        self, data: Any, *, anomaly_threshold: float = 0.5, reasons: bool = False, learn: bool = False, **reading: Any
    ) -> Any:
        """Score each value, and find the alarms that a stream would have raised. Each is judged by earlier ones alone.

        Args:
            data: A pandas or Polars frame, or a path. A series' first 48 values raise no alarm.
            anomaly_threshold: The score above which an alarm is raised. A higher one gives fewer false alarms, and
                misses more.
            reasons: Whether to add the column anomaly_reason, which says why each alarm was raised.
            learn: Whether each series corrects its forecasts from its own errors on the way.
            **reading: As for `predict`.

        Returns:
            A frame with the columns unique_id, ds, y, forecast, anomaly_score and anomaly. The forecast is the one from
            the step before. One event raises one alarm, at its start.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=140), "y": [10, 12, 14, 15, 13, 6, 4] * 20})
            >>> model = sparecast.train(frame, deep="none", progress=False).model
            >>> frame.loc[120, "y"] = 40
            >>> rows = model.anomalies(frame, reasons=True)
            >>> rows.loc[rows["anomaly"], "y"].tolist()
            [40.0]
        """
        from sparecast.edge.alarms.alarms import check_threshold
        from sparecast.workflows.anomalies import anomaly_columns, without_reasons

        threshold = check_threshold(anomaly_threshold)

        def work(pipeline: Pipeline, dataset: "Dataset") -> Iterable["ForecastColumns"]:
            parts = anomaly_columns(pipeline, dataset, threshold, learn)
            return parts if reasons else map(without_reasons, parts)

        return self._frame("anomalies", data, 1, reading, work)

    def _answer(
        self,
        call: str,
        data: Any,
        reading: dict[str, Any],
        level: Any = None,
        quantiles: Any = None,
        by: Any = None,
        **others: Any,
    ) -> Any:
        from sparecast.workflows.predict import log_note
        from sparecast.workflows.questions import Question, forecast_columns

        with _naming_keywords():
            columns = () if by is None else tuple(dict.fromkeys(checks.texts("by", by)))
            question = Question(*_checked(level, quantiles), by=columns, **others)
        return self._frame(
            call,
            data,
            question.horizon,
            reading,
            lambda pipeline, dataset: [forecast_columns(pipeline, dataset, question, log_note)],
            question.columns,
        )

    def _frame(
        self,
        call: str,
        data: Any,
        horizon: int | None,
        reading: dict[str, Any],
        work: Callable[[Pipeline, "Dataset"], Iterable["ForecastColumns"]],
        by: tuple[str, ...] = (),
    ) -> Any:
        from sparecast.core import extras

        extras.require("read", f"`{call}`")
        from sparecast.workflows.frames import as_frame, note_read_plan
        from sparecast.workflows.keywords import check_reading, naming_keywords

        if "h" in reading:
            raise InputError(f'{call} has no option "h". The keyword is horizon, and this model\'s is {self.horizon}.')
        with naming_keywords():
            pipeline, dataset = self._with_data(data, check_reading(call, reading), horizon, by)
            frame = as_frame(work(pipeline, dataset), dataset, data)
        note_read_plan(frame, pipeline.bundle.read_plan.updated_by(dataset.read_plan))
        return frame

    def _with_data(
        self, data: Any, reading: "ReadOptions", horizon: int | None, by: tuple[str, ...]
    ) -> tuple[Pipeline, "Dataset"]:
        """With no training, the data and the call settle whatever `load` was not told."""
        from sparecast.workflows.opening import read_as_trained, untrained_for
        from sparecast.workflows.predict import log_note

        own, budget = self._bundle, self._pipeline.options[0]
        if not self._pretrained:
            return self._pipeline, read_as_trained(own, data, reading, horizon, log_note, by)
        if not (reading.future or reading.past):
            future, past = (
                tuple(one.name for one in own.design.covariates if one.known == known) for known in (FUTURE, PAST)
            )
            reading = replace(reading, future=future, past=past)
        reading, horizon = (
            replace(reading, freq=reading.freq or own.read_plan.freq),
            own.horizon if horizon is None else horizon,
        )
        bundle, dataset = untrained_for(self._converted, data, reading, horizon, may_carry(budget), log_note, by)
        return self._untrained_pipeline(bundle), dataset

    def _pipeline_for(self, horizon: int) -> Pipeline:
        """With no training, one call of the deep model reaches any horizon."""
        own = self._bundle
        if not self._pretrained:
            return self._pipeline
        design, carries = own.design.reaching(horizon), may_carry(self._pipeline.options[0])
        model, window = self._converted(bool(design.covariates)), (own.lags, own.rule.season)
        return self._untrained_pipeline(
            untrained_bundle(model, own.clock, horizon, window, design.covariates, own.read_plan, carries)
        )

    def _untrained_pipeline(self, bundle: Bundle) -> Pipeline:
        """A budget that is a cost is measured once for each size of call."""
        own, (budget, *options) = self._bundle, self._pipeline.options
        shares = vars(self).setdefault("_shares", {(own.horizon, len(own.design.covariates)): self.deep_budget})
        size = bundle.horizon, len(bundle.design.covariates)
        pipeline = self._latest = open_pipeline(bundle, shares.get(size, budget), *options)  # it holds the session open
        shares[size] = pipeline.policy.budget
        return pipeline

    def _converted(self, with_covariates: bool) -> Converted:
        for bundle in (self._bundle, getattr(self, "_latest", self._pipeline).bundle):
            if bundle.manifest.pretrained and bool(bundle.design.in_context) == with_covariates:
                return Converted(bundle.pretrained_graph, bundle.manifest.pretrained)
        return converted(str(self._pretrained), with_covariates)
