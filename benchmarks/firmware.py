"""Flash, RAM and instructions of a C export on emulated Cortex-M cores. It needs gcc-arm-none-eabi and qemu-system-arm.

python benchmarks/firmware.py
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import sparecast
from common import HERE, run_peer, show, target
from sparecast.workflows import demo

SERIES, TEST_SHARE, WARM_UP = "registered", 0.2, 400
# qemu's Cortex-M3 board runs the M0's code unchanged, and has the memory for it.
CORES = {
    "M4F": ("mps2-an386", "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"),
    "M0": ("mps2-an385", "-mcpu=cortex-m0"),
}
FLAGS = "-mthumb -Os -std=c99 -fno-math-errno -ffunction-sections -fdata-sections".split()
WITH_SPARECAST = HERE / "board/with_sparecast.c"


def run(*command: object, lines: str = "") -> str:
    return subprocess.run(list(map(str, command)), input=lines, check=True, stdout=subprocess.PIPE, text=True).stdout


def as_lines(readings: pd.Series) -> str:
    return "".join(f"{time.timestamp():.0f},{value}\n" for time, value in readings.items())


def measure(core: str, folder: Path, sources: list[object], readings: pd.Series) -> dict[str, float]:
    """The first `WARM_UP` readings are not counted."""
    machine, processor = CORES[core]
    compile_them = ["arm-none-eabi-gcc", *processor.split(), *FLAGS, "-I", folder, *sources, "-o", folder / "program"]
    run(*compile_them, "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections,-e,forecast,-u,start", "-lm")
    text, data, zeroed = map(int, run("arm-none-eabi-size", folder / "program").split()[6:9])

    board = [HERE / "board/measure.c", HERE.parent / "examples/cortex-m/startup.c", "--specs=rdimon.specs"]
    run(*compile_them, *board, "-Wl,--section-start=.vectors=0", "-lm")
    emulator = f"-machine {machine} -display none -monitor none -serial none -nic none -semihosting -icount 5".split()
    printed = run("qemu-system-arm", *emulator, "-kernel", folder / "program", lines=as_lines(readings))
    (known, known_ticks), *rows, (stack, _) = np.loadtxt(io.StringIO(printed), delimiter=",")
    forecasts, ticks = np.array(rows)[WARM_UP:-1].T
    return {
        "Flash, kB": (text + data) / 1000,
        "RAM, kB": (data + zeroed + stack) / 1000,
        "Instructions: mean": ticks.mean() * known / known_ticks,
        "Most": ticks.max() * known / known_ticks,
        "RMSE, rides": np.sqrt(np.mean((forecasts - readings.to_numpy()[WARM_UP + 1 :]) ** 2)),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        data, folder = demo.write_data(Path(name)), Path(name, "rides")
        rides = pd.read_csv(data, index_col=0, parse_dates=True)[SERIES].astype(float)
        first_test = int((1 - TEST_SHARE) * len(rides))
        readings, options = rides[first_test - WARM_UP :], {"value": demo.SERIES, "refit": False, "progress": False}
        default, fcnn = (
            sparecast.train(data, deep=deep, **options).export(Path(name, str(deep))) for deep in (None, "fcnn")
        )
        exports = {
            "No network": [default, "--deep-budget", 0],
            "No network, learning": [default, "--deep-budget", 0, "--learn"],
            "The default, with its gate": [default],
            "With fcnn": [fcnn],
        }
        rows = {}
        for label, arguments in exports.items():
            printed = run(sys.executable, "-m", "sparecast", "export", *arguments, "--c", folder, "--series", SERIES)
            print(printed, file=sys.stderr)
            for core in CORES:
                rows[f"{label}, {core}"] = measure(core, folder, [WITH_SPARECAST, folder / "rides_model.c"], readings)
        ours = rows["No network, M4F"]
        (folder / "rides.csv").write_text(as_lines(rides))
        forest = run_peer("emlearn_peer.py", folder / "rides.csv", first_test, ours["RMSE, rides"], folder)
        for core in CORES:
            sources = ["-I", forest["include"], HERE / "board/with_forest.c"]
            label = f"emlearn, {forest['trees']} trees of {forest['leaves']} leaves, {core}"
            rows[label] = measure(core, folder, sources, readings)
    show(pd.DataFrame(rows).T, "")
    for column, most in (("Flash, kB", 48), ("RAM, kB", 4), ("Instructions: mean", 20_000)):
        target(column, ours[column], most=most)


if __name__ == "__main__":
    main()
