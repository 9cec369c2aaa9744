"""`--method tsms`."""

from collections import Counter
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from sparecast.core import extras
from sparecast.core.arrays import Floats
from sparecast.core.contract import LINEAR
from sparecast.core.errors import InputError, listed
from sparecast.core.formulas.tree_pool import KINDS
from sparecast.methods.tsms.competence import RegionSettings
from sparecast.methods.tsms.model import TreeSelection
from sparecast.methods.tsms.options import RESIDUAL, TsmsOptions
from sparecast.methods.tsms.pool import FEWEST_WINDOWS, fit_pool
from sparecast.training.model import Fit
from sparecast.training.panel import Windows
from sparecast.training.progress import Stage
from sparecast.training.task import Task

MOST_SERIES = 2000
_SHOWN = 6
_FINALISTS = 3
_WINDOWS_A_CHUNK = 10  # the paper's chunks of 25 values, at its 15 lags
_FEWEST_FOR_PROCESSES = 12  # series; fewer are done before the processes have started


def fit_tsms(task: Task) -> Fit:
    panel, options = task.panel, TsmsOptions.of(task.options)
    settings = settings_for(options, task.lags)
    extras.require("shap", "--method tsms")
    if panel.covariates:
        raise InputError(
            "--method tsms forecasts a series from its own past alone. Drop the covariates, or the method."
        )
    if len(panel) > MOST_SERIES:
        raise InputError(
            f"--method tsms keeps a pool of trees for each series, and takes at most {MOST_SERIES:,}, but there are "
            f"{len(panel):,}. Split them, or use the default method."
        )
    task.progress("Fitting 21 models for each series, and finding their regions of competence", stage=Stage.MODELS)
    fitted = np.flatnonzero(task.fitted).tolist()

    def job(at: int) -> tuple[Any, ...]:
        start, split, end, _ = panel.boundaries[at]
        on_residual = options.pool_target == RESIDUAL
        linear = np.vstack([task.linear.weights[at], task.linear.intercept[at]]) if on_residual else None
        return panel.values[start:end], split - start, panel.center[at], panel.scale[at], settings, options.seed, linear

    jobs = map(job, fitted)
    pools = task.workers.map(fit_pool, jobs, processes=len(fitted) >= _FEWEST_FOR_PROCESSES, progress=task.progress)
    by_series = dict(zip(fitted, pools, strict=True))
    unpruned = TreeSelection(task.linear, panel.floor, [by_series.get(at) for at in range(len(panel))])
    model = unpruned if options.keep_pool else unpruned.pruned()
    notes = []
    if short := [panel.ids[at] for at, pool in by_series.items() if not pool]:
        notes.append(
            f"With under {FEWEST_WINDOWS} windows to train on or none to validate on, so kept to the linear model: "
            f"{listed(short, 20)}."
        )
    if no_regions := [panel.ids[at] for at, pool in by_series.items() if pool and not len(pool.regions)]:
        notes.append(
            f"With no region of competence, so given the model that did best on validation: {listed(no_regions, 20)}."
        )
    if settings.shortest > settings.lags:
        notes.append(f"No region fits, as --shortest-run is {settings.shortest} and there are {settings.lags} lags.")
    chosen = {"keep_pool": options.keep_pool, "pool_target": options.pool_target}
    details = {"tsms": asdict(settings) | chosen | model.counts()}
    return Fit(
        model,
        notes,
        details,
        {"best tree model": partial(_best_single, unpruned)},
        (LINEAR,),
        _first_regions(model, panel.ids),
        uses_calendar=False,
    )


def settings_for(options: TsmsOptions, lags: int) -> RegionSettings:
    chunk = options.chunk or lags + _WINDOWS_A_CHUNK
    if chunk <= lags:
        raise InputError(f"--chunk {chunk} holds no window of {lags} lags. Make it longer, or pass fewer --lags.")
    return RegionSettings(
        lags, chunk, options.shap_threshold, options.shortest_run, options.max_regions, options.drift_sigma, _FINALISTS
    )


def _best_single(model: TreeSelection, windows: Windows) -> Floats:
    """Each series' one model that did best on validation."""
    forecast = model.linear.predict(windows)
    for series, rows in windows.by_series():
        if pool := model.pools[series]:
            kinds = np.full(len(rows), pool.fallback)
            forecast[rows] = pool.forecast(windows.history[rows], kinds, forecast.shape[1])
    return forecast


def _first_regions(model: TreeSelection, ids: list[str]) -> dict[str, Any]:
    """For the report: some members of the first series' largest regions."""
    for series, pool in zip(ids, model.pools, strict=True):
        if pool and len(pool.regions):
            kinds = Counter(pool.regions.owner.tolist()).most_common(_SHOWN)
            members = {
                KINDS[kind]: [pool.member(at) for at in np.flatnonzero(pool.regions.owner == kind)[:_SHOWN]]
                for kind, _ in kinds
            }
            return {"regions": {"series": series, "members": members}}
    return {}
