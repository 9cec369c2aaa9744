"""The table of methods, and the options whose choices come from tables."""

from collections.abc import Callable

from sparecast.core.errors import InputError, check_choice
from sparecast.methods.aalf.distil import STUDENTS, fit_student
from sparecast.methods.aalf.fit import fit_aalf
from sparecast.methods.aalf.network_alone import fit_network_alone
from sparecast.methods.aalf.selectors import SELECTORS
from sparecast.methods.aalf.teachers import TEACHERS, TEACHING
from sparecast.methods.mixture.experts import EXPERTS
from sparecast.methods.mixture.fit import fit_mixture
from sparecast.methods.tsms.fit import fit_tsms
from sparecast.training.custom_network import is_custom_network
from sparecast.training.model import Fit
from sparecast.training.networks import NETWORKS
from sparecast.training.options import TrainOptions
from sparecast.training.task import Task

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


def unused_options(options: TrainOptions) -> list[str]:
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
    if not is_custom_network(options.deep):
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
