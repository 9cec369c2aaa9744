"""Alternatives to the requested model: lighter ones to meet a limit, and simpler ones to rate it against."""

from collections.abc import Iterator
from dataclasses import replace

from sparecast.core.contract import DEEP, LINEAR, STUDENT
from sparecast.methods.aalf.cascade import Cascade
from sparecast.methods.aalf.gate import OpenGate
from sparecast.methods.aalf.options import AalfOptions, StudentOptions
from sparecast.training.deep.corrector import training_seconds, work_of
from sparecast.training.deep.selection import select_network
from sparecast.training.model import Candidate, Fit
from sparecast.training.options import NetworkOptions
from sparecast.training.task import Task


def with_lighter_network(task: Task) -> Iterator[tuple[str, Task]]:
    options = NetworkOptions.of(task.options)
    if options.deep != "auto" or not task.networks:
        return
    selection = select_network(task)
    cost = (lambda network: network.parameters()) if options.max_size else (lambda network: work_of(network)[1])
    lightest = min(selection.helpful, key=cost, default=selection.winner)
    if lightest and lightest is not selection.winner:
        yield f"the model with {lightest.name}", replace(task, options=replace(options, deep=lightest.name))


def lighter_than_aalf(task: Task) -> Iterator[tuple[str, Task]]:
    """Ever lighter tasks. A network or a first model that the user chose is never replaced."""
    options = AalfOptions.of(task.options)
    if options.deep != "auto" or not task.networks:
        return
    yield from with_lighter_network(task)
    if options.first != LINEAR and select_network(task).helpful:
        student = StudentOptions.of(options, method=STUDENT)
        yield "the student alone", replace(task, options=student)
        small = replace(student, max_leaves=min(options.max_leaves, 8), committees=1)
        yield "a student of 8 rules", replace(task, options=small)
    if options.first != STUDENT:
        yield "the linear model alone", replace(task, options=replace(options, deep="none", first=LINEAR))


def simpler_models(task: Task, fit: Fit) -> dict[str, Candidate]:
    """The student without the network, and each trained network without the student and the gate."""
    model, linear_seconds, candidates = fit.model, task.seconds[LINEAR], {}
    assert isinstance(model, Cascade)
    if model.student and model.deep:
        by_network = StudentOptions.of(task.options).teacher == DEEP
        seconds = linear_seconds + training_seconds(model.deep) * by_network + task.seconds[STUDENT]
        candidates[STUDENT] = Candidate(replace(model, deep=None, gate=None), seconds, 0.0)
    pretrained = {model.deep.name: model.deep} if model.deep and model.deep.spec.is_costly else {}
    for name, network in (task.networks | pretrained).items():
        if not (network is model.deep and isinstance(model.gate, OpenGate)):  # that is the shipped model itself
            alone = replace(model, student=None, deep=network, gate=OpenGate(task.served_by(network)))
            candidates[name] = Candidate(alone, linear_seconds + training_seconds(network), 1.0)
    return candidates
