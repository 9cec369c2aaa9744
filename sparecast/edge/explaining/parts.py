"""One forecast to explain, and the form that its parts take."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bounds import lower_bound
from sparecast.core.contract import Answer, Policy
from sparecast.core.errors import BundleError
from sparecast.core.formulas.stored import scaler_from
from sparecast.edge.engine import Engine

LIMIT = "limit"  # the name of the part that a floor, or the bound on a student's correction, adds
# Both are shares of the parts' total size.
_ROUNDING, _TOLERANCE = 1e-13, 1e-8


@dataclass(frozen=True)
class ForecastInputs:
    """The graph's inputs for one row. `window` [lags] and `covariates` [width] have no NaN."""

    window: Floats
    series: int
    seconds: float
    credit: float
    policy: Policy
    covariates: Floats

    def answer(self, engine: Engine) -> Answer:
        series, time, credit = np.array([self.series]), np.array([self.seconds]), np.array([self.credit])
        return engine.runtime.run(self.window[None], series, time, credit, self.policy, self.covariates[None])

    def floor(self, engine: Engine) -> float:
        """The least that the forecast may be."""
        return lower_bound(engine.bundle.arrays["series.floor"][[self.series]], self.window[None]).item()


@dataclass
class Parts:
    """A forecast as a sum: `by_lag` [lags, horizon], `by_covariate` [width, horizon], and what is `added` to those."""

    by_lag: Floats
    by_covariate: Floats
    added: dict[str, Floats]
    weights: Floats | None = None

    @classmethod
    def linear(cls, engine: Engine, asked: ForecastInputs) -> Self:
        arrays = engine.bundle.arrays
        weights = arrays["series.weights"][asked.series]
        on_covariates = arrays["series.on_covariates"][asked.series] if len(asked.covariates) else weights[:0]
        usual = scaler_from(arrays).center[asked.series]  # a covariate's part is that of its distance from this
        constant = {"constant": arrays["series.intercept"][asked.series] + usual @ on_covariates}
        return cls(
            weights * asked.window[:, None], on_covariates * (asked.covariates - usual)[:, None], constant, weights
        )

    def total(self) -> Floats:
        return self.by_lag.sum(axis=0) + self.by_covariate.sum(axis=0) + sum(self.added.values())

    def to_json(self, engine: Engine, asked: ForecastInputs, forecast: Floats) -> list[dict[str, Any]]:
        """The lags, newest first, then the covariates and the rest. It is an error if they do not sum to `forecast`."""
        # The floor's part is worked out from the floor, and never as what is left over, which would hide any mistake.
        raised = np.maximum(asked.floor(engine) - self.total(), 0)
        added = {name: part for name, part in self.added.items() if name != LIMIT}
        limit = self.added.get(LIMIT, 0) + raised
        size = sum(np.abs(part).sum(axis=0) for part in (self.by_lag, self.by_covariate, np.array([*added.values()])))
        if (np.abs(limit) > _ROUNDING * size).any():
            added[LIMIT] = limit
        if not (np.abs(self.total() + raised - forecast) <= _TOLERANCE * size + 1e-290).all():
            raise BundleError(
                f"The bundle {engine.bundle.name} cannot explain this forecast: the parts that its arrays give do not "
                "add up to what its graph gives. Train it again, and report this if it persists."
            )
        parts = named_inputs(engine, asked, np.vstack([self.by_lag, self.by_covariate]))
        for lag, part in enumerate(parts, 1):
            part["weight"] = None if self.weights is None or lag > len(self.weights) else self.weights[-lag].tolist()
        return parts + [
            {"name": name, "value": None, "weight": None, "contribution": own.tolist()} for name, own in added.items()
        ]


def named_inputs(engine: Engine, asked: ForecastInputs, shares: Floats) -> list[dict[str, Any]]:
    """`shares` has a row for each value of the window, and then of the covariates."""
    lags, design = len(asked.window), engine.design
    found: list[dict[str, Any]] = [
        {"name": f"lag {lag}", "value": float(asked.window[-lag]), "contribution": shares[lags - lag].tolist()}
        for lag in range(1, lags + 1)
    ]
    owners = [own.name for own in design.covariates for _ in range(own.size)]
    return found + [
        {"name": name, "covariate": owner, "value": value, "contribution": share.tolist()}
        for name, owner, value, share in zip(
            design.columns(), owners, asked.covariates.tolist(), shares[lags:], strict=True
        )
    ]


def linear_formula(engine: Engine, asked: ForecastInputs, forecast: Floats) -> dict[str, Any]:
    parts = Parts.linear(engine, asked).to_json(engine, asked, forecast)
    return {"rules": [{"rule": None, "if": [], "then": "linear"}], "contributions": parts}
