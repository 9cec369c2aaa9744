"""Trains candidates of the pool on one split, and measures them."""

from dataclasses import replace

from sparecast.core.contract import DEEP
from sparecast.evaluation.properties import Candidate, Measured, measure_properties
from sparecast.methods.table import METHODS
from sparecast.training.network_selection import select_network
from sparecast.training.task import Task
from sparecast.training.xpcr.candidates import training_options


def try_candidates(task: Task, names: list[str]) -> Measured:
    """Candidates with the same network share its training, and each is charged for all of it."""
    teams: dict[str, list[str]] = {}
    for name in names:
        teams.setdefault(training_options(name)["deep"], []).append(name)
    task.progress(f"Training {', '.join(names)}")
    fitted = task.workers.map(_fit_team, ((task.for_worker(), team) for team in teams.values()))
    candidates = {name: candidate for team in fitted for name, candidate in team.items()}
    task.progress("Exporting and measuring them")
    return measure_properties(task, {name: candidates[name] for name in names})


def _fit_team(task: Task, names: list[str]) -> dict[str, Candidate]:
    clock, candidates = task.workers.cpu_seconds, {}
    for name in names:
        options = replace(task.options, **training_options(name))  # type: ignore[arg-type]
        network = select_network(replace(task, options=options)).winner
        start = clock()
        model = METHODS[options.method](replace(task, options=options)).model
        seconds = task.seconds["linear"] + (network.seconds if network else 0.0)
        # The network alone has no other stage, and would be charged only for being validated again.
        candidates[name] = Candidate(model, seconds + (clock() - start) * (options.method != DEEP), options.deep_budget)
    return candidates
