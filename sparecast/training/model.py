"""The model contract. A method fits a Task, and returns a Fit that holds a Model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from sparecast.core.arrays import Floats
from sparecast.core.contract import Answer, Policy
from sparecast.core.deep import DeepModel
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows
from sparecast.training.panel import Windows


class Model(Protocol):
    """A fitted model. Its exported graph must give the same answers, and export checks that it does.

    One that has the route "deep" also has its `DeepModel`, as `deep`.
    """

    @property
    def routes(self) -> tuple[str, ...]:
        """The first is always "linear"."""

    def answer(self, windows: Rows, credit: Floats, policy: Policy) -> Answer:
        """Forecast each row by itself, given its `credit` [n]."""

    def parameters(self) -> dict[str, int]:
        """How many fitted numbers each part has."""

    def arrays(self) -> Arrays:
        """What the edge needs, besides the graph, to explain a forecast."""


@dataclass(frozen=True)
class Fit:
    """A fitted `model`, with `details` for the manifest and `evidence` for the method's plots in the report.

    `unshipped` are models that were tried but are not routes of `model`. They are scored for comparison.
    `scored_alone` names the routes to score and time by themselves; empty means all. If `uses_calendar` is False, a
    forecast needs no time. `network` is the one that validation chose, whether it ships or only taught.
    """

    model: Model
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    unshipped: dict[str, Callable[[Windows], Floats]] = field(default_factory=dict)
    scored_alone: tuple[str, ...] = ()
    evidence: dict[str, Any] = field(default_factory=dict)
    uses_calendar: bool = True
    network: DeepModel | None = None


@dataclass(frozen=True)
class Candidate:
    """A fitted model to measure, the CPU `seconds` that all its stages took to train, and its deep budget."""

    model: Model
    seconds: float
    budget: float
