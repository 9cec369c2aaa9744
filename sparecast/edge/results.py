"""What forecasts return."""

from dataclasses import dataclass

from sparecast.arrays import Floats


@dataclass(slots=True, eq=False)
class Forecast:
    """One forecast. `values`, `lower` and `upper` have length `horizon`; the bounds are None without a `level`.

    `pooled` is true if training never saw the series, and `filled` counts the missing values filled in its window.
    """

    values: Floats
    route: str
    pooled: bool
    filled: int
    lower: Floats | None = None
    upper: Floats | None = None


@dataclass(slots=True, eq=False)
class Forecasts:
    """Many forecasts: as Forecast, with a row or an entry for each history."""

    values: Floats
    routes: list[str]
    pooled: list[bool]
    filled: list[int]
    lower: Floats | None = None
    upper: Floats | None = None
