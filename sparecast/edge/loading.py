"""Opens what a user names: a bundle's folder, or a pretrained model with no training."""

import os
from dataclasses import dataclass
from typing import Any

from sparecast.core import checks
from sparecast.core.bundle import Bundle
from sparecast.core.clock import SECOND, Clock, Frequency
from sparecast.core.clock.zones import zone
from sparecast.core.cost import Cost
from sparecast.core.covariates import FUTURE, PAST, Covariate, Periods
from sparecast.core.deep import DeepModel
from sparecast.core.errors import InputError, listed
from sparecast.core.limits import MOST_HORIZON
from sparecast.core.pretrained import names_pretrained
from sparecast.core.read_plan import ReadPlan
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.untrained import untrained_bundle, window_of
from sparecast.pretrained.cache import converted


@dataclass(frozen=True)
class Setting:
    """What training would have settled, and a pretrained model must be told."""

    freq: Any = None
    horizon: Any = None
    future: Any = None
    past: Any = None

    @property
    def steps(self) -> int:
        return 1 if self.horizon is None else checks.whole_number("--horizon", self.horizon, 1, MOST_HORIZON)

    def check_settled(self, bundle: Bundle) -> None:
        """A trained bundle takes none of these, unless they agree with it."""
        if self.horizon not in (None, bundle.horizon):
            raise InputError(
                f"The horizon is set in training, and is {bundle.horizon}. Streams and explanations keep to that. For "
                "another, pass --horizon to train, or to the call that forecasts."
            )
        if self.freq is not None and Frequency.parse(self.freq) != bundle.clock.frequency:
            raise InputError(f"The frequency is set in training, and is {bundle.clock.frequency}. Drop --freq here.")
        trained = {(covariate.name, covariate.known) for covariate in bundle.design.covariates}
        if unknown := [name for name, known in self.roles().items() if (name, known) not in trained]:
            raise InputError(f"The bundle was not trained with {listed(unknown)} in that role. Pass it to train.")

    def roles(self) -> dict[str, str]:
        past, future = (() if names is None else checks.texts("", names) for names in (self.past, self.future))
        return dict.fromkeys(past, PAST) | dict.fromkeys(future, FUTURE)


NO_SETTING = Setting()


def open_bundle(path: str | os.PathLike[str], setting: Setting, deep_budget: float | str | None) -> Bundle:
    if not names_pretrained(path):
        setting.check_settled(bundle := Bundle.read(path))
        return bundle
    clock, horizon = _clock(setting.freq), setting.steps
    window, periods = window_of(clock), Periods(clock.frequency)
    covariates = tuple(
        Covariate.covering(name, known, periods, clock.frequency, window[0], horizon, window[0])
        for name, known in setting.roles().items()
    )
    plan = ReadPlan(freq=None if setting.freq is None else str(clock.frequency))
    carries = may_carry(deep_budget)
    model = converted(str(path), with_covariates=bool(covariates))
    return untrained_bundle(model, clock, horizon, window, covariates, plan, carries)


def may_carry(deep_budget: float | str | None) -> bool:
    """Whether a model with no training may have to carry its forecasts. By default it goes deep for every one."""
    return deep_budget is not None and checks.budget_or_cost("deep_budget", deep_budget) != 1


def open_pipeline(
    bundle: Bundle,
    deep_budget: float | str | None = None,
    route: str | None = None,
    engine: str = "auto",
    deep_model: DeepModel | None = None,
) -> Pipeline:
    """As a `Pipeline` is made, but a budget that is a time or an energy, given or stored, is turned into a share."""
    given = bundle.manifest.budget.cost if deep_budget is None else checks.budget_or_cost("deep_budget", deep_budget)
    if not isinstance(given, str):
        return Pipeline(bundle, given, route, engine, deep_model)
    from sparecast.edge.costs import share_for

    cost = Cost.parse(given)
    assert cost
    pipeline = Pipeline(
        bundle, share_for(measured := Pipeline(bundle, 1.0, None, engine), cost), route, engine, deep_model
    )
    del measured  # only now, so that the two share the deep model's session
    pipeline.options = deep_budget, route, engine
    return pipeline


def _clock(freq: Any) -> Clock:
    """A time with an offset is taken to UTC, so that a change of the clocks leaves no hole."""
    if freq is None or (frequency := Frequency.parse(freq)).unit == "step":
        return Clock(Frequency("step") if freq is None else frequency)
    try:
        return Clock(frequency, str(zone("Etc/UTC")) if frequency.unit == "microsecond" else None, SECOND)
    except InputError:  # this machine has no table of time zones
        return Clock(frequency, None, SECOND)
