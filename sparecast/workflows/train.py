"""From data to a checked bundle that keeps within the user's limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sparecast.core.contract import DEEP, STUDENT
from sparecast.core.errors import InputError, quoted
from sparecast.core.text import size_text
from sparecast.export.parity import ParityError
from sparecast.methods.table import METHODS, check_choices, unused_options
from sparecast.training.custom_network import is_custom_network, with_custom_network
from sparecast.training.network_selection import select_network
from sparecast.training.options import TrainOptions
from sparecast.training.task import Progress, Task
from sparecast.training.workers import open_workers
from sparecast.workflows.assemble import assemble
from sparecast.workflows.prepare import prepare, read_series, split_options
from sparecast.workflows.trained import Trained


def train(data: Any, keywords: dict[str, Any], progress: Progress) -> Trained:
    reading, options = split_options(keywords)
    options = with_custom_network(options)
    check_choices(options)
    dataset = read_series(data, reading, progress, options.split[2])
    with open_workers(options.jobs, options.cluster) as workers:
        task = prepare(dataset, options, workers, progress)
        seconds, refused = task.seconds["linear"], list[str]()
        for label, attempt in _attempts(task):
            start = workers.cpu_seconds()
            fit = METHODS[attempt.options.method](attempt)
            seconds += workers.cpu_seconds() - start
            notes = fit.notes + unused_options(options)
            if refused:  # the fit's own notes would speak of options that the user did not give
                notes = [f"To keep within the limits, this is {label}. Before it, {'; '.join(refused)}."]
            with _blaming_a_custom_network(options):
                trained = assemble(attempt, replace(fit, notes=notes), seconds)
            if not (excess := _excess(trained, options)):
                return trained
            refused.append(f"{label} {excess}")
            progress(f"Over the limit: {refused[-1]}")
    freer = (
        "" if (options.method, options.deep) == ("aalf", "auto") else " leave --method and --deep to their defaults,"
    )
    raise InputError(f"Nothing fits: {'; '.join(refused)}. Raise the limit,{freer} or use fewer --lags or series.")


@contextmanager
def _blaming_a_custom_network(options: TrainOptions) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # onnxruntime's errors have no common base
        if is_custom_network(options.deep) and (
            isinstance(error, ParityError) or "onnxruntime" in type(error).__module__
        ):
            raise InputError(
                f"deep: the exported network fails or gives other forecasts ({quoted(error, 200)}). It must treat each "
                "row by itself and take any number of them: use x.shape[0], not len(x), and no `if` on values."
            ) from None
        raise


def _attempts(task: Task) -> Iterator[tuple[str, Task]]:
    """What was asked for, and then ever lighter models, changing only what the user left to Sparecast."""

    def variant(**changes: Any) -> Task:
        return replace(task, options=replace(options, **changes))

    options = task.options
    yield "the first choice", task
    if options.deep != "auto" or not task.networks:
        return
    selection = select_network(task)
    cost = (lambda network: network.parameters()) if options.max_size else (lambda network: network.work()[1])
    lightest = min(selection.helpful, key=cost, default=selection.winner)
    if options.method != STUDENT and lightest and lightest is not selection.winner:
        yield f"the model with {lightest.name}", variant(deep=lightest.name)
    if options.method == "aalf" and options.first != "linear" and selection.helpful:
        yield "the student alone", variant(method=STUDENT)
        yield "a student of 8 rules", variant(method=STUDENT, max_leaves=min(options.max_leaves, 8), committees=1)
    if options.method not in (STUDENT, DEEP) and options.first != STUDENT:
        yield "the linear model alone", variant(deep="none", first="linear")


def _excess(trained: Trained, options: TrainOptions) -> str:
    found, microseconds = [], trained.report["microseconds"]["model"]
    if options.max_latency_us and microseconds > options.max_latency_us:
        found.append(f"takes {microseconds:.1f} us a forecast, over --max-latency-us {options.max_latency_us:g}")
    if options.max_size and (size := trained._size()) > options.max_size:
        found.append(f"is {size_text(size)}, over --max-size {size_text(options.max_size)}")
    return " and ".join(found)
