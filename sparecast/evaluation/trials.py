"""Trains candidates of the pool on one split, and measures them."""

from dataclasses import replace

from sparecast.evaluation.properties import Measured, measure_properties
from sparecast.methods.running import fit_method
from sparecast.methods.table import for_method
from sparecast.training.model import Candidate
from sparecast.training.network_selection import select_network
from sparecast.training.task import Task
from sparecast.training.xpcr.candidates import candidate_options


def try_candidates(task: Task, names: list[str]) -> Measured:
    """Candidates with the same network share its training, and each is charged for all of it."""
    teams: dict[str, list[str]] = {}
    for name in names:
        teams.setdefault(candidate_options(name)["deep"], []).append(name)
    task.progress(f"Training {', '.join(names)}")
    fitted = task.workers.map(_fit_team, ((task.for_worker(), team) for team in teams.values()))
    candidates = {name: candidate for team in fitted for name, candidate in team.items()}
    task.progress("Exporting and measuring them")
    return measure_properties(task, {name: candidates[name] for name in names}, {})


def _fit_team(task: Task, names: list[str]) -> dict[str, Candidate]:
    clock, candidates = task.workers.cpu_seconds, {}
    for name in names:
        chosen = candidate_options(name)
        trial = replace(task, options=for_method(chosen["method"], task.options, deep=chosen["deep"]))
        network = select_network(trial).winner
        start = clock()
        fit = fit_method(trial)
        seconds = task.seconds["linear"] + (network.seconds if network else 0.0)
        # A network alone has no other stage, and would be charged only for being validated again.
        if fit.details["student"] or fit.details["selector"]:
            seconds += clock() - start
        candidates[name] = Candidate(fit.model, seconds, trial.options.deep_budget)
    return candidates
