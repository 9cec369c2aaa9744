"""The edge runner: rate and memory over a million observations, the bytes written, start-up and idling. Linux only.

python benchmarks/edge.py
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import best_seconds, figure

SERIES, STEPS, LAGS = 1000, 1000, 24
MOST_KB = {1: (3.557, 7.158), 24: (4.157, 16.03)}  # by horizon: what state format 3 wrote, plain and learning
RUN = [str(Path(sys.executable).with_name("sparecast")), "run"]


def meters(steps: int, seed: int, series: int = SERIES) -> pd.DataFrame:
    """Hourly series with a daily cycle and a weekday rush, in time order."""
    times = pd.date_range("2024-01-01", periods=steps, freq="h")
    rng = np.random.default_rng(seed)
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 3 * ((times.hour == 8) & (times.day_of_week < 5))
    values = (5 + shape[:, None] + rng.normal(0, 0.2, (steps, series))) * np.linspace(1, 100, series)
    ids = np.tile([f"meter-{number}" for number in range(series)], steps)
    return pd.DataFrame({"unique_id": ids, "ds": times.repeat(series), "y": values.round(2).ravel()})


def megabytes(pid: int, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def passed_to_system(pid: int | str = "self") -> int:
    return int(re.findall(r"wchar: (\d+)", Path(f"/proc/{pid}/io").read_text())[0])


@contextmanager
def fed(bundle: Path, content: bytes, *flags: object) -> Iterator[subprocess.Popen]:
    """The runner, with `content` on a pipe that stays open."""
    command = [*RUN, str(bundle), *map(str, flags)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: (process.stdin.write(content), process.stdin.flush())).start()
        yield process


def long_run(name: str, bundle: Path, content: bytes, *flags: object) -> float:
    """Returns the lines a second."""
    with fed(bundle, content, *flags) as process:
        start, memory, alarms, printed = time.perf_counter(), [], 0, 0
        for number in range(1, SERIES * STEPS + 1):
            answer = process.stdout.readline()
            alarms, printed = alarms + (b'"drift": true' in answer), printed + len(answer)
            if number % (SERIES * STEPS // 4) == 0:
                memory.append(megabytes(process.pid, "VmRSS"))
        rate = SERIES * STEPS / (time.perf_counter() - start)
        print(f"- {name}: {rate:,.0f} lines a second, {alarms} drift alarms")
        figure("peak MB", megabytes(process.pid, "VmHWM"), most=100)
        figure("memory at the end over that at a quarter", memory[-1] / memory[0], most=1.02)
        time.sleep(0.2)
        before = cpu_seconds(process.pid)
        time.sleep(3)
        figure("CPU seconds in 3 idle seconds", cpu_seconds(process.pid) - before, most=0)
        if "--state" in flags:
            print(f"- The kB written for a line: {(passed_to_system(process.pid) - printed) / number / 1e3:.3g}")
    return rate


def lines_a_second(bundle: Path, content: bytes, *flags: object) -> float:
    """From the first answer on, which leaves out the start-up."""
    with fed(bundle, content, *flags) as process:
        process.stdout.readline()
        start, count = time.perf_counter(), content.count(b"\n") - 1
        for _ in range(count):
            process.stdout.readline()
        return count / (time.perf_counter() - start)


def one_series(folder: Path) -> None:
    """Few lines can share a write here, as a batch holds no more of a series than its log of answers does."""
    content = meters(40_000, seed=2, series=1).to_csv(header=False, index=False).encode()
    for horizon in (1, 24):
        rates = [
            [
                lines_a_second(folder / f"long{horizon}", content, "--level", 90, *flags)
                for flags in ((), ("--state", folder / f"one{horizon}{turn}.db"))
            ]
            for turn in range(2)
        ]
        in_memory, with_file = np.max(rates, axis=0)
        name = f"the same for one series, with an interval and a horizon of {horizon}"
        figure(name, with_file / in_memory, least=0.5)


def bytes_written(bundle: Path, frame: pd.DataFrame, state: Path, learn: bool) -> float:
    """What the process passes to the system for each observation of one series, with checkpoints."""
    rows = frame[frame["unique_id"] == "meter-0"].to_numpy().tolist()
    with sparecast.load(bundle).stream(state, level=90, learn=learn) as stream:
        for series, moment, value in rows[:200]:
            stream.push(series, value, moment)
        before = passed_to_system()
        for series, moment, value in rows[200:]:
            stream.push(series, value, moment)
        return (passed_to_system() - before) / len(rows[200:])


def writes(frame: pd.DataFrame, folder: Path) -> None:
    for horizon in (1, 24):
        options = {"lags": 168, "horizon": horizon, "deep": "none", "progress": False}
        bundle = sparecast.train(frame[frame["unique_id"] == "meter-0"], **options).export(folder / f"long{horizon}")
        plain, learning = (
            bytes_written(bundle, frame, folder / f"{horizon}{learn}.db", learn) for learn in (False, True)
        )
        figure(
            f"the kB written for an observation, with 168 lags, an interval and a horizon of {horizon}",
            plain / 1e3,
            most=MOST_KB[horizon][0],
        )
        figure("the same with learning", learning / 1e3, most=MOST_KB[horizon][1])


def start_up(bundle: Path, frame: pd.DataFrame, state: Path) -> None:
    content = frame[frame["unique_id"] == "meter-0"][:LAGS].to_csv(header=False, index=False).encode()
    # An install has its bytecode compiled, which a checkout may lack.
    compiled = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(state.with_name("bytecode"))}

    def run() -> None:
        state.unlink(missing_ok=True)
        subprocess.run([*RUN, bundle, "--state", state], input=content, capture_output=True, check=True, env=compiled)

    bare = [sys.executable, "-c", "import numpy, onnxruntime"]
    seconds = best_seconds({"run": run, "import": lambda: subprocess.run(bare, check=True, env=compiled)})
    print(f"- Start to first forecast and exit: {seconds['run']:.3f} s")
    figure("that over importing numpy and onnxruntime", seconds["run"] / seconds["import"], most=2)


def main() -> None:
    frame = meters(STEPS, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        bundle = sparecast.train(meters(600, seed=0), lags=LAGS, deep="fcnn", progress=False).export(Path(folder, "b"))
        start_up(bundle, frame, Path(folder, "short.db"))
        content = frame.to_csv(header=False, index=False).encode()
        writes(frame, Path(folder))
        in_memory = long_run("In memory", bundle, content)
        long_run("In memory, learning", bundle, content, "--learn")
        with_file = long_run("With a state file", bundle, content, "--state", Path(folder, "state.db"))
        figure("the rate with a state file over that in memory", with_file / in_memory, least=0.5)
        one_series(Path(folder))


if __name__ == "__main__":
    main()
