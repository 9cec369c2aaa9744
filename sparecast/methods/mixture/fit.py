"""`--method mixture`."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.errors import counted, listed
from sparecast.core.formulas.mixture_gate import DesignMatrix, GatingNetwork
from sparecast.methods.mixture.em import EM, State
from sparecast.methods.mixture.experts import EXPERTS
from sparecast.methods.mixture.model import Mixture
from sparecast.methods.mixture.options import MixtureOptions
from sparecast.training.linear_only import fit_linear_only
from sparecast.training.losses import LARGEST_CORRECTION
from sparecast.training.model import Fit
from sparecast.training.panel import Windows
from sparecast.training.progress import Stage
from sparecast.training.task import Task

_MOST_ROWS, _FEWEST_ROWS = 8000, 100
_MOST_OUTPUTS = 8
_BLOCKS = 12  # the two folds take alternate blocks, not alternate rows, as neighbouring windows overlap
_ROUNDS, _ROUNDS_AFTER_PRUNING = 3, 1
_SHOWN_ROWS = 500


def fit_mixture(task: Task) -> Fit:
    options = MixtureOptions.of(task.options)
    windows = task.train[task.fitted[task.train.series]]
    windows = windows[~np.isnan(windows.target.sum(axis=1))].subset(_MOST_ROWS, options.seed)
    if len(windows) < _FEWEST_ROWS:
        note = f"The bundle is linear only: a mixture needs {_FEWEST_ROWS} whole windows, and there are {len(windows)}."
        return fit_linear_only(task, note)
    design = DesignMatrix(task.panel.center, np.where(task.spread > 0, task.spread, 1.0), task.scaler, task.calendar)
    linear = task.linear.predict(windows)
    rows = design(windows.history, windows.series, windows.time, linear, windows.covariates)
    residual = np.clip(
        (windows.target - linear) / design.unit[windows.series, None], -LARGEST_CORRECTION, LARGEST_CORRECTION
    )
    shapes = np.linalg.eigh(residual.T @ residual)[1][:, -_MOST_OUTPUTS:].T
    irreducible_error = ((residual - residual @ shapes.T @ shapes) ** 2).sum(axis=1)
    fitters = {name: fit for name, fit in EXPERTS.items() if name in (options.experts or EXPERTS)}
    em = EM(
        fitters,
        rows,
        residual @ shapes.T,
        _folds(windows),
        options.seed,
        irreducible_error,
        task.workers,
        task.progress,
    )

    def model(state: State) -> Mixture:
        return Mixture(task.linear, task.panel.floor, design, task.fitted, em.experts(state), em.gate(state), shapes)

    task.progress(f"Fitting {', '.join(fitters)} by EM on {counted(len(rows), 'window')}", stage=Stage.MODELS)
    full = em.start(np.full((len(rows), len(fitters)), 1 / len(fitters)))
    full = em.run(full, _ROUNDS) if len(fitters) > 1 else full
    kept = em.prune(full, _ROUNDS_AFTER_PRUNING) if options.prune else full
    mixture = model(kept)
    pruned = [name for name in fitters if name not in kept.names]
    unpruned_gate = em.gate(full)
    details = {
        "experts": _mean_likelihoods(kept.names, mixture.gate, rows),
        "before_pruning": _mean_likelihoods(full.names, unpruned_gate, rows),
        "pruned": pruned,
    }
    notes = [f"Pruned, as insignificant: {listed(pruned)}."] if pruned else []
    return Fit(mixture, notes, details, evidence={"likelihood": _over_time(task, mixture, full.names, unpruned_gate)})


def _folds(windows: Windows) -> Any:
    """The rows are in order of series and time, so with many series a block holds whole series."""
    return np.arange(len(windows)) * _BLOCKS // len(windows) % 2


def _mean_likelihoods(names: tuple[str, ...], gate: GatingNetwork, rows: Floats) -> dict[str, float]:
    return dict(zip(names, gate.likelihoods(rows).mean(axis=0).tolist(), strict=True))


def _over_time(task: Task, mixture: Mixture, names: tuple[str, ...], gate: GatingNetwork) -> dict[str, Any]:
    """Each expert's likelihood before pruning, on the first series' last windows before the test part."""
    series = int(task.fitted.argmax())
    series_panel = task.panel.take(np.array([series]))
    parts = [series_panel.cutoffs(part, task.lags, 1) for part in ("train", "validation")]
    windows = series_panel.windows("train", np.unique(np.concatenate(parts))[-_SHOWN_ROWS:], task.lags, task.horizon)
    windows = replace(windows, series=np.full(len(windows), series))
    likelihoods = gate.likelihoods(mixture.rows_of(windows, task.linear.predict(windows)))
    return {
        "series": series_panel.ids[0],
        "time": windows.time,
        "experts": dict(zip(names, likelihoods.T, strict=True)),
    }
