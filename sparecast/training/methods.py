"""The table of methods, and the options whose choices come from tables."""

from collections.abc import Callable

from sparecast.errors import InputError, check_choice
from sparecast.training.aalf import fit_aalf
from sparecast.training.brought import is_brought
from sparecast.training.distil import STUDENTS, fit_student
from sparecast.training.model import Fit
from sparecast.training.network_alone import fit_network_alone
from sparecast.training.networks import NETWORKS
from sparecast.training.options import TrainOptions
from sparecast.training.selectors import SELECTORS
from sparecast.training.task import Task
from sparecast.training.teachers import TEACHERS, TEACHING

METHODS: dict[str, Callable[[Task], Fit]] = {"aalf": fit_aalf, "student": fit_student, "deep": fit_network_alone}
_STUDENT_OPTIONS = ("teacher", "teaching", "student", "max_leaves", "committees")


def idle_options(options: TrainOptions) -> list[str]:
    """Notes on options that the others leave with no effect."""
    idle: tuple[str, ...] = ()
    if options.method == "student":
        idle, cause = ("first", "selector"), "--method student"
    elif options.method != "aalf":
        idle, cause = ("first", "selector", *_STUDENT_OPTIONS), f"--method {options.method}"
    elif options.first == "linear":
        idle, cause = _STUDENT_OPTIONS, "--first linear"
    changed = [name.replace("_", "-") for name in idle if getattr(options, name) != getattr(TrainOptions, name)]
    return [f"--{name} has no effect with {cause}." for name in changed]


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
