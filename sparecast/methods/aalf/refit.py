"""Fits a cascade's parts again on all the data, keeping every choice that validation made."""

from dataclasses import replace

from sparecast.core.contract import DEEP
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.distil import distil, linear_fit, with_rules
from sparecast.methods.aalf.fit import fit_gate
from sparecast.methods.aalf.gate import Gate, OpenGate
from sparecast.methods.aalf.options import StudentOptions
from sparecast.training.deep.corrector import Corrector
from sparecast.training.deep.selection import NetworkSelection
from sparecast.training.model import Fit
from sparecast.training.task import Task


def refit_cascade(task: Task, chosen: Fit) -> Fit:
    before, network = chosen.model, chosen.network
    assert isinstance(before, Cascade)
    if not before.deep and not (before.student and StudentOptions.of(task.options).teacher == DEEP):
        network = None
    if isinstance(network, Corrector):
        from sparecast.training.deep.fitting import fine_tune

        task.progress(f"Training {network.name} further, on all the data")
        network = fine_tune(network, task)
    fit = linear_fit(task, NetworkSelection(network, chosen.details["validation_rmse"], None))
    keeps_gate = before.deep is not None and before.deep.spec.is_costly  # a new one would have no held-out sample
    if keeps_gate:
        assert isinstance(fit.model, Cascade)
        fit = replace(fit, model=replace(fit.model, features=replace(before.features, scaler=task.scaler)))
    if before.student:
        fit = distil(task, fit, network)
    model = fit.model
    assert isinstance(model, Cascade)
    if before.student and model.student:
        # A series that had no windows before has no verdict from validation, and keeps to the linear model.
        first = before.student.first & model.student.eligible
        model = replace(model, student=replace(model.student, first=first))
        fit.details["student"]["series"] = int(first.sum())
    if keeps_gate:
        model = replace(model, deep=before.deep, gate=before.gate)
    elif before.deep and network:
        gate = fit_gate(task, model, network) if isinstance(before.gate, Gate) else OpenGate(task.served_by(network))
        model = replace(model, deep=network, gate=gate)
    return with_rules(task, replace(fit, model=model, details=chosen.details | {"student": fit.details["student"]}))
