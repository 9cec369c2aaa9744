"""Shows long work going on."""

import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from time import monotonic
from typing import Any

from sparecast.training.progress import Progress, Stage, silent

_PAUSE_SECONDS = 4
_CREEP = 0.05  # of what is left of a stage, for each sign that it goes on


class ProgressLines:
    """Plain lines on standard error, with the time so far. They suit a log."""

    def __init__(self) -> None:
        self._start = self._last = monotonic()
        self._lock = threading.Lock()

    def __call__(self, message: str, passing: bool = False, stage: Stage | None = None) -> None:
        with self._lock:
            now = monotonic()
            if not passing or now - self._last >= _PAUSE_SECONDS:
                self._last = now
                print(f"[{now - self._start:3.0f} s] {message}", file=sys.stderr, flush=True)


class ProgressBar:
    """The time left is an estimate, from the share of a usual training that each stage takes."""

    def __init__(self, bar: Any) -> None:
        self._bar, self._end_of_stage, self._lock = bar, 0.0, threading.Lock()

    def __call__(self, message: str, passing: bool = False, stage: Stage | None = None) -> None:
        with self._lock:
            if stage and stage.value > self._bar.n:
                self._bar.n = stage.value
                self._end_of_stage = min((later.value for later in Stage if later.value > stage.value), default=1.0)
            elif passing:
                self._bar.n += _CREEP * max(self._end_of_stage - self._bar.n, 0)
            self._bar.set_postfix_str(message)


@contextmanager
def training_progress(shown: bool = True) -> Iterator[Progress]:
    """A bar in a terminal or a notebook, and plain lines anywhere else."""
    in_notebook = (
        getattr(getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)(), "kernel", None) is not None
    )
    if not shown or not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        yield ProgressLines() if shown else silent
        return
    from tqdm import notebook, std

    kind = notebook.tqdm if in_notebook and find_spec("ipywidgets") else std.tqdm
    layout = "Training {percentage:3.0f}%|{bar:16}| {elapsed}, about {remaining} left{postfix}"
    # A terminal that reports no size would get no bar.
    size = {} if in_notebook else {"ncols": shutil.get_terminal_size().columns - 1, "nrows": 24}
    with kind(total=1.0, bar_format=layout, **size) as bar:
        yield ProgressBar(bar)
        bar.n = 1.0
        bar.set_postfix_str("done")
