"""Runs independent pieces of work through joblib: on this machine's cores, or on a Dask cluster."""

import logging
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from operator import call
from time import thread_time
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from sparecast.core import extras
from sparecast.core.errors import InputError, quoted
from sparecast.version import __version__

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


@dataclass
class Workers:
    """Results never depend on `jobs` or on where the work ran. `jobs` is None for one a core."""

    jobs: int | None = 1
    on_cluster: bool = False
    _on_close: ExitStack = field(default_factory=ExitStack)
    _worker_seconds: float = 0.0

    def hold_torch_to_one_thread(self) -> None:
        """Until the workers are closed. torch is imported only for a network, so whoever does that calls this."""
        if torch := sys.modules.get("torch"):
            self._on_close.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)

    def map(
        self,
        function: Callable[..., Result],
        arguments: Iterable[tuple[Any, ...]],
        processes: bool = False,
        progress: Callable[[str, bool], None] | None = None,
    ) -> list[Result]:
        """Call `function` with each tuple of `arguments`. Ask for `processes` if the work holds the GIL for long."""
        caller = _thread_identity()
        # joblib sends a large argument straight to one Dask worker, and it is lost if that worker dies. Inside a tuple
        # it stays with the scheduler, which can then give the work to another.
        calls = (delayed(_run)((function, call_arguments, caller)) for call_arguments in arguments)
        backend = "dask" if self.on_cluster else "loky" if processes else "threading"
        results = []
        with parallel_config(backend):
            jobs = -1 if self.on_cluster else self.jobs or -1
            for result, seconds in Parallel(jobs, batch_size=1, return_as="generator")(calls):
                self._worker_seconds += seconds
                results.append(result)
                if progress:
                    progress(f"{len(results):,} done", True)
        return results

    def here(self, function: Callable[..., Result], arguments: Iterable[tuple[Any, ...]]) -> list[Result]:
        """As `map`, but always in this machine's threads. It is for work that is quicker to do than to send."""
        local = Workers(self.jobs)
        results = local.map(function, arguments)
        self._worker_seconds += local._worker_seconds
        return results

    def together(self, *calls: Callable[[], Any]) -> list[Any]:
        """The result of each, worked out in this machine's threads."""
        return self.here(call, zip(calls))

    def cpu_seconds(self) -> float:
        """A clock of the calling thread's CPU time, and that of all the work it has handed out."""
        return thread_time() + self._worker_seconds


@contextmanager
def open_workers(jobs: int | None, cluster: str | None) -> Iterator[Workers]:
    """Each library is held to one thread meanwhile. Sums come out differently on other numbers of threads, and the same
    seed must give the same bundle."""
    with ExitStack() as on_close:
        workers = Workers(jobs, cluster is not None, on_close)
        workers.hold_torch_to_one_thread()
        on_close.enter_context(threadpool_limits(1))
        if cluster is not None:
            on_close.enter_context(_connect(cluster))
            on_close.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", "Sending large graph")
        yield workers


def _thread_identity() -> tuple[bytes, int, int]:
    return _process_mark(), os.getpid(), threading.get_ident()


@cache
def _process_mark() -> bytes:
    return os.urandom(8)  # process ids repeat between machines


def _run(call: tuple[Callable[..., Result], tuple[Any, ...], tuple[bytes, int, int]]) -> tuple[Result, float]:
    """The result, and the CPU time that the caller's own clock missed."""
    function, arguments, caller = call
    if _thread_identity()[:2] != caller[:2]:
        threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # each thread has its own setting
    start = thread_time()
    with parallel_config("sequential"):  # on Dask a forest would sum its trees in threads, in any order
        result = function(*arguments)
    return result, 0.0 if _thread_identity() == caller else thread_time() - start


@contextmanager
def _connect(address: str) -> Iterator[None]:
    extras.require("cluster", "--cluster")
    from distributed import Client

    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # it would print the traceback of an error that is explained below
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, ImportError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at {quoted(address)} ({error}). Pass the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    finally:
        logger.setLevel(level)
    with client:
        _check_workers(client, address)
        yield


def _check_workers(client: Any, address: str) -> None:
    def installed() -> str:  # sent as code, so that it runs where Sparecast is absent
        try:
            import sparecast.core.extras
        except ImportError:
            return "no Sparecast"
        return "no train extra" if sparecast.core.extras.missing("train") else f"Sparecast {sparecast.__version__}"

    try:
        client.wait_for_workers(1, _CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(f"--cluster: the scheduler has no worker. Start one with `dask worker {address}`.") from None
    for worker, version in client.run(installed, on_error="ignore").items():
        if version != f"Sparecast {__version__}":
            raise InputError(
                f"--cluster: the worker at {worker} has {version}. Install sparecast[cluster] {__version__} on each."
            )
