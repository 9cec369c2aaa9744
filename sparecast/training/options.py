"""The options of training, checked before any work starts."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Any

from sparecast.core.contract import check_budget, whole_number
from sparecast.core.errors import InputError, quoted
from sparecast.training.xpcr.scoring import Weights, check_weights

MOST_LAGS = MOST_HORIZON = 2048
CUSTOM = "custom"  # the name of a network that the user brought


@dataclass(frozen=True)
class TrainOptions:
    """`lags` and `jobs` are None when they are left to Sparecast. `deep` is a name, or the user's own network."""

    method: str = "aalf"
    horizon: int = 1
    lags: int | None = None
    covariate_lags: int = 24
    deep: Any = "auto"
    deep_budget: float = 0.1
    first: str = "auto"
    teacher: str = "deep"
    teaching: str = "in-sample"
    student: str = "model-tree"
    max_leaves: int = 64
    committees: int = 1
    selector: str = "gate"
    chunk: int | None = None
    shap_threshold: float = 0.01
    shortest_run: int = 3
    max_regions: int = 128
    drift_sigma: float = 0.05
    keep_pool: bool = False
    experts: tuple[str, ...] = ()
    prune: bool = True
    split: tuple[float, float, float] = (0.8, 0.1, 0.1)
    seed: int = 0
    jobs: int | None = None
    cluster: str | None = None
    weights: Weights | None = None
    database: tuple[str, ...] = ()
    max_latency_us: float | None = None
    max_size: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "horizon": whole_number("--horizon", self.horizon, 1, MOST_HORIZON),
            "lags": None
            if self.lags is None or str(self.lags) == "auto"
            else whole_number("--lags", self.lags, 1, self.most_lags),
            "deep_budget": 1.0 if self.method == "deep" else check_budget(self.deep_budget),
            "covariate_lags": whole_number("--covariate-lags", self.covariate_lags, 1, MOST_LAGS),
            "max_leaves": whole_number("--max-leaves", self.max_leaves, 1, 1024),
            "committees": whole_number("--committees", self.committees, 1, 100),
            "chunk": None if self.chunk is None else whole_number("--chunk", self.chunk, 2, 10_000),
            "shap_threshold": _number("--shap-threshold", self.shap_threshold, "0 or more", lambda own: own >= 0),
            "shortest_run": whole_number("--shortest-run", self.shortest_run, 1, MOST_LAGS),
            "max_regions": whole_number("--max-regions", self.max_regions, 1, 1024),
            "drift_sigma": _number("--drift-sigma", self.drift_sigma, "above 0 and below 1", lambda own: 0 < own < 1),
            "keep_pool": bool(self.keep_pool),
            "experts": _names(self.experts),
            "prune": bool(self.prune),
            "split": _split(self.split),
            "seed": whole_number("--seed", self.seed, 0, 2**32 - 1),
            "jobs": None if self.jobs in (None, -1) else whole_number("--jobs", self.jobs, 1, 4096),
            "weights": None if self.weights is None else check_weights(self.weights),
            "database": _paths("--database", self.database),
            "max_latency_us": None
            if self.max_latency_us is None
            else _number("--max-latency-us", self.max_latency_us, "above 0", lambda own: own > 0),
            "max_size": None if self.max_size is None else _size(self.max_size),
        }
        if self.cluster is not None and not (isinstance(self.cluster, str) and self.cluster.strip()):
            raise InputError(
                f"--cluster must be an address such as tcp://127.0.0.1:8786, but got {quoted(self.cluster)}."
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def most_lags(self) -> int:
        """Warping costs the square of the lags for each member."""
        return 64 if self.method == "tsms" else MOST_LAGS

    @property
    def deep_name(self) -> str:
        return self.deep if isinstance(self.deep, str) else CUSTOM

    def to_json(self) -> dict[str, Any]:
        """With no path or address, as a bundle may be passed on."""
        return vars(self) | {
            "deep": self.deep_name,
            "cluster": self.cluster is not None,
            "database": len(self.database),
        }


def _names(given: Any) -> tuple[str, ...]:
    names = given if isinstance(given, list | tuple) else str(given).split(",")
    return tuple(dict.fromkeys(str(name).strip() for name in names))


def _paths(flag: str, given: Any) -> tuple[str, ...]:
    paths = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(f"{flag} must be the path of a file, but got {quoted(given)}.")
    return tuple(map(str, paths))


def _number(flag: str, given: Any, wanted: str, valid: Callable[[float], bool]) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not abs(float(given)) < inf or not valid(float(given)):
        raise InputError(f"{flag} must be a number, {wanted}, but got {quoted(given)}.")
    return float(given)


def _size(given: Any) -> int:
    if found := re.fullmatch(r"(\d{1,15}\.?\d*) ?(?:([kmg])(i?))?b?", str(given).strip().lower(), re.A):
        number, prefix, binary = found.groups()
        if size := int(float(number) * (1024 if binary else 1000) ** " kmg".index(prefix or " ")):
            return size
    raise InputError(f"--max-size must be a size such as 500kB, 2MB or a number of bytes, but got {quoted(given)}.")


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
