"""The options of training that methods share. A method declares its others in a subclass, in its folder."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sparecast.core import checks
from sparecast.core.errors import InputError, check_choice, quoted
from sparecast.core.limits import MOST_HORIZON, MOST_LAGS
from sparecast.core.options import COMMON, Options, option
from sparecast.core.pretrained import CHRONOS_2, names_pretrained
from sparecast.data.options import COVARIATES
from sparecast.training.property_weights import check_weights

if TYPE_CHECKING:
    from sparecast.core.deep import DeepModel

DEFAULT_SPLIT, DEFAULT_BUDGET = (0.8, 0.1, 0.1), 0.1
CUSTOM = "custom"  # the name of a custom network: the user's torch module or ONNX file
NETWORK_NAMES = ("fcnn", "cnn", "deepar", "nbeats", "wavenet", "mqrnn", "transformer")
_FITTING, _NETWORK, _RESOURCES = "Fitting", "The network", "Limits and machines"


def _lags(name: str, given: Any) -> int | None:
    return None if str(given) == "auto" else checks.whole_number(name, given, 1, MOST_LAGS)


def _split(name: str, given: Any) -> tuple[float, float, float]:
    try:
        train, validation, test = map(float, given.split(",") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        pass
    else:
        if train > 0 and validation > 0 and test >= 0 and abs(train + validation + test - 1) < 1e-6:
            return train, validation, test
    raise InputError(
        f"{name} must be three shares that add up to 1, for training, validation and test, but got {quoted(given)}. "
        "Only the test share may be 0: try 0.8,0.1,0.1 or 0.9,0.1,0."
    )


def _bounds(name: str, given: Any) -> tuple[float | None, float | None]:
    try:
        ends = given.split(",") if isinstance(given, str) else given
        low, high = (None if end is None or str(end).strip().lower() in ("", "none") else float(end) for end in ends)
    except (TypeError, ValueError):
        pass
    else:
        if (-inf if low is None else low) < (inf if high is None else high):
            return low, high
    raise InputError(
        f"{name} must be a low and a higher number, but got {quoted(given)}. Try 0,100, or leave one out, as in ,100."
    )


def _region(name: str, given: Any) -> str:
    if not (isinstance(given, str) and re.fullmatch(r"[A-Za-z]{2,3}(?:[-_][\w ]{1,30})?", given.strip())):
        raise InputError(f"{name} must be a country or a region, such as DE or DE-BY, but got {quoted(given)}.")
    return given.strip().upper().replace("_", "-", 1)


def _jobs(name: str, given: Any) -> int | None:
    return None if given == -1 else checks.whole_number(name, given, 1, 4096)


def _address(name: str, given: Any) -> str:
    if not (isinstance(given, str) and given.strip()):
        raise InputError(f"{name} must be an address such as tcp://127.0.0.1:8786, but got {quoted(given)}.")
    return given


def is_onnx_path(deep: Any) -> bool:
    return isinstance(deep, os.PathLike) or (
        isinstance(deep, str) and deep.lower().endswith(".onnx") and not names_pretrained(deep)
    )


def _network(name: str, given: Any) -> Any:
    """A torch module is checked when it is used, as that needs torch."""
    if isinstance(given, str) and not is_onnx_path(given) and not names_pretrained(given):
        check_choice(name, given, ["auto", *NETWORK_NAMES, "none", CHRONOS_2, "FILE.onnx"])
    return given


@dataclass(frozen=True, kw_only=True)
class TrainOptions(Options):
    most_lags: ClassVar[int] = MOST_LAGS

    horizon: int = option(1, COMMON, "Steps to forecast.", checks.whole(1, MOST_HORIZON), kind=int)
    method: str = option("aalf", _FITTING, "How to forecast.", metavar="NAME")
    deep_budget: float | str = option(
        DEFAULT_BUDGET,
        _NETWORK,
        "Share of forecasts that may use the deep model, or a mean cost for each, such as 5ms or 20mJ.",
        checks.budget_or_cost,
        metavar="BUDGET",
    )
    lags: int | None = option(
        None,
        _FITTING,
        "Past values that a forecast sees.",
        _lags,
        metavar="auto|N",
        choices=("auto",),
        default_text="auto",
    )
    split: Sequence[float] | None = option(
        None,
        _FITTING,
        "Shares of each series for training, validation and test.",
        _split,
        metavar="A,B,C",
        default_text="0.8,0.1,0.1",
    )
    refit: bool | None = option(
        None,
        _FITTING,
        "After scoring, fit the shipped model again on all the data.",
        checks.switch,
        kind=bool,
        off_flag="--no-refit",
        default_text="refit, unless --split is given",
    )
    holidays: str | None = option(
        None, COMMON, "Learn the public holidays of a country or region: DE, DE-BY.", _region, metavar="CODE"
    )
    bounds: Sequence[float | None] | None = option(
        None,
        _FITTING,
        "The least and the most that a forecast may be. Either may be left out.",
        _bounds,
        metavar="LOW,HIGH",
    )
    seed: int = option(0, _FITTING, "The same seed gives the same models.", checks.whole(0, 2**32 - 1), kind=int)
    covariate_lags: int = option(
        24,
        COVARIATES,
        "The most past values of a covariate that a forecast sees.",
        checks.whole(1, MOST_LAGS),
        kind=int,
    )
    weights: Mapping[str, float] | None = option(
        None,
        _NETWORK,
        "How much performance, complexity and resources each count when a network is picked.",
        lambda _, given: check_weights(given),
        metavar="LIST",
        default_text="by RMSE alone",
    )
    max_latency_us: float | None = option(
        None,
        _RESOURCES,
        "The most microseconds that a forecast may take on this machine.",
        checks.number("above 0", lambda limit: limit > 0),
        kind=float,
    )
    max_size: int | None = option(
        None, _RESOURCES, "The largest that the bundle may be, in bytes or as in 500kB.", checks.size, metavar="SIZE"
    )
    jobs: int | None = option(
        None, _RESOURCES, "Pieces of work to do at once.", _jobs, kind=int, default_text="one a core"
    )
    cluster: str | None = option(
        None, _RESOURCES, "Do the work on the Dask cluster with this scheduler.", _address, metavar="ADDRESS"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags:
            checks.whole_number("--lags", self.lags, 1, self.most_lags)

    @property
    def shares(self) -> Sequence[float]:
        return self.split or DEFAULT_SPLIT

    @property
    def deep_share(self) -> float:
        """What the gate and the intervals are fitted for. A cost gives a share only once there is a model to time."""
        return DEFAULT_BUDGET if isinstance(self.deep_budget, str) else self.deep_budget

    @property
    def refits(self) -> bool:
        return self.split is None if self.refit is None else self.refit

    @property
    def holiday_region(self) -> str | None:
        return None if "holidays" in self.unused() else self.holidays

    @property
    def blends(self) -> bool:
        """Whether the linear model is the blend, and not least squares for each series as in the papers."""
        return True

    @classmethod
    def of(cls, options: "TrainOptions", **changes: Any) -> Self:
        """`options` as this class. Any that they lack take their defaults."""
        if isinstance(options, cls) and not changes:
            return options
        shared = {name: getattr(options, name) for name in cls.declared() if hasattr(options, name)}
        return cls(**shared | changes)

    def unused(self) -> dict[str, str]:
        """The options that have no effect here, each with the setting that is the cause."""
        return {}


@dataclass(frozen=True, kw_only=True)
class NetworkOptions(TrainOptions):
    """For methods that train a network. `deep` is a name, or a custom network."""

    deep: Any = option(
        "auto",
        COMMON,
        f"The deep model: {{choices}}, {CHRONOS_2}, or an ONNX file.",
        _network,
        metavar="NAME",
        choices=("auto", *NETWORK_NAMES, "none"),
    )
    database: Sequence[str] = option(
        (),
        _NETWORK,
        "Also learn from runs that `sparecast measure` wrote.",
        checks.paths,
        metavar="FILE",
        repeatable=True,
    )

    @property
    def deep_name(self) -> str:
        given = given_deep_model(self)
        return given.name if given else self.deep if isinstance(self.deep, str) else CUSTOM


def named_pretrained(options: TrainOptions) -> str | None:
    deep = getattr(options, "deep", None)
    return deep if names_pretrained(deep) else None


def given_deep_model(options: TrainOptions) -> "DeepModel | None":
    """The deep model that came ready to use, as a user's ONNX network does, or None if one is to be trained."""
    from sparecast.core.deep import DeepModel

    deep = getattr(options, "deep", None)
    return deep if isinstance(deep, DeepModel) else None
