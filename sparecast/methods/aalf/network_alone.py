"""`--method deep`: the network answers every forecast."""

from dataclasses import replace

from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.distil import linear_fit
from sparecast.methods.aalf.gate import OpenGate
from sparecast.methods.aalf.pretrained import blended
from sparecast.training.deep.selection import select_network
from sparecast.training.model import Fit
from sparecast.training.task import Task


def fit_network_alone(task: Task) -> Fit:
    selection = select_network(task)
    fit, deep = linear_fit(task, selection), selection.winner
    if deep is None:
        return replace(fit, notes=[f"The bundle is linear only: {selection.reason_not_to_ship}."])
    assert isinstance(fit.model, Cascade)
    deep = blended(task, fit.model) if deep.spec.is_costly else deep
    notes = [] if selection.helpful else ["The network did not clearly beat the linear model on validation."]
    return Fit(
        replace(fit.model, deep=deep, gate=OpenGate(task.served_by(deep))),
        notes,
        fit.details | {"deep": deep.name},
        network=deep,
    )
