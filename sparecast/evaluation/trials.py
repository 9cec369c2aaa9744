"""Trains candidates of the pool on one split, and measures them."""

from dataclasses import replace

from sparecast.core.pretrained import names_pretrained
from sparecast.evaluation.properties import Measured, measure_properties
from sparecast.methods.running import fit_method
from sparecast.methods.table import for_method
from sparecast.training.deep.corrector import training_seconds
from sparecast.training.deep.selection import select_network
from sparecast.training.model import Candidate
from sparecast.training.task import Task
from sparecast.training.xpcr.candidates import candidate_options


def try_candidates(task: Task, names: list[str]) -> Measured:
    """Candidates with the same network share its training, and each is charged for all of it."""
    by_network: dict[str, list[str]] = {}
    for name in names:
        by_network.setdefault(candidate_options(name)["deep"], []).append(name)
    task.progress(f"Training {', '.join(names)}")
    pretrained = [by_network.pop(deep) for deep in list(by_network) if names_pretrained(deep)]
    alone = replace(task.for_worker(), pretrained=None)
    fitted = task.workers.map(_fit_sharing_network, ((alone, group) for group in by_network.values()))
    fitted += [_fit_sharing_network(task, group) for group in pretrained]  # its sample needs the whole series
    candidates = {name: candidate for group in fitted for name, candidate in group.items()}
    task.progress("Exporting and measuring them")
    return measure_properties(task, {name: candidates[name] for name in names})


def _fit_sharing_network(task: Task, names: list[str]) -> dict[str, Candidate]:
    clock, candidates = task.workers.cpu_seconds, {}
    for name in names:
        chosen = candidate_options(name)
        trial = replace(task, options=for_method(chosen["method"], task.options, deep=chosen["deep"]))
        network = select_network(trial).winner
        start = clock()
        fit = fit_method(trial)
        seconds = task.seconds["linear"] + training_seconds(network)
        # With no student or gate, the fit only validates the network again, which is not training time.
        if fit.details["student"] or fit.details["selector"] or names_pretrained(chosen["deep"]):
            seconds += clock() - start
        candidates[name] = Candidate(fit.model, seconds, trial.options.deep_share)
    return candidates
