"""Every method, network and selector goes through the conformance checks. New ones are picked up from their tables."""

import pytest

from conformance import Case, Conformance
from sparecast.methods.aalf.options import StudentOptions
from sparecast.methods.aalf.selectors import SELECTORS
from sparecast.methods.table import METHODS
from sparecast.training.deep.networks import NETWORKS

pytestmark = pytest.mark.slow

STUDENTS = StudentOptions.declared()["student"].choices
CASES = {f"method-{name}": {"method": name, "horizon": 3, "with_report": True} for name in METHODS}
CASES |= {f"network-{name}": {"deep": name, "lags": 25} for name in NETWORKS}
CASES |= {f"selector-{name}": {"selector": name} for name in SELECTORS}
CASES |= {f"student-{kind}": {"first": "student", "student": kind, "committees": 3, "lags": 30} for kind in STUDENTS}
CASES |= {
    "ensemble-teacher": {"method": "student", "teacher": "ewa", "horizon": 8},
    "first-linear": {"first": "linear"},
}
CASES |= {"linear-only": {"deep": "none"}, "one-lag": {"lags": 1}}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    options = {"method": "aalf", "deep": "fcnn", "lags": 8, "deep_budget": 0.2} | CASES[request.param]
    return Case.train(tmp_path_factory.mktemp("case") / "bundle", **options)


class TestBuiltIn(Conformance):
    pass
