"""The record in which a method declares its parts. The rest of Sparecast knows a method only through this.

To add a method, take these steps, as tests/methods/test_new_method.py does in one module. A built-in method keeps steps
1, 2, 3 and 5 in its folder, and its explainer in `edge/explaining`.

1. The options, if it has any: a subclass of `TrainOptions` with `option` fields.
2. The model and its fit: a class that satisfies `Model`, and a function from a `Task` to a `Fit`.
3. The graph: a function from the model and a `Scope` to the graph's outputs.
4. The explainer: a class that takes a `Pipeline`, and gives a forecast's reason and parts.
5. The record: a `Method` that names the options, the fit and the graph. It may add plots, a refresh and more. With no
   `refit` of its own, its fit is run again on all the data.
6. A line in each of two tables: `METHODS` in `methods/table.py`, and `EXPLAINERS` in `edge/explaining/explainer.py`.
   There are two because a device loads no training code.

Training, export, every command and the report then take the method. So that `--help` stays quick, a built-in record
wraps its functions in `deferred`. Adding its options to `BuiltInOptions`, beside `METHODS`, shows them in editors too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from sparecast.training.options import TrainOptions

if TYPE_CHECKING:
    from sparecast.core.formulas.stored import Arrays
    from sparecast.data.dataset import Dataset
    from sparecast.data.plans import Plan, PlanForecasts
    from sparecast.edge.pipeline import Pipeline
    from sparecast.export.contents import Contents
    from sparecast.export.graph import GraphOutputs
    from sparecast.methods.plotting import DrawPanel, Plot
    from sparecast.methods.refreshing import RefreshRequest
    from sparecast.training.model import Candidate, Fit
    from sparecast.training.task import Task


@dataclass(frozen=True)
class Method:
    """Only the first four fields are needed. `summary` is a few words for `--help`."""

    name: str
    summary: str
    fit: Callable[[Task], Fit]
    # The graph's outputs for the fitted model. Export checks them against the model's own answers.
    graph: GraphOutputs
    options: type[TrainOptions] = TrainOptions

    # The further arrays with which the C kernel runs the fitted model, or None if it cannot run this one.
    kernel: Callable[[Any], Arrays | None] | None = None

    # Training: fits again on all the data, given the fit that validation chose. Without it, `fit` is run again.
    refit: Callable[[Task, Fit], Fit] | None = None
    # Training: ever lighter tasks, each with a label, to try when a bundle is over a limit on size or latency.
    lighter: Callable[[Task], Iterator[tuple[str, Task]]] | None = None
    # Training: the simpler models that were fitted on the way, which the report rates the shipped one against.
    simpler: Callable[[Task, Fit], dict[str, Candidate]] | None = None

    # Changes the bundle from recent data, before its intervals are recalibrated. Returns a sentence for each change.
    refresh: Callable[[RefreshRequest], list[str]] | None = None
    # Backtests as if `refresh` had been run on the way. It is also given --adapt, --every and a callback for notes.
    adaptive_replay: (
        Callable[[str, int | None, Callable[[str], None], Pipeline, Dataset, list[Plan]], Iterator[PlanForecasts]]
        | None
    ) = None
    # Cuts a bundle down to the series at the given rows, after its per-series arrays have been cut. If this is None,
    # the graph's per-series tables are cut in the same way.
    cut: Callable[[Contents, list[int]], None] | None = None

    # The report's plots, from its evidence and whether the data have dates.
    plots: Callable[[dict[str, Any], bool], Iterable[Plot]] | None = None
    # What `sparecast explain` adds to its text and to its picture, from an explanation.
    explanation_lines: Callable[[dict[str, Any]], list[str]] | None = None
    explanation_panels: Callable[[dict[str, Any]], list[DrawPanel]] | None = None


def deferred(name: str) -> Callable[..., Any]:
    """The function "package.module:function", which is imported at its first call.

    The table of methods is read by `--help` and by the base install, so it must not import torch or matplotlib.
    """
    return lambda *arguments: resolve_name(name)(*arguments)
