"""What forecasts return."""

from dataclasses import dataclass, field
from typing import Any

from sparecast.core.arrays import Floats


@dataclass(slots=True, eq=False)
class Forecast:
    """One forecast. `values`, `lower` and `upper` have length `horizon`; the bounds are None without a `level`.

    `values` is the expected value. `quantiles` is [horizon, k], for the k probabilities that were asked for.
    `pooled` is true if training never saw the series, and `filled` counts the missing values filled in its window.
    `repaired` counts the faults that were repaired there: a meter's resets and drop-outs, spikes and a level shift.
    Streams also set `drift` when the series' errors have clearly risen, and `recent_error`, their fading absolute mean.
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


@dataclass(slots=True, eq=False)
class Forecasts:
    """Many forecasts: as Forecast, with a row or an entry for each history."""

    values: Floats
    routes: list[str]
    pooled: list[bool]
    filled: list[int]
    lower: Floats | None = None
    upper: Floats | None = None
    quantiles: Floats | None = None
    repaired: list[int] = field(default_factory=list)


def json_fields(result: Forecast | Forecasts) -> dict[str, Any]:
    routes = {"route": result.route} if isinstance(result, Forecast) else {"routes": result.routes}
    arrays = {"lower": result.lower, "upper": result.upper, "quantiles": result.quantiles}
    bounds = {name: array.tolist() for name, array in arrays.items() if array is not None}
    fields = {"values": result.values.tolist(), **routes, **bounds, "pooled": result.pooled, "filled": result.filled}
    repaired = result.repaired if isinstance(result, Forecast) else any(result.repaired)
    return fields | {"repaired": result.repaired} if repaired else fields


def repair_fields(filled: int, repaired: int) -> dict[str, int]:
    """What an explanation says of its window."""
    return {"filled": filled} | ({"repaired": repaired} if repaired else {})
