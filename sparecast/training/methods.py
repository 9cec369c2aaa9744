"""The table of methods, and the options whose choices come from tables."""

from collections.abc import Callable

from sparecast.errors import InputError, check_choice
from sparecast.training.aalf import fit_aalf
from sparecast.training.brought import is_brought
from sparecast.training.distil import STUDENTS, fit_student
from sparecast.training.mixture.experts import EXPERTS
from sparecast.training.mixture.method import fit_mixture
from sparecast.training.model import Fit
from sparecast.training.network_alone import fit_network_alone
from sparecast.training.networks import NETWORKS
from sparecast.training.options import TrainOptions
from sparecast.training.selectors import SELECTORS
from sparecast.training.task import Task
from sparecast.training.teachers import TEACHERS, TEACHING
from sparecast.training.tsms.method import fit_tsms

METHODS: dict[str, Callable[[Task], Fit]] = {
    "aalf": fit_aalf,
    "student": fit_student,
    "deep": fit_network_alone,
    "tsms": fit_tsms,
    "mixture": fit_mixture,
}
_NETWORK = ("deep", "database")
_STUDENT = ("teacher", "teaching", "student", "max_leaves", "committees")
# The options that not every method has.
_OWN_OPTIONS = {
    "aalf": (*_NETWORK, *_STUDENT, "first", "selector"),
    "student": (*_NETWORK, *_STUDENT),
    "deep": _NETWORK,
    "tsms": ("chunk", "shap_threshold", "shortest_run", "max_regions", "drift_sigma", "keep_pool"),
    "mixture": ("experts", "prune"),
}


def idle_options(options: TrainOptions) -> list[str]:
    """Notes on options that the others leave with no effect."""
    causes = {name: f"--method {options.method}" for names in _OWN_OPTIONS.values() for name in names}
    causes = {name: cause for name, cause in causes.items() if name not in _OWN_OPTIONS.get(options.method, ())}
    if (options.method, options.first) == ("aalf", "linear"):
        causes |= dict.fromkeys(_STUDENT, "--first linear")
    return [
        f"--{name.replace('_', '-')} has no effect with {cause}."
        for name, cause in causes.items()
        if getattr(options, name) != getattr(TrainOptions, name)
    ]


def check_choices(options: TrainOptions) -> None:
    check_choice("--method", options.method, METHODS)
    if not is_brought(options.deep):
        check_choice("--deep", options.deep, ["auto", *NETWORKS, "none", "FILE.onnx"])
    if (options.method, options.deep) == ("deep", "none"):
        raise InputError("--method deep needs a network, but --deep is none. Drop one of them.")
    check_choice("--first", options.first, ["auto", "linear", "student"])
    check_choice("--teacher", options.teacher, TEACHERS)
    check_choice("--teaching", options.teaching, TEACHING)
    check_choice("--student", options.student, STUDENTS)
    if "student" in (options.method, options.first) and (options.teacher, options.deep) == ("deep", "none"):
        raise InputError("A student needs a teacher, but --deep is none. Drop that, or pass --teacher stacking.")
    check_choice("--selector", options.selector, SELECTORS)
    for name in options.experts:
        check_choice("--experts", name, EXPERTS)
