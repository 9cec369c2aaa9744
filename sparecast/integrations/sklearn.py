"""An estimator for scikit-learn's `clone`, searches and cross-validation."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from sparecast.core.clock import Grid
from sparecast.core.errors import InputError, listed, quoted
from sparecast.integrations.fitting import fitted_model

_ID, _TIME, _VALUE = "unique_id", "ds", "y"


class SparecastRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Trains a forecaster in `fit`, and keeps it as `model_`.

    After `fit(X, y)`, `predict(X)` gives an array with a forecast for each row. `X` is a pandas frame with the time as
    `ds`, and `unique_id` if it has several series. Its other columns are future covariates, unless `future`, `past` or
    `static` name some. Its times must be later than those of `fit`, as `TimeSeriesSplit` gives them. After `fit(data)`
    alone, `predict` is that of `sparecast.Forecaster`.

    Args:
        horizon, lags, deep, deep_budget, future, past, static, holidays, seed: As for `sparecast.train`.
        options: A dictionary of any of its other keywords.

    Example:
        >>> import pandas as pd
        >>> from sparecast.integrations.sklearn import SparecastRegressor
        >>> X, y = pd.DataFrame({"ds": pd.date_range("2024", periods=70)}), [10, 12, 14, 15, 13, 6, 4] * 10
        >>> SparecastRegressor(horizon=7, deep="none").fit(X[:63], y[:63]).predict(X[63:66]).round().tolist()
        [10.0, 12.0, 14.0]
    """

    def __init__(
        self,
        horizon: int = 1,
        *,
        lags: int | None = None,
        deep: Any = None,
        deep_budget: float | str | None = None,
        future: Any = None,
        past: Any = None,
        static: Any = None,
        holidays: str | None = None,
        seed: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.horizon, self.lags, self.deep, self.deep_budget = horizon, lags, deep, deep_budget
        self.future, self.past, self.static, self.holidays = future, past, static, holidays
        self.seed, self.options = seed, options

    def fit(self, X: Any, y: Any = None) -> Self:
        self.by_row_, columns = y is not None, dict[str, Any]()
        if self.by_row_:
            if np.shape(y) != (len(X := _checked(X)),):
                raise InputError(f"y must have one value for each of the {len(X):,} rows, but has shape {np.shape(y)}.")
            X, columns = X.assign(y=np.asarray(y)), {"time": _TIME, "value": _VALUE, "id": _ID if _ID in X else None}
            if self.future is None and self.past is None and self.static is None:
                columns["future"] = [name for name in X if name not in (_ID, _TIME, _VALUE)]
        self.model_, self.history_ = fitted_model(X, **self.get_params(deep=False) | columns), X
        return self

    def predict(self, X: Any = None, **keywords: Any) -> Any:
        """With no `X`, it forecasts from the end of the data of `fit`. `keywords` are those of `Forecaster.predict`."""
        check_is_fitted(self)
        if X is None or not self.by_row_:
            return self.model_.predict(self.history_ if X is None else X, **keywords)
        if keywords:
            raise InputError(f"An array of forecasts has no place for {listed(keywords)}. Call model_.predict instead.")
        rows, keys = _checked(X).assign(y=np.nan), [name for name in (_ID, _TIME) if name in self.history_]
        if absent := [name for name in keys if name not in rows]:
            raise InputError(f"X needs the column {listed(absent)}, as it had in fit.")
        known = self.history_.dropna(subset=_VALUE)
        later = pd.concat([self.history_, rows]).drop_duplicates(keys)
        forecasts = self.model_.predict(later, horizon=self._steps(known, rows))
        by_key = dict(zip(self._keys(forecasts), forecasts["forecast"], strict=True))
        found = np.array([by_key.get(key, np.nan) for key in self._keys(rows)])
        if np.isnan(found).any():
            row = " at ".join(map(str, rows[keys].iloc[np.isnan(found).argmax()]))
            raise InputError(
                f"There is no forecast for {quoted(row)}. Each row of X must be a step after the last value that fit "
                "saw of its series: split by time, as TimeSeriesSplit does."
            )
        return found

    def _keys(self, rows: pd.DataFrame) -> list[tuple[str, Any]]:
        ids = rows[_ID].astype(str) if _ID in self.history_ else [""] * len(rows)
        return list(zip(ids, rows[_TIME], strict=True))

    def _steps(self, known: pd.DataFrame, rows: pd.DataFrame) -> int:
        """The most that any row lies ahead of its series."""
        clock, steps = self.model_._bundle.clock, 1
        ends = (part.groupby(_ID if _ID in known else np.zeros(len(part)))[_TIME].max() for part in (known, rows))
        for pair in pd.concat(ends, axis=1, join="inner").drop_duplicates().itertuples(index=False):
            newest, last = (clock.tick_and_wall(getattr(time, "start_time", time))[0] for time in pair)
            steps = max(steps, Grid.through(clock.frequency, newest, clock.hours).locate(last)[0])
        return steps


def _checked(X: Any) -> pd.DataFrame:
    if not isinstance(X, pd.DataFrame) or _TIME not in X:
        raise InputError('With y apart, X must be a pandas frame with the time in a column "ds".')
    return (
        X
        if pd.api.types.is_numeric_dtype(X[_TIME])
        or X[_TIME].dtype.kind == "M"
        or isinstance(X[_TIME].dtype, pd.PeriodDtype)
        else X.assign(ds=pd.to_datetime(X[_TIME], format="ISO8601"))
    )
