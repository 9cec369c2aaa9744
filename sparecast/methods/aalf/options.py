"""The options of the student and the gate."""

from dataclasses import dataclass

from sparecast.core import checks
from sparecast.core.errors import InputError
from sparecast.core.options import option
from sparecast.core.pretrained import names_pretrained
from sparecast.training.options import NetworkOptions, is_onnx_path

_STUDENT, _GATE = "The student (methods aalf and student)", "The gate (method aalf)"
COMBINER_NAMES = tuple("stacking ade simple simple-trim wl blast aec ewa fixed-share mlpol ogd ridge best".split())


@dataclass(frozen=True, kw_only=True)
class NetworkAloneOptions(NetworkOptions):
    def __post_init__(self) -> None:
        object.__setattr__(self, "deep_budget", 1.0)
        super().__post_init__()
        if self.deep == "none":
            raise InputError("--method deep needs a network, but --deep is none. Drop one of them.")


@dataclass(frozen=True, kw_only=True)
class StudentOptions(NetworkOptions):
    teacher: str = option(
        "deep",
        _STUDENT,
        "The network, or an ensemble named by its combination rule: {choices}.",
        metavar="NAME",
        choices=("deep", *COMBINER_NAMES),
    )
    teaching: str = option(
        "in-sample",
        _STUDENT,
        "The teacher's forecasts: {choices}.",
        metavar="DATA",
        choices=("in-sample", "prequential"),
    )
    student: str = option(
        "model-tree", _STUDENT, "Its kind: {choices}.", metavar="KIND", choices=("model-tree", "tree", "linear")
    )
    max_leaves: int = option(64, _STUDENT, "The most rules in a student's tree.", checks.whole(1, 1024), kind=int)
    committees: int = option(1, _STUDENT, "Trees whose formulas a student averages.", checks.whole(1, 100), kind=int)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.needs_student and (self.teacher, self.deep) == ("deep", "none"):
            raise InputError("A student needs a teacher, but --deep is none. Drop that, or pass --teacher stacking.")
        if (is_onnx_path(self.deep) or names_pretrained(self.deep)) and self.teaching != "in-sample":
            kind = "an ONNX file" if is_onnx_path(self.deep) else "a pretrained model"
            raise InputError(f"--teaching {self.teaching} trains the teacher again, which {kind} rules out. Drop it.")

    @property
    def needs_student(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class AalfOptions(StudentOptions):
    first: str = option(
        "auto",
        _GATE,
        "The cheap model that answers first: {choices}. auto chooses for each series, and linear is the AALF paper's "
        "least squares.",
        metavar="NAME",
        choices=("auto", "linear", "student"),
    )
    selector: str = option(
        "gate",
        _GATE,
        "What scores a forecast's gain from the network: {choices}.",
        metavar="NAME",
        choices=("gate", "logistic", "svm", "forest", "balanced-forest"),
    )

    @property
    def needs_student(self) -> bool:
        return self.first == "student"

    @property
    def blends(self) -> bool:
        return self.first != "linear"

    def unused(self) -> dict[str, str]:
        of_student = [name for name, declared in self.declared().items() if declared.group == _STUDENT]
        return dict.fromkeys(of_student, "--first linear") if self.first == "linear" else {}
