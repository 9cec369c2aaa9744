"""What `manifest.json` says, in the current format."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self, cast

from sparecast.core.clock import WEEK, Clock, Frequency, OpeningHours
from sparecast.core.clock.zones import zone
from sparecast.core.contract import DEEP, DEFAULT_BURST, LINEAR, NEUTRAL_CREDIT, UNTRAINED
from sparecast.core.cost import Cost
from sparecast.core.covariates import Covariate, Periods, Static
from sparecast.core.deep import LONGEST_CONTEXT, DeepSpec
from sparecast.core.effects import Terms
from sparecast.core.errors import InputError, listed
from sparecast.core.limits import MOST_HORIZON, MOST_LAGS, MOST_WIDTH
from sparecast.core.pretrained import Checkpoint
from sparecast.core.read_plan import AGGREGATIONS, ReadPlan
from sparecast.core.typed_json import require, stored_as

Known = Literal["past", "future"]


@dataclass(frozen=True)
class Budget:
    """`deep_budget` is the share of forecasts that may go deep, and `trained` the share that was calibrated for.

    If there is a `cost`, such as "5ms", each machine works out its own share from that.
    """

    deep_budget: float
    trained: float
    burst: float = DEFAULT_BURST
    pure_credit: float = NEUTRAL_CREDIT
    cost: str | None = None


@dataclass(frozen=True)
class WindowSettings:
    """The first three are as in `WindowRule`. Without `forecasts_missing_ends`, the last known value stands in for any
    that are missing after it. With `cleans_ordinary`, holes are filled and errors are sized with the effects taken out.
    """

    season: int
    warm_up: bool
    shortest_history: int = 1
    forecasts_missing_ends: bool = True
    cleans_ordinary: bool = False


@dataclass(frozen=True, kw_only=True)
class CovariateEntry:
    """A `Covariate` as it is stored. `frequency` and `values` repeat `step` and the size, for other programs."""

    name: str
    known: Known
    frequency: str
    values: int
    lags: int
    ahead: int
    shared: bool
    step: Frequency
    origin: int
    copied: bool = False
    hours: OpeningHours | None = None
    sentinels: tuple[float, ...] = stored_as("marks", default=())
    older: int = 0
    words: tuple[str, ...] = ()
    fills_holes: bool = False
    context: int = 0

    @classmethod
    def of(cls, covariate: Covariate) -> Self:
        periods = covariate.periods
        return cls(
            name=covariate.name,
            known=cast(Known, covariate.known),
            frequency=str(periods.frequency),
            values=covariate.size,
            lags=covariate.lags,
            ahead=covariate.ahead,
            shared=covariate.shared,
            step=periods.frequency,
            origin=periods.origin,
            copied=periods.copied,
            hours=periods.hours,
            sentinels=covariate.sentinels,
            older=covariate.older,
            words=covariate.words,
            fills_holes=covariate.fills_holes,
            context=covariate.context,
        )

    def covariate(self) -> Covariate:
        periods = Periods(self.step, self.origin, self.copied, self.hours)
        return Covariate(
            self.name,
            self.known,
            periods,
            self.lags,
            self.ahead,
            self.shared,
            self.sentinels,
            self.older,
            self.words,
            self.fills_holes,
            self.context,
        )


@dataclass(frozen=True, kw_only=True)
class Manifest:
    """`format_version` is that of the files, whatever it took to upgrade them.

    `quantiles` are the probabilities of the graph's output of that name. A bundle with none has symmetric intervals.
    `kernel` says whether the kernel can run the bundle, and is None if it was trained before there was one. `models`
    is the method's own account of its parts. `frequency`, `inputs` and `outputs` are for other programs. If
    only its effects make it `needs_time`, it `guesses_time` for a caller who gives none.
    """

    format_version: int
    sparecast_version: str
    method: str
    frequency: str
    clock: Clock
    lags: int
    window: WindowSettings
    horizon: int
    needs_time: bool
    guesses_time: bool = False
    holidays: str | None
    covariates: tuple[CovariateEntry, ...]
    static: Static | None = None
    effects: Terms | None = None
    routes: tuple[str, ...]
    deep: DeepSpec | None
    pretrained: Checkpoint | None = None
    budget: Budget
    inputs: Mapping[str, Any]
    outputs: Mapping[str, Any]
    quantiles: tuple[float, ...]
    refitted: bool
    models: Mapping[str, Any]
    parameters: Mapping[str, int]
    metrics: Mapping[str, Any]
    read_plan: ReadPlan = stored_as("reading")
    series: tuple[str, ...]
    kernel: bool | None

    @property
    def selector(self) -> str | None:
        """The name of the gate's selector, or None if there is no gate."""
        return self.models.get("selector")

    @property
    def has_costly_deep_model(self) -> bool:
        return self.deep is not None and self.deep.is_costly

    @property
    def is_trained(self) -> bool:
        return self.method != UNTRAINED

    @property
    def blends(self) -> bool:
        """Whether the linear model is the blend, and not the papers' least squares."""
        return bool(self.models.get(LINEAR))

    def check(self) -> None:
        """Raises a `MismatchError` for a value that has the right type but cannot be."""
        ranges: dict[str, tuple[float, float, float]] = {
            "lags": (self.lags, 1, MOST_LAGS),
            "horizon": (self.horizon, 1, MOST_HORIZON),
            "window.season": (self.window.season, 1, MOST_LAGS),
            "window.shortest_history": (self.window.shortest_history, 1, self.lags),
            "budget.deep_budget": (self.budget.deep_budget, 0, 1),
            "budget.trained": (self.budget.trained, 0, 1),
            "budget.burst": (self.budget.burst, 0, 10**6),
            "deep.context": (self.deep.context if self.deep else 1, 1, LONGEST_CONTEXT),
            "deep.reach": (self.deep.reach if self.deep else 0, 0, MOST_HORIZON),
        }
        for at, entry in enumerate(self.covariates):
            ranges[f"covariates[{at}].lags"] = entry.lags, 1, MOST_WIDTH
            ranges[f"covariates[{at}].ahead"] = entry.ahead, 0, MOST_WIDTH
            ranges[f"covariates[{at}].older"] = entry.older, 0, MOST_WIDTH
            ranges[f"covariates[{at}].context"] = entry.context, 0, LONGEST_CONTEXT
            _check_steps(entry.step, entry.hours, f"covariates[{at}].step", f"covariates[{at}].hours")
        for where, (given, least, most) in ranges.items():
            require(least <= given <= most, where, f"from {least:,} to {most:,}", given)
        _check_steps(self.clock.frequency, self.clock.hours, "clock.frequency", "clock.hours")
        require(
            _is_zone(self.clock.timezone), "clock.timezone", "a time zone that this machine knows", self.clock.timezone
        )
        has_series = self.is_trained <= len(set(self.series)) == len(self.series)
        require(has_series, "series", "a list of distinct ids", self.series[:8])
        require(self.budget.cost is None or Cost.parse(self.budget.cost), "budget.cost", 'like "5ms"', self.budget.cost)
        is_described = self.has_costly_deep_model == bool(self.pretrained)
        require(is_described, "pretrained", 'given just if deep.kind is "pretrained"', self.pretrained)
        if self.pretrained:
            self.pretrained.patching.check("pretrained.patching")
        require(self.routes[:1] == (LINEAR,), "routes", 'a list that starts with "linear"', self.routes)
        require((DEEP in self.routes) == bool(self.deep), "deep", 'given just if routes has "deep"', self.deep)
        own = self.deep.probabilities if self.deep else ()
        is_rising = len(own) != 1 and all(low < high for low, high in pairwise((0, *own, 1)))
        require(is_rising, "deep.probabilities", "two or more, rising between 0 and 1", own)
        is_table = not self.static or (
            self.static.columns and {*map(len, self.static.groups)} <= {len(self.static.columns)}
        )
        require(is_table, "static.groups", "a word for each of static.columns", self.static)
        agg = self.read_plan.agg
        require(agg in (None, *AGGREGATIONS), "reading.agg", f"one of {listed(AGGREGATIONS)}", agg)


def _check_steps(step: Frequency, hours: OpeningHours | None, step_name: str, hours_name: str) -> None:
    has_days = (step.unit == "part_of_month") == bool(step.days) and all(1 <= day <= 31 for day in step.days)
    require(1 <= step.count < 2**62 and has_days, step_name, "a step of time", step)
    if hours:
        slots = WEEK // hours.length if hours.length > 0 else 0
        is_week = hours.runs and all(0 <= start < stop <= slots for start, stop in hours.runs)
        require(is_week, hours_name, "runs of open slots within a week", hours)


def _is_zone(name: str | None) -> bool:
    try:
        return name is None or bool(zone(name))
    except InputError:
        return False
