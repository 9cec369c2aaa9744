"""A student's rules in words."""

from collections import defaultdict

import numpy as np

from sparecast.core.arrays import Bools, Floats, true_runs
from sparecast.core.clock import DAY, HOUR, MINUTE, SECOND, Frequency
from sparecast.core.clock.uneven import MONDAY, WEEKDAYS
from sparecast.core.errors import listed
from sparecast.core.formulas.calendar import PERIODS
from sparecast.core.formulas.features import CONSTANT, TRAIT, Features
from sparecast.core.formulas.tree import ModelTree

Box = dict[int, tuple[float, float]]

_SOME_YEAR = 11_323 * DAY  # 2001, which is not a leap year and starts on a Monday
_SHOWN_TERMS = 6
_SHOWN_SPANS = 8
KEY = (
    "lag 1 is the newest value; mean, min and max are those of the window; linear is the linear forecast; u is the "
    "series' usual spread within a window. Times are those of the newest value."
)


class RuleText:
    """`ids` name the series, and `served` [series + 1] marks those that the student answers.

    Rules for one series are in its own units, and otherwise in multiples of u.
    """

    def __init__(
        self, features: Features, tree: ModelTree, frequency: Frequency, ids: list[str], served: Bools
    ) -> None:
        self._features, self._tree, self._frequency, self._ids = features, tree, frequency, ids
        self._served = served
        self._boxes = tree.boxes()
        # The features that are the same in every row of a series.
        self._fixed = (
            features.series_terms @ features.by_term(features.projection).series_terms / features.unit[:, None]
        )

    def text(self, series: int | None = None, time: float = 0.0) -> str:
        """Every rule that can fire. `time` is any time on the series' grid, in seconds."""
        trees = len(self._tree.roots)
        lead = [f"One rule fires in each of {trees} trees, and the forecast is the mean of their formulas."]
        return "\n\n".join([*lead * (trees > 1), *(self.rule(leaf, series, time) for leaf in self.reachable(series))])

    def reachable(self, series: int | None = None) -> list[int]:
        selected = self._served if series is None else np.arange(len(self._served)) == series
        return [leaf for leaf in sorted(self._boxes) if (self._members(self._boxes[leaf]) & selected).any()]

    def rule(self, leaf: int, series: int | None = None, time: float = 0.0) -> str:
        conditions = "\n  and ".join(self.conditions(leaf, series, time)) or "always"
        return f"Rule {leaf + 1}\n  if  {conditions}\n  then {self.formula(leaf, series)}"

    def conditions(self, leaf: int, series: int | None = None, time: float = 0.0) -> list[str]:
        features, box = self._features, self._boxes[leaf]
        conditions = []
        if series is None and ((members := self._members(box) & self._served) != self._served).any():
            conditions.append(
                f"the series is one of {listed((self._ids[member] for member in np.flatnonzero(members)), 4)}"
            )
        by_cycle: dict[str, Box] = defaultdict(dict)
        for column, (low, high) in box.items():
            if (wave := column - features.columns.calendar.start) >= len(features.calendar.cycles):
                conditions.append(f"{features.calendar.names[wave]} is {'a' if low >= 0 else 'no'} holiday")
            elif wave >= 0:
                by_cycle[features.calendar.cycles[wave]][wave] = low, high
            elif (name := features.names[column]) != TRAIT:
                above, at_most = (self._bound(column, bound, series) for bound in (low, high))
                if np.isfinite(low) and np.isfinite(high):
                    conditions.append(f"{above} < {name} <= {at_most}")
                else:
                    conditions.append(f"{name} > {above}" if np.isfinite(low) else f"{name} <= {at_most}")
        return [self._when(cycle, waves, time) for cycle, waves in by_cycle.items()] + conditions

    def formula(self, leaf: int, series: int | None = None) -> str:
        """The largest terms of the first step's formula."""
        names, weights = self._features.names, self._tree.formulas[leaf, :, 0]
        fixed = [column for column, name in enumerate(names) if name in (CONSTANT, TRAIT)]
        measured = [
            column
            for column in np.argsort(-np.abs(weights[: len(names)]), kind="stable")
            if weights[column] and column not in fixed
        ]
        terms = [self._term(column, weights[column], series) for column in measured[:_SHOWN_TERMS]]
        if constant := float(weights[fixed] @ self._fixed[-1 if series is None else series, fixed]):
            terms.append(f"{'+' if constant > 0 else ''}{self._amount(constant, series)}")
        if len(measured) > _SHOWN_TERMS:
            terms.append(f"+{len(measured) - _SHOWN_TERMS} smaller terms")
        if series is None and any(weights[column] for column in fixed if names[column] == TRAIT):
            terms.append("+a constant for the series")
        if weights[self._features.columns.calendar].any():
            terms.append("+a calendar wave")
        return " ".join(["linear", *(f"{term[0]} {term[1:]}" for term in terms)])

    def _bound(self, column: int, bound: float, series: int | None) -> str:
        if (pick := column - self._features.columns.covariates.start) < 0:
            return self._amount(bound, series)
        center, scale = self._standard(pick, series)
        return f"{bound:.3g} deviations from its mean" if scale is None else f"{center + bound * scale:.4g}"

    def _term(self, column: int, weight: float, series: int | None) -> str:
        name = self._features.names[column]
        if (pick := column - self._features.columns.covariates.start) < 0:
            return f"{weight:+.3g} ({name})"
        center, scale = self._standard(pick, series)
        size = f"{'+' if weight > 0 else ''}{self._amount(weight / (scale or 1), series)}"
        return (
            f"{size} ({name}, in deviations from its mean)"
            if scale is None
            else f"{size} ({name} {'-' if center >= 0 else '+'} {abs(center):.4g})"
        )

    def _standard(self, pick: int, series: int | None) -> tuple[float, float | None]:
        """A covariate's center and scale. There is no one scale for all series if each has its own."""
        scaler, column = self._features.scaler, self._features.picks[pick]
        center, scale = scaler.center[:-1, column], scaler.scale[:-1, column]
        differ = series is None and (np.ptp(center) or np.ptp(scale))
        return float(center[series or 0]), None if differ else float(scale[series or 0])

    def _amount(self, units: float, series: int | None) -> str:
        return f"{units:.3g} u" if series is None else f"{units * self._features.unit[series]:.4g}"

    def _members(self, box: Box) -> Bools:
        names = self._features.names
        return _inside(
            {column: span for column, span in box.items() if column < len(names) and names[column] == TRAIT},
            self._fixed,
        )

    def _when(self, cycle: str, waves: Box, time: float) -> str:
        """Conditions on calendar sines, put as the spans of their cycle in which they hold, such as "Mon to Fri"."""
        finest = {"hour": MINUTE, "day": MINUTE, "week": HOUR, "month": DAY, "year": DAY}[cycle]
        step = max(finest, int(self._frequency.length))
        start = _SOME_YEAR if cycle in ("month", "year") else MONDAY
        if cycle == "year" and self._frequency.unit == "month":
            ticks = (np.datetime64("2001-01") + np.arange(12)).astype("M8[us]").astype(np.int64)
            ticks += int(time * SECOND) - int(
                np.datetime64(int(time), "s").astype("M8[M]").astype("M8[us]").astype(int)
            )
        else:
            step = min(step, DAY)
            ticks = start + np.arange(int(time * SECOND) % step, int(PERIODS[cycle]), step)
        holds = _inside(waves, self._features.calendar.features(ticks / SECOND))
        spans = [
            " to ".join(dict.fromkeys(_label(cycle, int(ticks[at]), self._frequency) for at in (first, after - 1)))
            for first, after in true_runs(holds)[:_SHOWN_SPANS]
        ]
        subjects = {"hour": "the minute", "day": "the time", "week": "the day", "month": "the day of the month"}
        about = "about " if cycle in ("month", "year") and spans else ""
        return f"{subjects.get(cycle, 'the date')} is {about}{', or '.join(spans) or 'none that this series has'}"


def _inside(box: Box, values: Floats) -> Bools:
    inside = np.ones(len(values), dtype=bool)
    for column, (low, high) in box.items():
        inside &= (values[:, column].astype(np.float32) > low) & (values[:, column].astype(np.float32) <= high)
    return inside


def _label(cycle: str, tick: int, frequency: Frequency) -> str:
    moment = np.datetime64(tick, "us").item()
    if cycle == "week":
        return WEEKDAYS[moment.weekday()] + (f" {moment:%H:%M}" if frequency.length < DAY else "")
    styles = {"hour": ":%M", "day": "%H:%M", "month": "%d", "year": "%b" if frequency.unit == "month" else "%d %b"}
    return moment.strftime(styles[cycle])
