"""The test error and the mean time of a stream at several deep budgets."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.contract import DEEP, Policy
from sparecast.core.formulas.carry import OLDEST, Carry, moved_on
from sparecast.edge.pipeline import Pipeline
from sparecast.evaluation.held_out import HeldOut, held_out_plans
from sparecast.methods.aalf.oracle import optimal_selection
from sparecast.methods.aalf.sample import aged, take_sample
from sparecast.training import losses
from sparecast.training.task import Task

BUDGETS = (0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1)
_SHOWN = (0, 0.05, 0.1, 0.3, 1)
_AGES = (0, 1, 2, 4, 8, 16, OLDEST)


def budget_curves(
    task: Task, pipeline: Pipeline, test: HeldOut, cheap_forecast: Floats, share: float
) -> dict[str, Any]:
    """RMSE against the deep budget, for three ways to choose which of a series' forecasts go deep.

    `oracle` takes those that gain most, `gate` those that the gate scores highest, and `random` any.
    `random_at_shipped` is the RMSE of a random choice at the deep `share` that the shipped model used. With a
    pretrained model, `carried` is that of a stream which calls it by the clock.
    """
    series = test.windows.series
    cheap, deep = (
        losses.row_loss(task.panel, test.windows, forecast) for forecast in (cheap_forecast, test.forecasts[DEEP])
    )

    def rmse(chosen: Any) -> float:
        return losses.rmse(cheap + chosen * (deep - cheap), series)

    ranks = {"oracle": cheap - deep, "gate": test.score - test.score.min() + 1.0}
    curves = {
        name: [rmse(optimal_selection(rank, series, budget)) for budget in BUDGETS] for name, rank in ranks.items()
    }
    if pipeline.carrier:
        curves["carried"] = [rmse(0) * ratio for ratio in _carried_over_cheap(task, pipeline)]
    return curves | {
        "budget": BUDGETS,
        "random": [rmse(budget) for budget in BUDGETS],
        "random_at_shipped": rmse(share),
    }


def error_against_cost(curves: dict[str, Any], microseconds: dict[str, float], share: float) -> list[dict[str, float]]:
    """A few points of the `budget_curves`, each with a mean time that lies between those that were measured.

    Those are of the cheap route, the deep one, and the shipped model, whose budget is `share`.
    """
    errors = dict(zip(curves["budget"], curves.get("carried", curves["gate"]), strict=True))
    cheap = microseconds.get("student", microseconds["linear"])
    measured = {0.0: microseconds.get("carried", cheap), 1.0: microseconds[DEEP]}
    if share:
        measured[share] = microseconds["model"]
    budgets, times = zip(*sorted(measured.items()), strict=True)
    return [
        {
            "budget": budget,
            "rmse": errors[budget],
            "microseconds": float(np.interp(budget, budgets, times)) if budget else cheap,
        }
        for budget in _SHOWN
    ]


def _carried_over_cheap(task: Task, pipeline: Pipeline) -> list[float]:
    """For each of the `BUDGETS`: the test part's deep forecasts are carried to a few ages, and the others follow."""
    sample, carry, squares = take_sample(task, pipeline, held_out_plans(task)), Carry.stored(pipeline.bundle.arrays), []
    assert sample
    for age in _AGES:
        windows, calls = aged(task, pipeline, sample, np.full(len(sample.calls), age))
        is_scored = ~np.isnan(windows.target).all(axis=1) & np.isfinite(sample.calls[calls, 0, 0])
        windows, calls = windows[is_scored], calls[is_scored]
        ages, cheap = np.full(len(calls), age), pipeline.answer(windows, policy=Policy(0.0)).forecast
        carried = carry.parts(moved_on(sample.calls[calls], ages, cheap, windows.history), ages, 0 * ages).sum(axis=2)
        errors = (
            [losses.rmse(losses.row_loss(task.panel, windows, one), windows.series) for one in (carried, cheap)]
            if len(calls)
            else [0, 0]
        )
        squares.append((errors[0] / errors[1]) ** 2 if errors[1] else 1.0)
    # At a budget of 0.1, a tenth of the forecasts have each of the ages 0 to 9.
    places = (np.arange(1000) + 0.5) / 1000
    return [
        float(np.interp(places // budget, _AGES, squares, right=1).mean() ** 0.5) if budget else 1.0
        for budget in BUDGETS
    ]
