"""`--method deep`: the network answers every forecast."""

from dataclasses import replace

from sparecast.training.cascade import Cascade
from sparecast.training.contest import hold_contest
from sparecast.training.distil import linear_fit
from sparecast.training.gate import OpenGate
from sparecast.training.model import Fit
from sparecast.training.task import Task


def fit_network_alone(task: Task) -> Fit:
    contest = hold_contest(task)
    fit, deep = linear_fit(task, contest), contest.winner
    if deep is None:
        return replace(fit, notes=[f"The bundle is linear only: {contest.objection}."])
    assert isinstance(fit.model, Cascade)
    notes = [] if contest.helpful else ["The network did not clearly beat the linear model on validation."]
    return Fit(replace(fit.model, deep=deep, gate=OpenGate(task.learnt)), notes, fit.details | {"deep": deep.name})
