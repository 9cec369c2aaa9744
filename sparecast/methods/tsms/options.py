"""The options of TSMS."""

from dataclasses import dataclass
from typing import ClassVar

from sparecast.core import checks
from sparecast.core.limits import MOST_LAGS
from sparecast.core.options import option
from sparecast.training.options import TrainOptions

RESIDUAL, VALUES = "residual", "values"
_GROUP = "Method tsms"


@dataclass(frozen=True, kw_only=True)
class TsmsOptions(TrainOptions):
    most_lags: ClassVar[int] = 64  # warping costs the square of the lags for each member

    pool_target: str = option(
        RESIDUAL,
        _GROUP,
        "What the trees forecast: the linear model's residual, or the values as in the paper.",
        choices=(RESIDUAL, VALUES),
    )
    chunk: int | None = option(
        None,
        _GROUP,
        "Values in which a best model is found.",
        checks.whole(2, 10_000),
        kind=int,
        default_text="lags + 10",
    )
    shap_threshold: float = option(
        0.01,
        _GROUP,
        "How far a lag must lower the loss to be in a region, in variances of what the trees forecast.",
        checks.number("0 or more", lambda threshold: threshold >= 0),
        kind=float,
    )
    shortest_run: int = option(3, _GROUP, "The fewest lags in a region's member.", checks.whole(1, MOST_LAGS), kind=int)
    max_regions: int = option(128, _GROUP, "The most members that a series keeps.", checks.whole(1, 1024), kind=int)
    drift_sigma: float = option(
        0.05,
        _GROUP,
        "The chance in the drift test's bound. Higher fires more often.",
        checks.number("above 0 and below 1", lambda sigma: 0 < sigma < 1),
        kind=float,
    )
    keep_pool: bool = option(
        False, _GROUP, "Store the models with no region too, for refresh to choose from.", checks.switch, kind=bool
    )

    @property
    def blends(self) -> bool:
        return False

    def unused(self) -> dict[str, str]:
        return {"holidays": "--method tsms"}  # its trees see only the window
