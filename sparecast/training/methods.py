"""The table of methods, and the options whose choices come from tables."""

from collections.abc import Callable

from sparecast.errors import check_choice
from sparecast.training.aalf import fit_aalf
from sparecast.training.model import Fit
from sparecast.training.networks import NETWORKS
from sparecast.training.options import TrainOptions
from sparecast.training.selectors import SELECTORS
from sparecast.training.task import Task

METHODS: dict[str, Callable[[Task], Fit]] = {"aalf": fit_aalf}


def check_choices(options: TrainOptions) -> None:
    check_choice("--method", options.method, METHODS)
    check_choice("--deep", options.deep, ["auto", *NETWORKS, "none"])
    check_choice("--first", options.first, ["linear"])
    check_choice("--selector", options.selector, SELECTORS)
