"""The public interface of a loaded bundle."""

import os
from contextlib import suppress
from functools import cached_property
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.clock import SECOND
from sparecast.core.contract import DEFAULT_BURST, NEUTRAL_CREDIT
from sparecast.core.errors import InputError
from sparecast.edge import histories as checks
from sparecast.edge.batches import Rows, forecast_rows
from sparecast.edge.bundle import Bundle
from sparecast.edge.engine import Engine
from sparecast.edge.explaining.parts import ForecastInputs
from sparecast.edge.intervals import Forecasted, check_level, check_quantiles
from sparecast.edge.kernel.native import RAW
from sparecast.edge.results import Forecast, Forecasts, repair_fields
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.observer import DEFAULT_MAX_UNKNOWN, Observer
from sparecast.edge.streaming.stream import Stream

if TYPE_CHECKING:
    from sparecast.edge.explaining.explainer import Explainer


_MOST_LEVELS = 64


def load(
    path: str | os.PathLike[str], deep_budget: float | None = None, route: str | None = None, engine: str = "auto"
) -> "Forecaster":
    """Open the bundle at `path`. `deep_budget` replaces the bundle's own, and `route` forces one of its routes.

    `engine` is "native" for the compiled kernel, or "onnx" for the graph in onnxruntime. With "auto", the variable
    SPARECAST_ENGINE chooses, or else the kernel runs wherever it can.
    """
    return Forecaster(Engine(Bundle.read(path), deep_budget, route, engine))


class Forecaster:
    """Made by `sparecast.load`. `forecast` and `forecast_many` keep no state, and any thread may call them."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._width, self._kernel = engine, engine.design.width, engine.kernel
        self._offsets: dict[float, Floats] = {}

    @property
    def series(self) -> list[str]:
        """The ids that training saw."""
        return list(self._engine.indices)

    @property
    def lags(self) -> int:
        return self._engine.lags

    @property
    def horizon(self) -> int:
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
        return list(self._engine.routes)

    @property
    def deep_budget(self) -> float:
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
        """Forecast from `history`, oldest value first. `time` is that of its newest value.

        `level=90` adds an interval, and `quantiles=[0.1, 0.5, 0.9]` those quantiles of each step.
        `covariates` maps each name to its values by time, or in order up to the last one that the forecast needs.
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
            (values, lower, upper, route, *_), level = answer, None
        else:
            (values, route, _), lower, upper = (
                engine.single_call(window, index, seconds, NEUTRAL_CREDIT, row),
                None,
                None,
            )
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
        """Forecast from each of `histories`. `series`, `time` and each covariate are one for all, or one for each."""
        engine = self._engine
        windows = checks.windows_of(histories, engine.rule)
        count = len(windows)
        indices, seconds = self._indices(series, count), engine.many_seconds(time, count)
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
        """What `forecast` gives, with its route and why, the rule that fired, and each lag's contribution.

        `shap` adds attributions for the gate and the network, and needs the train extra.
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
        """A stream, in which any n forecasts in a row of one series go deep at most deep_budget * n + `burst` times.

        `state` is a file that lets it survive restarts. It accepts up to `max_unknown` series that training never saw.
        With `learn`, each series corrects its forecasts, its interval and its quantiles from its own errors.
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
        if engine.repairs.is_sound(window, index):
            return window, 0, 0, 0
        window = checks.window_of(self._open_steps(history, index, seconds), engine.rule).copy()
        filled, absent, repaired = engine.repairs.apply(window[None], np.array([index]), np.array([seconds]))
        return window, int(filled[0]), int(absent[0]), int(repaired[0])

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
        with suppress(KeyError, TypeError):  # the common case: training saw them all
            return np.fromiter(map(engine.indices.__getitem__, ids), dtype=np.int64, count=count)
        all_text = set(map(type, ids)) <= {str}
        as_written = map(engine.indices.get, ids, repeat(engine.unknown)) if all_text else map(engine.index, ids)
        indices = np.fromiter(as_written, dtype=np.int64, count=count)
        for row in np.flatnonzero(indices == engine.unknown).tolist():
            indices[row] = engine.index(ids[row])
        return indices
