"""The energy of one call. No sensor can resolve that, so calls are looped, and idle power is taken off."""

import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from sparecast.edge.energy.meters import Meter, NoSensorError

DEFAULT_WATTS = 5.0  # of one busy core, for estimates where there is no sensor
_POLL_SECONDS = 0.1


def joules_per_call(meter: Meter, call: Callable[[], object], seconds: float, repeats: int) -> tuple[float, float]:
    """The mean and standard deviation over `repeats` rounds, each `seconds` idle and then as long busy."""

    def busy() -> int:
        calls, end = 0, time.monotonic() + seconds
        while not calls or time.monotonic() < end:
            call()
            calls += 1
        return calls

    def idle() -> int:
        time.sleep(seconds)
        return 0

    joules_per_call = []
    for _ in range(repeats):
        idle_joules, idle_seconds, _ = _metered(meter, idle)
        joules, elapsed, calls = _metered(meter, busy)
        if joules <= 0:
            raise NoSensorError(f"{meter.source} stopped moving")
        joules_per_call.append((joules - idle_joules / idle_seconds * elapsed) / calls)
    if statistics.mean(joules_per_call) <= 0:
        raise NoSensorError(f"{meter.source} shows no more power when busy than when idle")
    return statistics.mean(joules_per_call), statistics.stdev(joules_per_call)


def _metered(meter: Meter, work: Callable[[], int]) -> tuple[float, float, int]:
    """The meter is polled alike when idle and when busy, so what polling costs cancels out."""
    with ThreadPoolExecutor(1) as pool:
        before, start = meter.joules(), time.monotonic()
        running = pool.submit(work)
        while not wait([running], _POLL_SECONDS).done:
            meter.joules()
        return meter.joules() - before, time.monotonic() - start, running.result()
