"""The edge runner: memory over a million observations, the bytes written, start-up and idling. Linux only.

python benchmarks/edge.py
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import best_seconds, figure

SERIES, STEPS, LAGS = 1000, 1000, 24
RUN = [str(Path(sys.executable).with_name("sparecast")), "run"]


def meters(steps: int, seed: int) -> pd.DataFrame:
    """Hourly series with a daily cycle and a weekday rush, in time order."""
    times = pd.date_range("2024-01-01", periods=steps, freq="h")
    rng = np.random.default_rng(seed)
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 3 * ((times.hour == 8) & (times.day_of_week < 5))
    values = (5 + shape[:, None] + rng.normal(0, 0.2, (steps, SERIES))) * np.linspace(1, 100, SERIES)
    ids = np.tile([f"meter-{number}" for number in range(SERIES)], steps)
    return pd.DataFrame({"unique_id": ids, "ds": times.repeat(SERIES), "y": values.round(2).ravel()})


def megabytes(pid: int, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def long_run(name: str, bundle: Path, content: bytes, *flags: object) -> None:
    command = [*RUN, str(bundle), *map(str, flags)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: (process.stdin.write(content), process.stdin.flush())).start()
        start, memory, alarms = time.perf_counter(), [], 0
        for number in range(1, SERIES * STEPS + 1):
            alarms += b'"drift": true' in process.stdout.readline()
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


def bytes_written(bundle: Path, frame: pd.DataFrame, state: Path, learn: bool) -> float:
    """What the process passes to the system for each observation of one series, with checkpoints."""

    def total() -> int:
        return int(re.findall(r"wchar: (\d+)", Path("/proc/self/io").read_text())[0])

    rows = frame[frame["unique_id"] == "meter-0"].to_numpy().tolist()
    with sparecast.load(bundle).stream(state, level=90, learn=learn) as stream:
        for series, moment, value in rows[:200]:
            stream.push(series, value, moment)
        before = total()
        for series, moment, value in rows[200:]:
            stream.push(series, value, moment)
        return (total() - before) / len(rows[200:])


def writes(frame: pd.DataFrame, folder: Path) -> None:
    for horizon in (1, 24):
        options = {"lags": 168, "horizon": horizon, "deep": "none", "progress": False}
        bundle = sparecast.train(frame[frame["unique_id"] == "meter-0"], **options).export(folder / "long")
        plain, learning = (
            bytes_written(bundle, frame, folder / f"{horizon}{learn}.db", learn) for learn in (False, True)
        )
        figure(
            f"the kB written for an observation, with 168 lags, an interval and a horizon of {horizon}",
            plain / 1e3,
            most=9,
        )
        print(f"- The same with learning: {learning / 1e3:.4g}")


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
        long_run("In memory", bundle, content)
        long_run("In memory, learning", bundle, content, "--learn")
        long_run("With a state file", bundle, content, "--state", Path(folder, "state.db"))


if __name__ == "__main__":
    main()
