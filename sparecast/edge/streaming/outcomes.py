"""What can come of an observation."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from sparecast.edge.results import Forecast


class Late(Enum):
    """The outcome of an observation from before the series' newest step."""

    LATE = "late"


LATE = Late.LATE


@dataclass(frozen=True)
class MissingCovariate:
    """The outcome of an observation that was stored, but has no forecast for want of a covariate."""

    message: str
    anomaly_score: float = 0.0
    anomaly_reason: str | None = None


Outcome = Forecast | Literal[Late.LATE] | MissingCovariate | None
