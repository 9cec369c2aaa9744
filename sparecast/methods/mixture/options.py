"""The options of the mixture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sparecast.core import checks
from sparecast.core.errors import check_choice
from sparecast.core.options import option
from sparecast.training.options import TrainOptions

EXPERT_NAMES = ("regression", "boosting", "forest", "svr")
_GROUP = "Method mixture"


def _experts(name: str, given: Any) -> tuple[str, ...]:
    names = [str(expert).strip() for expert in (given if isinstance(given, list | tuple) else str(given).split(","))]
    for expert in names:
        check_choice(name, expert, EXPERT_NAMES)
    return tuple(dict.fromkeys(names))


@dataclass(frozen=True, kw_only=True)
class MixtureOptions(TrainOptions):
    experts: Sequence[str] = option(
        (),
        _GROUP,
        "The experts: some of {choices}.",
        _experts,
        metavar="LIST",
        choices=EXPERT_NAMES,
        default_text="all",
    )
    prune: bool = option(
        True, _GROUP, "Drop the insignificant experts.", checks.switch, kind=bool, off_flag="--no-prune"
    )

    @property
    def blends(self) -> bool:
        return False
