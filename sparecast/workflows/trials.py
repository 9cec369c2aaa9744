"""Trains candidates of the pool on one split, and measures them."""

from dataclasses import replace

from sparecast.contract import DEEP
from sparecast.training.candidates import training_options
from sparecast.training.contest import hold_contest
from sparecast.training.methods import METHODS
from sparecast.training.task import Task
from sparecast.workflows.properties import Entrant, Measured, measure_properties


def try_candidates(task: Task, names: list[str]) -> Measured:
    """Candidates with the same network share its training, and each is charged for all of it."""
    teams: dict[str, list[str]] = {}
    for name in names:
        teams.setdefault(training_options(name)["deep"], []).append(name)
    task.progress(f"Training {', '.join(names)}")
    fitted = task.workers.map(_fit_team, ((task.handed_out(), team) for team in teams.values()))
    entrants = {name: entrant for team in fitted for name, entrant in team.items()}
    task.progress("Exporting and measuring them")
    return measure_properties(task, {name: entrants[name] for name in names})


def _fit_team(task: Task, names: list[str]) -> dict[str, Entrant]:
    clock, entrants = task.workers.cpu_seconds, {}
    for name in names:
        options = replace(task.options, **training_options(name))  # type: ignore[arg-type]
        network = hold_contest(replace(task, options=options)).winner
        start = clock()
        model = METHODS[options.method](replace(task, options=options)).model
        seconds = task.seconds["linear"] + (network.seconds if network else 0.0)
        # The network alone has no other stage, and would be charged only for being validated again.
        entrants[name] = Entrant(model, seconds + (clock() - start) * (options.method != DEEP), options.deep_budget)
    return entrants
