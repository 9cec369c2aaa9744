"""One forecast to explain, and the form that its parts take."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import Answer, Policy
from sparecast.core.effects import DayTerm, put_back, taken_out
from sparecast.core.effects.effects import combined
from sparecast.core.effects.terms import HOLIDAY
from sparecast.core.errors import BundleError
from sparecast.core.formulas.holidays import Holidays
from sparecast.core.formulas.stored import scaler_from
from sparecast.core.rows import Rows
from sparecast.edge.pipeline import Pipeline

LIMIT = "limit"  # the name of the part added by the series' bounds, or by the cap on a student's correction
# Both are shares of the parts' total size.
_ROUNDING, _TOLERANCE = 1e-13, 1e-8


@dataclass(frozen=True)
class ForecastInputs:
    """One repaired `row`, and the `credit` that it was forecast with."""

    row: Rows
    credit: float
    in_stream: bool = False

    @property
    def window(self) -> Floats:
        return self.row.history[0]

    @property
    def series(self) -> int:
        return int(self.row.series[0])

    @property
    def seconds(self) -> float:
        return float(self.row.time[0])

    @property
    def covariates(self) -> Floats:
        return self.row.covariates[0]

    def answer(self, pipeline: Pipeline, policy: Policy) -> Answer:
        """What another `policy` would have given."""
        return pipeline.answer(self.row, np.array([self.credit]), policy)

    def bounded(self, bundle: Bundle, forecast: Floats) -> Floats:
        """`forecast` [horizon] within the series' bounds."""
        return bundle.held(forecast[None], self.row)[0]


@dataclass
class Parts:
    """A forecast as a sum: `by_lag` [lags, horizon], `by_covariate` [width, horizon], and what is `added` to those."""

    by_lag: Floats
    by_covariate: Floats
    added: dict[str, Floats]
    weights: Floats | None = None

    @classmethod
    def linear(cls, bundle: Bundle, inputs: ForecastInputs) -> Self:
        arrays = bundle.arrays
        weights = arrays["series.weights"][inputs.series]
        on_covariates = np.zeros((len(inputs.covariates), bundle.horizon))
        if len(bundle.regressors):
            on_covariates[bundle.regressors] = arrays["series.on_covariates"][inputs.series]
        means = scaler_from(arrays).center[inputs.series]  # covariates contribute by their distance from these
        added = {"constant": arrays["series.intercept"][inputs.series] + means @ on_covariates}
        by_covariate = on_covariates * (inputs.covariates - means)[:, None]
        if effects := bundle.effects:
            rest, before = added["constant"] + by_covariate.sum(axis=0), inputs.window @ weights
            is_proportional, before = effects.is_proportional[inputs.row.series], before + rest
            for name, effect in accumulated_effects(bundle, inputs.row, by_holiday=True):
                ordinary = taken_out(inputs.row.history, effect[:, : bundle.lags], is_proportional)
                (after,) = put_back(ordinary @ weights + rest, effect[:, bundle.lags :], is_proportional)
                added[f"effect of {name}" if name in (*added, LIMIT) else name], before = after - before, after
        return cls(weights * inputs.window[:, None], by_covariate, added, weights)

    def total(self) -> Floats:
        return self.by_lag.sum(axis=0) + self.by_covariate.sum(axis=0) + sum(self.added.values())

    def to_json(self, bundle: Bundle, inputs: ForecastInputs, forecast: Floats) -> list[dict[str, Any]]:
        """The lags, newest first, then the covariates and the rest. It is an error if they do not sum to `forecast`."""
        # The bounds' part is worked out from the bounds, and never as what is left over, which would hide any mistake.
        moved = inputs.bounded(bundle, self.total()) - self.total()
        added = {name: part for name, part in self.added.items() if name != LIMIT}
        limit = self.added.get(LIMIT, 0) + moved
        size = sum(np.abs(part).sum(axis=0) for part in (self.by_lag, self.by_covariate, np.array([*added.values()])))
        if (np.abs(limit) > _ROUNDING * size).any():
            added[LIMIT] = limit
        if not (np.abs(self.total() + moved - forecast) <= _TOLERANCE * size + 1e-290).all():
            raise BundleError(
                f"The bundle {bundle.name} cannot explain this forecast: the parts that its arrays give do not "
                "add up to what its graph gives. Train it again, and report this if it persists."
            )
        parts = named_inputs(
            bundle,
            inputs,
            np.vstack([self.by_lag, self.by_covariate[bundle.design.regressors[: len(self.by_covariate)]]]),
        )
        for lag, part in enumerate(parts, 1):
            part["weight"] = None if self.weights is None or lag > len(self.weights) else self.weights[-lag].tolist()
        return parts + [
            {"name": name, "value": None, "weight": None, "contribution": contribution.tolist()}
            for name, contribution in added.items()
        ]


def accumulated_effects(bundle: Bundle, rows: Rows, by_holiday: bool = False) -> Iterator[tuple[str, Floats]]:
    """Each name, with the effect [n, lags + horizon] of its terms and all before. `by_holiday` is for one row."""
    effects = bundle.effects
    assert effects
    total: Floats = np.zeros((len(rows), bundle.lags + bundle.horizon))
    is_proportional = effects.is_proportional[rows.series, None]
    each = effects.by_term(rows.series, rows.time, rows.covariates, bundle.lags, bundle.horizon)
    for name, group in groupby(each, key=lambda pair: pair[0].name):
        terms, values = zip(*group, strict=True)
        before, total = total, combined(iter([total, *values]), is_proportional)
        if (
            by_holiday
            and isinstance(terms[0], DayTerm)
            and name == HOLIDAY
            and (holidays := Holidays.stored(bundle.arrays))
        ):
            times = effects.timeline.around(rows.series, rows.time, np.arange(1 - bundle.lags, bundle.horizon + 1))
            which = terms[0].kinds(effects.by_day, times.local) % len(holidays.names)
            for holiday in dict.fromkeys(which[which > 0].tolist()):
                yield holiday_part(holidays, holiday), (before := np.where(which == holiday, total, before))
        else:
            yield name, total


def holiday_part(holidays: Holidays, which: int) -> str:
    return f"holiday: {holidays.names[which]}"


def named_inputs(bundle: Bundle, inputs: ForecastInputs, contributions: Floats) -> list[dict[str, Any]]:
    """`contributions` has a row for each value of the window, and then for each of the design's regressors."""
    lags, design = len(inputs.window), bundle.design
    lag_parts: list[dict[str, Any]] = [
        {"name": f"lag {lag}", "value": float(inputs.window[-lag]), "contribution": contributions[lags - lag].tolist()}
        for lag in range(1, lags + 1)
    ]
    covariate_names, names = (
        [covariate.name for covariate in design.covariates for _ in range(covariate.size)],
        design.columns(),
    )
    return lag_parts + [
        {
            "name": names[at],
            "covariate": covariate_names[at],
            "value": float(inputs.covariates[at]),
            "contribution": contribution.tolist(),
        }
        for at, contribution in zip(design.regressors.tolist(), contributions[lags:], strict=True)
    ]


def linear_formula(bundle: Bundle, inputs: ForecastInputs, forecast: Floats) -> dict[str, Any]:
    parts = Parts.linear(bundle, inputs).to_json(bundle, inputs, forecast)
    return {"rules": [{"rule": None, "if": [], "then": "linear"}], "contributions": parts}
