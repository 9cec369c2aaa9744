"""One forecast to explain, and the form that its parts take."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sparecast.arrays import Floats
from sparecast.contract import Answer, Policy
from sparecast.edge.engine import Engine
from sparecast.formulas.stored import standard_from


@dataclass(frozen=True)
class Question:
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


@dataclass
class Parts:
    """A forecast as a sum: `by_lag` [lags, horizon], `by_covariate` [width, horizon], and what is `added` to those."""

    by_lag: Floats
    by_covariate: Floats
    added: dict[str, Floats]
    weights: Floats | None = None

    @classmethod
    def linear(cls, engine: Engine, asked: Question) -> Self:
        arrays = engine.bundle.arrays
        weights = arrays["series.weights"][asked.series]
        on_covariates = arrays["series.on_covariates"][asked.series] if len(asked.covariates) else weights[:0]
        usual = standard_from(arrays).center[asked.series]  # a covariate's part is that of its distance from this
        constant = {"constant": arrays["series.intercept"][asked.series] + usual @ on_covariates}
        return cls(
            weights * asked.window[:, None], on_covariates * (asked.covariates - usual)[:, None], constant, weights
        )

    def total(self) -> Floats:
        return self.by_lag.sum(axis=0) + self.by_covariate.sum(axis=0) + sum(self.added.values())

    def to_json(self, engine: Engine, asked: Question, forecast: Floats) -> list[dict[str, Any]]:
        """The lags, newest first, then the covariates and the rest. They sum to `forecast`."""
        added, rest = self.added, forecast - self.total()
        # A floor, or the bound on a student's correction, may have changed the result.
        if (
            np.abs(rest)
            > 1e-11 * sum(np.abs(own).sum(axis=0) for own in (self.by_lag, self.by_covariate, forecast[None]))
        ).any():
            added = added | {"limit": rest}
        parts = named_inputs(engine, asked, np.vstack([self.by_lag, self.by_covariate]))
        for lag, part in enumerate(parts, 1):
            part["weight"] = None if self.weights is None or lag > len(self.weights) else self.weights[-lag].tolist()
        return parts + [
            {"name": name, "value": None, "weight": None, "contribution": own.tolist()} for name, own in added.items()
        ]


def named_inputs(engine: Engine, asked: Question, shares: Floats) -> list[dict[str, Any]]:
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


def linear_formula(engine: Engine, asked: Question, forecast: Floats) -> dict[str, Any]:
    parts = Parts.linear(engine, asked).to_json(engine, asked, forecast)
    return {"rules": [{"rule": None, "if": [], "then": "linear"}], "contributions": parts}
