"""The methods and the papers' baselines on one split of a data set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import DEEP, LINEAR
from sparecast.core.errors import DataError, InputError, counted, listed
from sparecast.core.pretrained import names_pretrained
from sparecast.core.windows import WindowRule
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan
from sparecast.evaluation import metrics, ranking
from sparecast.evaluation.baselines import statistical
from sparecast.evaluation.baselines import table as baselines
from sparecast.evaluation.baselines.published import LINEAR_SHARES
from sparecast.evaluation.baselines.statistical import ARIMA, STATISTICAL, statistical_forecasts
from sparecast.evaluation.baselines.table import BASELINES, PUBLISHED, with_budget
from sparecast.evaluation.held_out import has_target, held_out_plans, scored_cutoffs
from sparecast.evaluation.replay import replay
from sparecast.methods.running import fit_method, on_its_graph
from sparecast.methods.table import METHODS, for_method
from sparecast.training import losses
from sparecast.training.deep.corrector import deep_values
from sparecast.training.deep.selection import select_network
from sparecast.training.linear_only import fit_linear_only
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Windows, blocks, bounded
from sparecast.training.preparation import prepare
from sparecast.training.progress import Progress
from sparecast.training.seasons import main_cycles
from sparecast.training.student.ensemble.combiner import MemberForecasts
from sparecast.training.task import Task
from sparecast.training.workers import open_workers

NAIVE = {
    "last-value": lambda history: history[:, -1:],
    "window-mean": lambda history: history.mean(axis=1, keepdims=True),
}
BUDGETED = ("aalf", PUBLISHED)  # which may be named with a budget of their own
_MIN_SERIES, _CASES = 20, 30  # with fewer cases, no pair among many methods can be shown to differ
_F1_SERIES, _MAX_TEST_ROWS = 6, 5000


@dataclass(frozen=True)
class _Result:
    """`network_share` is how often the network has to run, whether or not its forecast is used."""

    forecast: Floats
    deep_share: float = 0.0
    network_share: float = 0.0


def comparable_methods() -> tuple[str, ...]:
    return (LINEAR, *METHODS, *BASELINES, *NAIVE, *STATISTICAL)


def compare_methods(
    dataset: Dataset, options: TrainOptions, names: list[str], f1: bool, progress: Progress
) -> dict[str, Any]:
    """`f1` adds the AALF paper's table of selectors."""
    with open_workers(options.jobs, options.cluster) as workers:
        task = prepare(dataset, options, workers, progress)
        notes = list[str]()
        tasks = _method_tasks(task, names, notes)
        sampled = next((one for one in tasks.values() if one.pretrained), task)
        if sampled.pretrained:
            notes.append("A pretrained model is costly, so all are scored on a sample of the test windows.")
        plans = _shared_plans(sampled, [task.rule] + [method_task.rule for method_task in tasks.values()])
        linear = replay(on_its_graph(task, fit_linear_only(task).model, 0.0), dataset, plans) if plans else None
        if linear is None or len(linear.windows) < 2:
            raise DataError(
                f"{dataset.name} is too short to compare on: its test part holds {counted(len(plans), 'window')}. "
                "Give the test part a larger share with --split."
            )
        test = linear.windows
        results = _sparecast_methods(tasks, plans, notes)
        results = {LINEAR: _Result(linear.answer.forecast)} | results if LINEAR in names else results
        selectors = [name for name in names if _method(name) in BASELINES]
        baseline_results, f1_table = _run_baselines(task, test, selectors, f1, notes)
        baseline_results |= _statistical_models(task, plans, [name for name in names if name in STATISTICAL], notes)
    results |= baseline_results | {
        name: _Result(np.repeat(NAIVE[name](test.history), task.horizon, axis=1)) for name in names if name in NAIVE
    }
    if len(results) < 2:
        raise DataError(f"Fewer than two of the methods can run on {dataset.name}. {' '.join(notes)}")
    data_summary = {
        "name": dataset.name,
        "series": len(task.panel),
        "lags": task.lags,
        "horizon": task.horizon,
        "forecasts": len(test),
    }
    statistics = _statistics(task, test, results)
    return {
        "data": data_summary,
        "deep_budget": options.deep_share,
        **statistics,
        "selector_f1": f1_table,
        "notes": notes + dataset.notes,
    }


def _method(name: str) -> str:
    return name if names_pretrained(name) else with_budget(name, 0)[0]


def _method_tasks(task: Task, names: list[str], notes: list[str]) -> dict[str, Task]:
    """Each method's task as `train` would make it. Those with the same linear model share their trained networks.

    With `--first linear`, all of them build on least squares.
    """
    tasks = {}
    for name in (name for name in names if _method(name) in METHODS or names_pretrained(name)):
        try:
            deep = {"deep": name} if names_pretrained(name) else {}
            options = for_method(DEEP if deep else _method(name), task.options, lags=None, **deep)
            if _method(name) != name:
                options = replace(options, deep_budget=with_budget(name, options.deep_share)[1])
            lags = task.options.lags and min(task.options.lags, options.most_lags)
            if lags != task.options.lags:
                notes.append(f"{name} sees only the newest {lags} lags.")
            options = replace(options, lags=lags)
            shared = (options.blends or not task.blend) and task.lags <= options.most_lags and not deep
            tasks[name] = (
                replace(task, options=options)
                if shared
                else prepare(task.dataset, options, task.workers, task.progress)
            )
        except InputError as error:
            notes.append(_left_out(name, error))
    return tasks


def _left_out(name: str, error: InputError) -> str:
    return f"Left out {name}: {str(error).partition('. ')[0]}."


def _shared_plans(task: Task, rules: list[WindowRule]) -> list[Plan]:
    """The test windows that are valid for every method, as their lags and their rules for holes differ."""
    plans = []
    for series, cutoffs in held_out_plans(task):
        valid = np.logical_and.reduce([rule.valid_ends(series.values)[cutoffs] for rule in (task.rule, *rules)])
        plans.append((series, cutoffs[valid][:_MAX_TEST_ROWS]))
    return [plan for plan in plans if has_target(plan, task.horizon)]


def _sparecast_methods(tasks: dict[str, Task], plans: list[Plan], notes: list[str]) -> dict[str, _Result]:
    """Fits each method, and replays its graph as a stream."""
    results = {}
    for name, task in tasks.items():
        try:
            fit = fit_method(task)
        except InputError as error:
            notes.append(_left_out(name, error))
            continue
        if fit.model.routes == (LINEAR,):
            notes.append(f"{name} is the linear model here. {fit.notes[0] if fit.notes else ''}".strip())
        replayed = replay(on_its_graph(task, fit.model, task.options.deep_share), task.dataset, plans)
        results[name] = _Result(replayed.answer.forecast, replayed.deep_share, replayed.deep_share)
    return results


def _statistical_models(task: Task, plans: list[Plan], names: list[str], notes: list[str]) -> dict[str, _Result]:
    if names and not statistical.is_installed():
        notes.append(f"Left out {listed(names)}, as {statistical.HOW_TO_GET_THEM}")
        return {}
    season, results = main_cycles(task.panel)[0], {}
    if ARIMA in names and season > statistical.LONGEST_ARIMA_SEASON:
        notes.append(f"arima has no seasonal terms, as a season of {season} steps would take it too long.")
    for name in names:
        task.progress(f"Running {name} on {counted(len(plans), 'series')}")
        jobs = ((name, plan[0].values, scored_cutoffs(plan, task.horizon), task.horizon, season) for plan in plans)
        done = task.workers.map(statistical_forecasts, jobs, processes=True, progress=task.progress)
        forecasts, failures = zip(*done, strict=True)
        results[name] = _Result(np.concatenate(forecasts))
        if any(failures):
            notes.append(f"{name} failed on {counted(sum(failures), 'forecast')}, where seasonal naive stands in.")
    return results


def _run_baselines(
    task: Task, test: Windows, names: list[str], f1: bool, notes: list[str]
) -> tuple[dict[str, _Result], dict[str, Any] | None]:
    """The baselines, which all choose between the same linear and deep forecasts, and the selectors' F1 table."""
    if not names and not f1:
        return {}, None
    if task.pretrained:
        notes.append(
            f"Left out {listed(names) or 'the F1 table'}, which would call the pretrained model at every step."
        )
        return {}, None
    if (deep := (selection := select_network(task)).winner) is None:
        notes.append(f"Left out {listed(names) or 'the F1 table'}, as {selection.reason_not_to_ship}.")
        return {}, None
    panel, seed = task.panel, task.options.seed

    def linear_and_deep(rows: Windows) -> Floats:
        linear = task.linear.predict(rows)
        return np.stack(
            [bounded(panel.floor, rows, forecast) for forecast in (linear, deep_values(deep, rows, task.linear))],
            axis=1,
        )

    def member_forecasts(rows: Windows, forecasts: Floats, series: int) -> MemberForecasts:
        span = slice(*np.searchsorted(rows.series, [series, series + 1]))
        scaled = (
            (values[span] - panel.center[series]) / panel.scale[series]
            for values in (rows.history, forecasts, rows.target)
        )
        windows, members, truth = scaled
        return MemberForecasts(windows, members, truth, rows.series[span])

    validation_forecasts = linear_and_deep(task.validation)
    test_forecasts = linear_and_deep(test)
    pairs = [
        (
            member_forecasts(task.validation, validation_forecasts, series),
            member_forecasts(test, test_forecasts, series),
        )
        for series in np.unique(test.series)
    ]
    task.progress(f"Running {', '.join(names) or 'the selectors'} on {counted(len(pairs), 'series')}")
    jobs = ((names, *pair, task.options.deep_share, seed) for pair in pairs)
    picks = task.workers.map(baselines.choose, jobs, processes=True, progress=task.progress)
    results = {}
    for name in names:
        chosen = np.concatenate([series_picks[name] for series_picks in picks])
        share = float(chosen.mean())
        results[name] = _Result(
            test_forecasts[np.arange(len(test)), chosen.astype(int)], share, 1.0 if BASELINES[_method(name)] else share
        )
    return results, _f1_table(task, pairs[:: -(-len(pairs) // _F1_SERIES)]) if f1 else None


def _f1_table(task: Task, pairs: list[tuple[MemberForecasts, MemberForecasts]]) -> dict[str, Any]:
    task.progress(f"Scoring the paper's selectors on {counted(len(pairs), 'series')}")
    jobs = ((*pair, share, task.options.seed) for share in LINEAR_SHARES for pair in pairs)
    counts = task.workers.map(baselines.confusion, jobs, processes=True, progress=task.progress)
    totals = {
        name: np.reshape([confusion[name] for confusion in counts], (len(LINEAR_SHARES), -1, 2)).sum(axis=1)
        for name in counts[0]
    }
    scores = {name: (total[:, 0] / np.maximum(total.sum(axis=1), 1)).tolist() for name, total in totals.items()}
    return {"series": len(pairs), "linear_shares": LINEAR_SHARES, "scores": scores}


def _statistics(task: Task, test: Windows, results: dict[str, _Result]) -> dict[str, Any]:
    cases, blocks_a_series = _cases(test.series)
    row_losses = (losses.row_loss(task.panel, test, result.forecast) for result in results.values())
    errors = np.column_stack([np.sqrt(losses.series_means(loss, cases)) for loss in row_losses])
    # torch and onnxruntime round the same network differently, and that must be a tie.
    first_equal = np.isclose(errors[:, :, None], errors[:, None], rtol=1e-5, atol=1e-7).argmax(axis=2)
    errors = np.take_along_axis(errors, first_equal, axis=1)
    ranks = ranking.average_ranks(errors)
    p_values = ranking.pairwise_p(errors)
    names = list(results)
    methods = [
        {"method": name, "rank": float(ranks[at]), **metrics.scores(task.panel, test, result.forecast)}
        | {
            "centred_smape": metrics.centred_smape(task.panel, test, result.forecast),
            "deep_share": result.deep_share,
            "network_share": result.network_share,
            "wilcoxon_p": dict(zip(names, p_values[at].tolist(), strict=True)),
        }
        for at, (name, result) in enumerate(results.items())
    ]
    return {
        "methods": sorted(methods, key=lambda method: method["rank"]),
        "cases": {"count": len(errors), "blocks_a_series": blocks_a_series},
        "friedman_p": ranking.friedman(errors),
        "cliques": [[names[at] for at in clique] for clique in ranking.cliques(ranks, p_values)],
    }


def _cases(series: Ints) -> tuple[Ints, int]:
    """Each row's case in the rank tests, and the number of cases for each series.

    The tests need many cases, so with few series each one's test part is cut into blocks.
    """
    count = len(np.unique(series))
    blocks_a_series = 1 if count >= _MIN_SERIES else -(-_CASES // count)
    return series * blocks_a_series + blocks(series, blocks_a_series), blocks_a_series
