"""What forecasts return."""

from dataclasses import dataclass, field
from typing import Any

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import Answer
from sparecast.core.rows import Rows


@dataclass(slots=True, eq=False)
class Forecast:
    """One forecast, from `Forecaster.forecast` or `Stream.push`.

    Attributes:
        values: The expected value of each step, [horizon].
        route: The model that answered, such as "linear", "student" or "deep". In a stream it may be "carried":
            an earlier forecast of a pretrained model, corrected by the values that have come since.
        pooled: Whether training never saw the series, so that a model that all series share answered.
        filled: How many values of the window were missing, and were filled in.
        lower, upper: The ends of the interval, [horizon] each, or None without a `level`.
        drift: In a stream, whether the series' errors have just clearly risen.
        recent_error: In a stream, the mean absolute one-step error, with newer ones counting more.
        quantiles: [horizon, k], for the k probabilities that were asked for, or None.
        repaired: How many faults of the window were repaired: a meter's resets and drop-outs, spikes, a level shift.
        deep_failed: Whether a call of a pretrained model failed, so that another route answered.
        anomaly: In a stream, whether this observation raises an alarm. One event raises one.
        anomaly_score: In a stream, how unusual the series is now, from 0 to 1. By default an event begins above 0.5.
        anomaly_reason: With an alarm, why it was raised, in words.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
        >>> one = model.forecast(frame["y"], time="2024-03-10", level=90)
        >>> one.route, bool(one.lower[0] <= one.values[0] <= one.upper[0])
        ('linear', True)
    """

    values: Floats
    route: str
    pooled: bool
    filled: int
    lower: Floats | None = None
    upper: Floats | None = None
    drift: bool = False
    recent_error: float | None = None
    quantiles: Floats | None = None
    repaired: int = 0
    deep_failed: bool = False
    anomaly: bool = False
    anomaly_score: float = 0.0
    anomaly_reason: str | None = None


@dataclass(slots=True, eq=False)
class Forecasts:
    """Many forecasts, from `Forecaster.forecast_many`.

    Attributes:
        values, lower, upper, quantiles: As in `Forecast`, with a row for each history.
        routes, pooled, filled, repaired, deep_failed: As in `Forecast`, as lists with an entry for each history.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> model = sparecast.train(frame, horizon=2, deep="none", progress=False).model
        >>> many = model.forecast_many([frame["y"]] * 3, time="2024-03-10", quantiles=[0.5])
        >>> many.routes, many.quantiles.shape
        (['linear', 'linear', 'linear'], (3, 2, 1))
    """

    values: Floats
    routes: list[str]
    pooled: list[bool]
    filled: list[int]
    lower: Floats | None = None
    upper: Floats | None = None
    quantiles: Floats | None = None
    repaired: list[int] = field(default_factory=list)
    deep_failed: list[bool] = field(default_factory=list)


def only_forecast(many: Forecasts) -> Forecast:
    lower, upper, quantiles = (
        None if table is None else table[0] for table in (many.lower, many.upper, many.quantiles)
    )
    one = Forecast(many.values[0], many.routes[0], many.pooled[0], many.filled[0], lower, upper, quantiles=quantiles)
    one.repaired, one.deep_failed = many.repaired[0], many.deep_failed[0]
    return one


@dataclass(frozen=True)
class Forecasted:
    """What the pipeline made of some raw rows: the `rows` that the models took, and their `answer`.

    `values` [n, horizon] are the answer's, corrected if it `has_learnt`. `intervals` has the lower and the upper ends
    for each level that was asked for. The others are as in `Forecasts`.
    """

    rows: Rows
    answer: Answer
    filled: Ints
    repaired: Ints
    values: Floats
    intervals: list[tuple[Floats, Floats]]
    quantiles: Floats | None
    has_learnt: bool = False


def json_fields(result: Forecast | Forecasts) -> dict[str, Any]:
    routes = {"route": result.route} if isinstance(result, Forecast) else {"routes": result.routes}
    arrays = {"lower": result.lower, "upper": result.upper, "quantiles": result.quantiles}
    bounds = {name: array.tolist() for name, array in arrays.items() if array is not None}
    fields = {"values": result.values.tolist(), **routes, **bounds, "pooled": result.pooled, "filled": result.filled}
    rare: dict[str, Any] = {"repaired": result.repaired, "deep_failed": result.deep_failed}
    return fields | {name: value for name, value in rare.items() if (any(value) if type(value) is list else value)}
