"""A forecaster for sktime's pipelines, tuning and evaluation."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sparecast.integrations.fitting import fitted_model


class SparecastForecaster(BaseForecaster):  # type: ignore[misc]
    """Trains a forecaster for each series, and keeps it as `model_`. The columns of `X` are future covariates.

    Args:
        horizon: The steps to train for. The default is the furthest of `fit`'s `fh`, or else 1. A further one is
            rolled forward.
        lags, deep, deep_budget, holidays, seed: As for `sparecast.train`.
        options: A dictionary of any of its other keywords.

    Example:
        >>> import pandas as pd
        >>> from sparecast.integrations.sktime import SparecastForecaster
        >>> y = pd.Series([10, 12, 14, 15, 13, 6, 4] * 10, pd.period_range("2024-01-01", periods=70, freq="D"))
        >>> SparecastForecaster(deep="none").fit(y, fh=[1, 2]).predict().round().tolist()
        [10.0, 12.0]
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "Sparecast",
        "maintainers": "Sparecast",
        "requires-fh-in-fit": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:missing_values": True,
        "capability:non_contiguous_X": False,
        "capability:update": True,
    }

    def __init__(
        self,
        horizon: int | None = None,
        lags: int | None = None,
        deep: Any = None,
        deep_budget: float | str | None = None,
        holidays: str | None = None,
        seed: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.horizon, self.lags, self.deep, self.deep_budget = horizon, lags, deep, deep_budget
        self.holidays, self.seed, self.options = holidays, seed, options
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        self._name, self._history = y.name, _table(y, X)
        self._train(self.horizon or (1 if fh is None else int(self._steps(fh).max())))
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        self._history = _table(y, X).combine_first(self._history)[self._history.columns]
        if update_params:
            self._train(self.model_.horizon)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        return self._forecasts(fh, X)["forecast"].rename(self._name)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        forecasts = self._forecasts(fh, X, quantiles=alpha)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return forecasts[[f"q-{probability:g}" for probability in alpha]].set_axis(columns, axis=1)

    def _train(self, horizon: int) -> None:
        future = [name for name in self._history if name != "y"]
        keywords = self.get_params(deep=False) | {"horizon": horizon, "future": future or None}
        self.model_ = fitted_model(_with_times(self._history), time="ds", value="y", **keywords)

    def _steps(self, fh: ForecastingHorizon) -> Any:
        return fh.to_relative(self.cutoff).to_numpy()

    def _forecasts(self, fh: ForecastingHorizon, X: pd.DataFrame | None, **keywords: Any) -> pd.DataFrame:
        steps, cutoff = self._steps(fh), self.cutoff[0]
        ahead = ForecastingHorizon(np.arange(1, steps.max() + 1), freq=self.cutoff).to_absolute_index(self.cutoff)
        unknown = _table(pd.Series(np.nan, ahead), None if self._history.shape[1] == 1 else X).loc[ahead]
        table = _with_times(pd.concat([self._history.loc[:cutoff], unknown]))
        forecasts = self.model_.predict(table, cutoff=cutoff, horizon=len(ahead), **keywords)
        return forecasts.iloc[steps - 1].set_axis(fh.to_absolute_index(self.cutoff).rename(self._history.index.name))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The settings that sktime's checks try."""
        quick = {"deep": "none", "options": {"first": "linear", "refit": False}}
        return [quick | {"lags": 2}, quick | {"horizon": 2}]


def _table(y: pd.Series, X: pd.DataFrame | None) -> pd.DataFrame:
    """A covariate's name has a prefix, so that it cannot be "y" or "ds"."""
    return y.to_frame("y") if X is None else y.to_frame("y").join(X.add_prefix("X "), how="left")


def _with_times(table: pd.DataFrame) -> pd.DataFrame:
    index = table.index
    return table.assign(ds=index.start_time if isinstance(index, pd.PeriodIndex) else index).reset_index(drop=True)
