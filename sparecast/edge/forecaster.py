"""Forecasts, explanations and streams from a loaded bundle."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import SECOND
from sparecast.core.contract import DEFAULT_BURST, NEUTRAL_CREDIT
from sparecast.core.errors import InputError
from sparecast.edge import histories as checks
from sparecast.edge.batches import Rows, forecast_rows
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.intervals import Forecasted, check_level, check_quantiles
from sparecast.edge.results import Forecast, Forecasts, repair_fields
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.observer import DEFAULT_MAX_UNKNOWN, Observer
from sparecast.edge.streaming.stream import Stream
from sparecast.kernel.native import RAW

if TYPE_CHECKING:
    from sparecast.edge.explaining.explainer import Explainer


_MOST_LEVELS = 64


class ArrayForecaster:
    """What `sparecast.Forecaster` does with numpy alone. The service and the profiler use it as it is."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._width, self._kernel = engine, engine.design.width, engine.kernel
        self._offsets: dict[float, Floats] = {}

    @property
    def series(self) -> list[str]:
        """The ids that training saw."""
        return list(self._engine.indices)

    @property
    def lags(self) -> int:
        """How many of a series' newest values a forecast looks at."""
        return self._engine.lags

    @property
    def horizon(self) -> int:
        """How many steps a forecast looks ahead."""
        return self._engine.horizon

    @property
    def covariates(self) -> list[dict[str, Any]]:
        """Each covariate's `name`, whether it is `known` in the past or the future, and its `frequency`.

        `values` is how many of its values a forecast needs, and `ahead` is how many of those lie in the future.
        """
        keys = ("name", "known", "frequency", "values", "ahead")
        return [{key: covariate[key] for key in keys} for covariate in self._engine.design.to_json()]

    @property
    def routes(self) -> list[str]:
        """The models that can answer, such as linear, student and deep."""
        return list(self._engine.routes)

    @property
    def deep_budget(self) -> float:
        """The share of forecasts that may use the network."""
        return self._engine.policy.budget

    def __repr__(self) -> str:
        return f"<Forecaster: {self._engine.unknown:,} series, {self.lags} lags, horizon {self.horizon}, {self.routes}>"

    def forecast(
        self,
        history: Any,
        series: str | None = None,
        time: Any = None,
        level: float | None = None,
        *,
        covariates: Any = None,
        quantiles: Any = None,
    ) -> Forecast:
        """Forecast one series from its newest values, and return a `Forecast`.

        Args:
            history: The values, oldest first. The last `lags` are used. NaN and None are missing.
            series: The id. One that training never saw gets the linear model that all series share.
            time: That of the newest value: a datetime, a numpy.datetime64, ISO text or an integer step. It may be left
                out if the model uses no calendar.
            level: The coverage of an interval in percent, such as 90.
            covariates: For each name, its values by time, or in order up to the last one that the forecast needs.
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.forecast(frame["y"], time="2024-03-10").values.round().tolist()
            [10.0, 12.0]
        """
        engine = self._engine
        if type(series) is not str or (index := engine.indices.get(series)) is None:  # a call would cost a twentieth
            index = engine.index(series)
        seconds = engine.seconds(time)
        row = engine.covariate_rows(covariates, time, 1)[0] if covariates is not None or self._width else None
        offsets = None if level is None or not self._kernel else self._offsets_for(level)
        if (
            self._kernel
            and quantiles is None
            and (answer := self._kernel.forecast(history, index, seconds, NEUTRAL_CREDIT, row, RAW, offsets, None))
        ):
            values, lower, upper, route, filled, _, _ = answer
            return Forecast(values, engine.routes[route], index == engine.unknown, filled, lower, upper)

        window, filled, absent, repaired = self._window(history, index, seconds)
        if self._kernel:
            answer = self._kernel.forecast(window.copy(), index, seconds, NEUTRAL_CREDIT, row, absent, offsets, None)
            assert answer
            values, lower, upper, route, *_ = answer
            level = None  # the kernel has given the interval
        else:
            values, route, _ = engine.single_call(window, index, seconds, NEUTRAL_CREDIT, row)
            lower = upper = None
        result = Forecast(
            values, engine.routes[route], index == engine.unknown, filled, lower, upper, repaired=repaired
        )
        if level is not None or quantiles is not None:
            forecasted = Forecasted.of_one(window, absent, index, seconds, route, values)
            self._add_uncertainty(result, forecasted, level, quantiles)
        return result

    def forecast_many(
        self,
        histories: Any,
        series: Any = None,
        time: Any = None,
        level: float | None = None,
        *,
        covariates: Any = None,
        quantiles: Any = None,
    ) -> Forecasts:
        """Forecast many series in one call, and return `Forecasts`. Each row is what `forecast` would give.

        Args:
            histories: An array [n, values], or a list of histories, which may differ in length.
            series: One id for all, or one for each history.
            time: One time for all, or one for each history.
            level: The coverage of an interval in percent, such as 90.
            covariates: As for `forecast`, for all histories or for each.
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.forecast_many([frame["y"][:-1], frame["y"]], time=["2024-03-09", "2024-03-10"]).values.shape
            (2, 2)
        """
        engine = self._engine
        windows = checks.windows_of(histories, engine.rule)
        count = len(windows)
        indices = self._indices(series, count)
        seconds = engine.many_seconds(time, count)
        if engine.has_hours and np.isnan(windows).any():
            rows = histories if isinstance(histories, list | tuple) else checks.numbers(histories, "histories")
            windows = checks.windows_of(list(map(self._open_steps, rows, indices, seconds)), engine.rule)
        checked_level = None if level is None else check_level(level)
        probabilities = None if quantiles is None else check_quantiles(quantiles)
        rows = Rows(windows, indices, seconds, engine.covariate_rows(covariates, time, count), np.arange(count))
        return forecast_rows(engine, rows, checked_level, probabilities)

    def explain(
        self, history: Any, series: str | None = None, time: Any = None, *, covariates: Any = None, shap: bool = False
    ) -> dict[str, Any]:
        """Explain what `forecast` gives: its route and why, the rule that fired, and what each value contributed.

        Args:
            history, series, time, covariates: As for `forecast`.
            shap: Whether to add attributions for the gate and the network. This needs the train extra.

        Returns:
            A dictionary that is ready for JSON. On a cheap route, its contributions add up to the forecast.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> why = model.explain(frame["y"], time="2024-03-10")
            >>> why["route"], round(sum(part["contribution"][0] for part in why["contributions"]))
            ('linear', 10)
        """
        engine = self._engine
        series = None if series is None else checks.series_id(series)
        index, seconds = engine.index(series), engine.seconds(time)
        window, filled, _, repaired = self._window(history, index, seconds)
        inputs = ForecastInputs(
            np.ascontiguousarray(window),
            index,
            seconds,
            NEUTRAL_CREDIT,
            engine.policy,
            engine.covariate_rows(covariates, time, 1)[0],
        )
        return self._explainer.explain(inputs, series, shap) | repair_fields(filled, repaired)

    @cached_property
    def _explainer(self) -> "Explainer":
        from sparecast.edge.explaining.explainer import Explainer

        return Explainer(self._engine)

    def stream(
        self,
        state: str | os.PathLike[str] | None = None,
        *,
        burst: int = DEFAULT_BURST,
        level: float | None = None,
        max_unknown: int = DEFAULT_MAX_UNKNOWN,
        quantiles: Any = None,
        learn: bool = False,
    ) -> Stream:
        """Open a `Stream`, which takes one value at a time and holds the budget strictly.

        Args:
            state: A file that lets the stream survive restarts. Without it, all is kept in memory.
            burst: The most deep forecasts that a series can save up. Of any n in a row, at most
                deep_budget * n + burst go deep.
            level: The coverage of an interval in percent, such as 90.
            max_unknown: The most series to accept that training never saw.
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].
            learn: Whether each series corrects its forecasts, its interval and its quantiles from its own errors.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> with model.stream(level=90) as stream:
            ...     forecasts = [stream.push("y", value, time) for time, value in frame.to_numpy()]
            >>> forecasts[-1].values.round().tolist()
            [10.0, 12.0]
        """
        return Stream(Observer(Answerer(self._engine, burst, level, quantiles, learn), max_unknown), state)

    def _offsets_for(self, level: Any) -> Floats:
        if type(level) not in (int, float) or (offsets := self._offsets.get(level)) is None:
            offsets = self._engine.offsets(checked := check_level(level))
            self._offsets = (self._offsets if len(self._offsets) < _MOST_LEVELS else {}) | {checked: offsets}
        return offsets

    def _window(self, history: Any, index: int, seconds: float) -> tuple[Floats, int, int, int]:
        """The window that the graph takes, followed by its `Repaired` counts."""
        engine = self._engine
        window = checks.window_of(history, engine.rule)
        if engine.repairs.needs_nothing(window, index):
            return window, 0, 0, 0
        window = checks.window_of(self._open_steps(history, index, seconds), engine.rule).copy()
        return window, *engine.repairs.apply_to_one(window, index, seconds)

    def _open_steps(self, history: Any, index: int, seconds: float) -> Any:
        hours = self._engine.hours(index)
        return checks.without_closed(history, hours, round(seconds * SECOND)) if hours and seconds else history

    def _add_uncertainty(self, result: Forecast, rows: Forecasted, level: Any, quantiles: Any) -> None:
        checked_level = None if level is None else check_level(level)
        probabilities = None if quantiles is None else check_quantiles(quantiles)
        self._engine.add_uncertainty(result, rows, checked_level, probabilities)

    def _indices(self, series: Any, count: int) -> Ints:
        engine = self._engine
        if series is None or isinstance(series, str | bytes | dict | set) or not hasattr(series, "__len__"):
            return np.full(count, engine.index(series), dtype=np.int64)
        ids = series.tolist() if hasattr(series, "tolist") else list(series)
        if len(ids) != count:
            raise InputError(f"series has {len(ids):,} ids for {count:,} histories. Pass one id for each history.")
        return engine.indices_of(ids)
