"""From data to a checked bundle that keeps within the user's limits."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from sparecast.core.errors import InputError, quoted
from sparecast.core.text import size_text
from sparecast.export.parity import ParityError
from sparecast.methods.running import fit_method
from sparecast.methods.table import METHODS
from sparecast.training.deep.custom import is_custom_network, with_custom_network
from sparecast.training.options import NetworkOptions, TrainOptions
from sparecast.training.preparation import prepare
from sparecast.training.progress import Progress
from sparecast.training.task import Task
from sparecast.training.workers import open_workers
from sparecast.workflows.assemble import assemble
from sparecast.workflows.keywords import check_keywords
from sparecast.workflows.reading import read_series
from sparecast.workflows.trained import Trained


def train(data: Any, keywords: dict[str, Any], progress: Progress) -> Trained:
    settings = check_keywords(keywords)
    options = with_custom_network(settings.options)
    dataset = read_series(data, settings.reading, progress, options.shares[2])
    with open_workers(options.jobs, options.cluster) as workers:
        task = prepare(dataset, options, workers, progress)
        seconds, rejected = task.seconds["linear"], list[str]()
        for label, attempt in _attempts(task):
            start = workers.cpu_seconds()
            fit = fit_method(attempt)
            seconds += workers.cpu_seconds() - start
            notes = fit.notes + settings.notes
            if rejected:  # the fit's own notes would speak of options that the user did not give
                notes = [f"To keep within the limits, this is {label}. Before it, {'; '.join(rejected)}."]
            with _blaming_a_custom_network(options):
                trained = assemble(attempt, replace(fit, notes=notes), seconds)
            if not (excess := _excess(trained, options)):
                return trained
            rejected.append(f"{label} {excess}")
            progress(f"Over the limit: {rejected[-1]}")
    by_default = options.method == TrainOptions.method and NetworkOptions.of(options).deep == NetworkOptions.deep
    defaults_hint = "" if by_default else " leave --method and --deep to their defaults,"
    raise InputError(
        f"Nothing fits: {'; '.join(rejected)}. Raise the limit,{defaults_hint} or use fewer --lags or series."
    )


@contextmanager
def _blaming_a_custom_network(options: TrainOptions) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # onnxruntime's errors have no common base
        if is_custom_network(getattr(options, "deep", None)) and (
            isinstance(error, ParityError) or "onnxruntime" in type(error).__module__
        ):
            raise InputError(
                f"deep: the exported network fails or gives other forecasts ({quoted(error, 200)}). It must treat each "
                "row by itself and take any number of them: use x.shape[0], not len(x), and no `if` on values."
            ) from None
        raise


def _attempts(task: Task) -> Iterator[tuple[str, Task]]:
    """The task as the user gave it, and then ever lighter models, each with a label for messages."""
    yield "the first choice", task
    if lighter := METHODS[task.options.method].lighter:
        yield from lighter(task)


def _excess(trained: Trained, options: TrainOptions) -> str:
    violations, microseconds = [], trained.report["microseconds"]["model"]
    if options.max_latency_us and microseconds > options.max_latency_us:
        violations.append(f"takes {microseconds:.1f} us a forecast, over --max-latency-us {options.max_latency_us:g}")
    if options.max_size and (size := trained._size()) > options.max_size:
        violations.append(f"is {size_text(size)}, over --max-size {size_text(options.max_size)}")
    return " and ".join(violations)
