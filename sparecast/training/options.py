"""The options of training, checked before any work starts."""

from dataclasses import dataclass
from typing import Any

from sparecast.contract import check_budget, whole_number
from sparecast.errors import InputError, quoted

MOST_LAGS = MOST_HORIZON = 2048


@dataclass(frozen=True)
class TrainOptions:
    """`lags` and `jobs` are None when they are left to Sparecast."""

    method: str = "aalf"
    horizon: int = 1
    lags: int | None = None
    deep: str = "auto"
    deep_budget: float = 0.1
    first: str = "auto"
    teacher: str = "deep"
    teaching: str = "in-sample"
    student: str = "model-tree"
    max_leaves: int = 64
    committees: int = 1
    selector: str = "gate"
    split: tuple[float, float, float] = (0.8, 0.1, 0.1)
    seed: int = 0
    jobs: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "horizon": whole_number("--horizon", self.horizon, 1, MOST_HORIZON),
            "lags": None
            if self.lags is None or str(self.lags) == "auto"
            else whole_number("--lags", self.lags, 1, MOST_LAGS),
            "deep_budget": check_budget(self.deep_budget),
            "max_leaves": whole_number("--max-leaves", self.max_leaves, 1, 1024),
            "committees": whole_number("--committees", self.committees, 1, 100),
            "split": _split(self.split),
            "seed": whole_number("--seed", self.seed, 0, 2**32 - 1),
            "jobs": None if self.jobs in (None, -1) else whole_number("--jobs", self.jobs, 1, 4096),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _split(given: Any) -> tuple[float, float, float]:
    try:
        train, validation, test = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        pass
    else:
        if train > 0 and validation > 0 and test >= 0 and abs(train + validation + test - 1) < 1e-6:
            return train, validation, test
    raise InputError(
        f"--split must be three shares that add up to 1, for training, validation and test, but got {quoted(given)}. "
        "Only the test share may be 0: try 0.8,0.1,0.1 or 0.9,0.1,0."
    )
