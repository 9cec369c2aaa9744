"""The edge runner: memory over a million observations, the cost of a push, start-up and idling. Linux only.

python benchmarks/edge.py
"""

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
    times, rng = pd.date_range("2024-01-01", periods=steps, freq="h"), np.random.default_rng(seed)
    shape = np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 3 * ((times.hour == 8) & (times.day_of_week < 5))
    values = (5 + shape[:, None] + rng.normal(0, 0.2, (steps, SERIES))) * np.linspace(1, 100, SERIES)
    ids = np.tile([f"meter-{number}" for number in range(SERIES)], steps)
    return pd.DataFrame({"unique_id": ids, "ds": times.repeat(SERIES), "y": values.round(2).ravel()})


def megabytes(pid: int, field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


def cpu_seconds(pid: int) -> float:
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def long_run(bundle: Path, content: bytes, *flags: object) -> None:
    command = [*RUN, str(bundle), *map(str, flags)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        threading.Thread(target=lambda: (process.stdin.write(content), process.stdin.flush())).start()
        start, memory, alarms = time.perf_counter(), [], 0
        for number in range(1, SERIES * STEPS + 1):
            alarms += b'"drift": true' in process.stdout.readline()
            if number % (SERIES * STEPS // 4) == 0:
                memory.append(megabytes(process.pid, "VmRSS"))
        rate = SERIES * STEPS / (time.perf_counter() - start)
        print(f"- {'With a state file' if flags else 'In memory'}: {rate:,.0f} lines a second, {alarms} drift alarms")
        figure("peak MB", megabytes(process.pid, "VmHWM"), most=100)
        figure("memory at the end over that at a quarter", memory[-1] / memory[0], most=1.02)
        time.sleep(0.2)
        before = cpu_seconds(process.pid)
        time.sleep(3)
        figure("CPU seconds in 3 idle seconds", cpu_seconds(process.pid) - before, most=0)


def push_cost(bundle: Path, frame: pd.DataFrame) -> None:
    model = sparecast.load(bundle, deep_budget=0)  # so that both take the same route
    rows = frame[frame["unique_id"] == "meter-0"]
    values, times = rows["y"].to_numpy(), rows["ds"].dt.to_pydatetime().tolist()
    pushes = list(zip(values.tolist(), times, strict=True))
    calls = [(values[end - LAGS : end], times[end - 1]) for end in range(LAGS, STEPS + 1)]
    streams = [model.stream() for _ in range(15)]
    for stream in streams:
        for value, moment in pushes[: LAGS - 1]:
            stream.push("meter-0", value, moment)

    def push() -> None:
        stream = streams.pop()
        for value, moment in pushes[LAGS - 1 :]:
            stream.push("meter-0", value, moment)

    def forecast() -> None:
        for history, moment in calls:
            model.forecast(history, "meter-0", moment)

    seconds = best_seconds({"push": push, "forecast": forecast}, rounds=len(streams))
    figure("push over forecast", seconds["push"] / seconds["forecast"], most=1.5)


def start_up(bundle: Path, frame: pd.DataFrame, state: Path) -> None:
    content = frame[frame["unique_id"] == "meter-0"][:LAGS].to_csv(header=False, index=False).encode()

    def run() -> None:
        state.unlink(missing_ok=True)
        subprocess.run([*RUN, bundle, "--state", state], input=content, capture_output=True, check=True)

    bare = [sys.executable, "-c", "import numpy, onnxruntime"]
    seconds = best_seconds({"run": run, "import": lambda: subprocess.run(bare, check=True)})
    print(f"- Start to first forecast and exit: {seconds['run']:.3f} s")
    figure("that over importing numpy and onnxruntime", seconds["run"] / seconds["import"], most=2)


def main() -> None:
    frame = meters(STEPS, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        bundle = sparecast.train(meters(600, seed=0), lags=LAGS, deep="fcnn", progress=False).export(Path(folder, "b"))
        push_cost(bundle, frame)
        start_up(bundle, frame, Path(folder, "short.db"))
        content = frame.to_csv(header=False, index=False).encode()
        long_run(bundle, content)
        long_run(bundle, content, "--state", Path(folder, "state.db"))


if __name__ == "__main__":
    main()
