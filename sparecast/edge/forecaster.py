"""Forecasts, explanations and streams from a loaded bundle."""

import os
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sparecast.core.bundle import Bundle
from sparecast.core.checks import whole_number
from sparecast.core.clock.zones import EPOCH
from sparecast.core.contract import DEFAULT_BURST, NEUTRAL_CREDIT
from sparecast.core.limits import MOST_HORIZON
from sparecast.core.rows import RawRows
from sparecast.core.typed_json import dump
from sparecast.edge import arguments
from sparecast.edge.alarms.alarms import DEFAULT_THRESHOLD
from sparecast.edge.arguments import seconds_of
from sparecast.edge.covariates import design_rows
from sparecast.edge.intervals import check_level, check_levels, check_quantiles
from sparecast.edge.loading import open_pipeline
from sparecast.edge.pipeline import ANY_HOLES, VALUES_ALONE, Pipeline, Wanted
from sparecast.edge.planning.rolling import check_horizon
from sparecast.edge.results import Forecast, Forecasts, only_forecast
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.observer import DEFAULT_MAX_UNKNOWN, Observer
from sparecast.edge.streaming.stream import Stream
from sparecast.kernel.interface import CallRules

if TYPE_CHECKING:
    from sparecast.edge.explaining.explainer import Explainer


_MOST_REMEMBERED = 64


def _call_rules(bundle: Bundle) -> CallRules:
    index_of = partial(arguments.series_index, bundle)
    # A history for closed hours may hold a NaN for each closed step, which is no hole, so those get a closer look.
    most_holes = 0 if bundle.read_plan.has_hours else ANY_HOLES
    epoch = None if bundle.clock.counts_steps else EPOCH
    return CallRules(
        bundle.indices,
        index_of,
        epoch,
        partial(seconds_of, bundle),
        bundle.manifest.guesses_time,
        most_holes,
        NEUTRAL_CREDIT,
    )


class ArrayForecaster:
    """What `sparecast.Forecaster` does with numpy alone. The service and the profiler use it as it is."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._bundle = pipeline, pipeline.bundle
        self._kernel_call, self._rules = pipeline.kernel_call, _call_rules(self._bundle)
        self._asked_before: dict[tuple[Any, ...], Wanted] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The bundle's bytes and how it was loaded, with any attributes that a user has added."""
        own = {
            "_pipeline",
            "_bundle",
            "_kernel_call",
            "_rules",
            "_asked_before",
            "_explainer",
            "_latest",
            "_shares",
        }
        added = {name: value for name, value in vars(self).items() if name not in own}
        return {"bundle": self._bundle, "options": self._pipeline.options, "added": added}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ArrayForecaster.__init__(self, open_pipeline(state["bundle"], *state["options"]))
        vars(self).update(state["added"])

    @property
    def series(self) -> list[str]:
        """The ids that training saw."""
        return list(self._bundle.indices)

    @property
    def lags(self) -> int:
        """How many of a series' newest values the cheap routes look at."""
        return self._bundle.lags

    @property
    def context(self) -> int:
        """The most values that any route looks at. It is `lags`, unless the deep model looks further back."""
        return self._bundle.context

    @property
    def horizon(self) -> int:
        """How many steps a forecast looks ahead."""
        return self._bundle.horizon

    @property
    def covariates(self) -> list[dict[str, Any]]:
        """Each covariate's `name`, whether it is `known` in the past or the future, and its `frequency`.

        `values` is how many of its values a forecast needs, and `ahead` is how many of those lie in the future.
        One that holds words also lists the `words` of training.
        """
        keys = ("name", "known", "frequency", "values", "ahead")
        entries = dump(self._bundle.manifest.covariates)
        return [{key: entry[key] for key in (*keys, *["words"] * bool(entry["words"]))} for entry in entries]

    @property
    def routes(self) -> list[str]:
        """The models that can answer, such as linear, student and deep."""
        return list(self._bundle.routes)

    @property
    def deep_budget(self) -> float:
        """The share of forecasts that may use the deep model. A time or an energy has been turned into that."""
        return self._pipeline.policy.budget

    def __repr__(self) -> str:
        return f"<Forecaster: {self._bundle.unknown:,} series, {self.lags} lags, horizon {self.horizon}, {self.routes}>"

    def forecast(
        self,
        history: Any,
        series: str | None = None,
        time: Any = None,
        level: float | None = None,
        *,
        covariates: Any = None,
        quantiles: Any = None,
        horizon: int | None = None,
    ) -> Forecast:
        """Forecast one series from its newest values, and return a `Forecast`.

        Args:
            history: The values, oldest first. The last `context` are used. NaN and None are missing.
            series: The id. One that training never saw gets the linear model that all series share.
            time: That of the newest value: a datetime, a numpy.datetime64, ISO text or an integer step. It may be left
                out if the model uses no calendar.
            level: The coverage of an interval in percent, such as 90.
            covariates: For each name, its values by time, or in order up to the last one that the forecast needs.
            quantiles: Probabilities, such as [0.1, 0.5, 0.9].
            horizon: The steps to forecast. Fewer than the model's own are cut, and more are rolled forward.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.forecast(frame["y"], time="2024-03-10").values.round().tolist()
            [10.0, 12.0]
        """
        if horizon is not None and (horizon := whole_number("horizon", horizon, 1, MOST_HORIZON)) != self.horizon:
            arguments.series_index(self._bundle, series), seconds_of(self._bundle, time)  # one of each, and no list
            return only_forecast(
                self._to_horizon(horizon, [history], series, time, covariates, level, quantiles, "history")
            )
        wanted = VALUES_ALONE if level is None and quantiles is None else self._wanted(level, quantiles)
        if wanted.has_shortcut:
            call = self._kernel_call
            forecast = call(self._rules, history, series, time, covariates, wanted.offsets, wanted.quantile_offsets)
            if forecast is not None:
                return forecast
        bundle, pipeline = self._bundle, self._pipeline
        index, seconds = arguments.series_index(bundle, series), seconds_of(bundle, time)
        has_row = covariates is not None or bundle.design.width
        row = design_rows(bundle.design, covariates, time, 1, [history])[0] if has_row else None
        if not (made := pipeline.forecast_one(history, index, seconds, row, wanted, self._rules.most_holes)):
            made = pipeline.forecast_one(
                arguments.open_steps(bundle, history, index, seconds), index, seconds, row, wanted
            )
            assert made
        return made[0]

    def forecast_many(
        self,
        histories: Any,
        series: Any = None,
        time: Any = None,
        level: float | None = None,
        *,
        covariates: Any = None,
        quantiles: Any = None,
        horizon: int | None = None,
    ) -> Forecasts:
        """Forecast many series in one call, and return `Forecasts`. Each row is what `forecast` would give.

        Args:
            histories: An array [n, values], or a list of histories, which may differ in length.
            series: One id for all, or one for each history.
            time: One time for all, or one for each history.
            level: The coverage of an interval in percent, such as 90.
            covariates: As for `forecast`, for all histories or for each.
            quantiles, horizon: As for `forecast`.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> model.forecast_many([frame["y"][:-1], frame["y"]], time=["2024-03-09", "2024-03-10"]).values.shape
            (2, 2)
        """
        bundle = self._bundle
        if horizon is not None and (horizon := whole_number("horizon", horizon, 1, MOST_HORIZON)) != bundle.horizon:
            return self._to_horizon(horizon, histories, series, time, covariates, level, quantiles, "histories[{}]")
        table = arguments.newest_values_of_many(bundle, histories)
        indices = arguments.series_indices(bundle, series, len(table))
        seconds = arguments.seconds_of_many(bundle, time, len(table))
        if bundle.read_plan.has_hours and np.isnan(table).any():
            rows = histories if isinstance(histories, list | tuple) else arguments.numbers(histories, "histories")
            table = arguments.newest_values_of_many(
                bundle, list(map(partial(arguments.open_steps, bundle), rows, indices, seconds))
            )
        wanted = self._wanted(level, quantiles)
        raw = RawRows(table, indices, seconds, design_rows(bundle.design, covariates, time, len(table), histories))
        return self._pipeline.forecast_many(raw, wanted)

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
        bundle = self._bundle
        series = None if series is None else arguments.series_id(series)
        index, seconds = arguments.series_index(bundle, series), seconds_of(bundle, time)
        context = arguments.newest_values(bundle, arguments.open_steps(bundle, history, index, seconds))
        raw = RawRows.one(context, index, seconds, design_rows(bundle.design, covariates, time, 1, [history])[0])
        return self._explainer.explain(self._pipeline.forecast(raw), 0, series, shap=shap)

    @cached_property
    def _explainer(self) -> "Explainer":
        from sparecast.edge.explaining.explainer import Explainer

        return Explainer(self._pipeline)

    def stream(
        self,
        state: str | os.PathLike[str] | None = None,
        *,
        burst: int = DEFAULT_BURST,
        level: float | None = None,
        max_unknown: int = DEFAULT_MAX_UNKNOWN,
        quantiles: Any = None,
        learn: bool = False,
        anomaly_threshold: float = DEFAULT_THRESHOLD,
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
            anomaly_threshold: The `anomaly_score` above which an alarm is raised. A higher one gives fewer false
                alarms, and misses more.

        Example:
            >>> import pandas as pd, sparecast
            >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
            >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
            >>> with model.stream(level=90) as stream:
            ...     forecasts = [stream.push("y", value, time) for time, value in frame.to_numpy()]
            >>> forecasts[-1].values.round().tolist()
            [10.0, 12.0]
        """
        answerer = Answerer(self._pipeline, burst, level, quantiles, learn)
        return Stream(Observer(answerer, max_unknown, anomaly_threshold), state)

    def _to_horizon(
        self,
        horizon: int,
        histories: Any,
        series: Any,
        time: Any,
        covariates: Any,
        level: Any,
        quantiles: Any,
        field: str,
    ) -> Forecasts:
        from sparecast.edge.planning.arrays import Given

        pipeline = self._pipeline_for(horizon)
        check_horizon(pipeline.bundle, horizon, "horizon")
        wanted = pipeline.wanted(
            check_levels(None if level is None else [level]), self._wanted(None, quantiles).quantiles
        )
        return Given.of(pipeline, histories, series, time, covariates, horizon, field).forecasts(wanted)

    def _pipeline_for(self, horizon: int) -> Pipeline:
        return self._pipeline

    def _wanted(self, level: Any, quantiles: Any) -> Wanted:
        """Checking the quantiles would take longer than the forecast, so those that passed before are looked up."""
        level = level if level is None or type(level) in (int, float) else check_level(level)
        if type(quantiles) is np.ndarray and quantiles.dtype == float and quantiles.ndim == 1:
            quantiles = quantiles.tolist()
        if type(quantiles) in (list, tuple) and quantiles:
            try:
                return self._asked_before[level, *quantiles]
            except (KeyError, TypeError):
                pass
        probabilities = None if quantiles is None else check_quantiles(quantiles)
        key = (level,) if probabilities is None else (level, *probabilities.tolist())
        if (wanted := self._asked_before.get(key)) is None:
            wanted = self._pipeline.wanted([] if level is None else [check_level(level)], probabilities)
            kept = self._asked_before if len(self._asked_before) < _MOST_REMEMBERED else {}
            self._asked_before = kept | {key: wanted}
        return wanted
