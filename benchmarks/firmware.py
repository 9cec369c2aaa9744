"""Flash, RAM and instructions of a C export on emulated Cortex-M cores. It needs gcc-arm-none-eabi and qemu-system-arm.

python benchmarks/firmware.py [--bundles FOLDER] [--no-peers]

Training takes most of the time. With --bundles they are kept in that folder, and a later run uses them again.
"""

import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sparecast
from common import HERE, run_peer, show, target
from sparecast.workflows import demo

SERIES, COVARIATE, TEST_SHARE, WARM_UP, FEW_LAGS = "registered", "temperature", 0.2, 400, 24
# qemu's Cortex-M3 board runs the M0's code unchanged, and has the memory for it.
CORES = {
    "M4F": ("mps2-an386", "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"),
    "M0": ("mps2-an385", "-mcpu=cortex-m0"),
}
FLAGS = "-mthumb -Os -std=c99 -fno-math-errno -ffunction-sections -fdata-sections".split()
WITH_SPARECAST = HERE / "board/with_sparecast.c"


def run(*command: object, lines: str = "") -> str:
    return subprocess.run(list(map(str, command)), input=lines, check=True, stdout=subprocess.PIPE, text=True).stdout


def as_lines(readings: pd.DataFrame) -> str:
    return "".join(f"{time.timestamp():.0f},{','.join(map(str, row))}\n" for time, *row in readings.itertuples())


def errors(forecasts: np.ndarray, readings: pd.DataFrame) -> dict[str, float]:
    """Of the forecasts that follow the warm-up, but for the last, which has no value to meet."""
    error = forecasts[WARM_UP:-1] - readings[SERIES].to_numpy()[WARM_UP + 1 :]
    return {"RMSE, rides": np.sqrt(np.mean(error**2)), "MAE, rides": np.mean(np.abs(error))}


def in_python(bundle: Path, readings: pd.DataFrame) -> dict[str, float]:
    with sparecast.load(bundle).stream() as stream:
        forecasts = [stream.push(SERIES, value, time) for time, value in readings[SERIES].items()]
    return errors(np.array([forecast.values[0] if forecast else np.nan for forecast in forecasts]), readings)


def measure(core: str, folder: Path, sources: list[object], readings: pd.DataFrame) -> dict[str, float]:
    """`readings` have the value, and the covariate of the next step. The first `WARM_UP` are not counted."""
    machine, processor = CORES[core]
    compile_them = ["arm-none-eabi-gcc", *processor.split(), *FLAGS, "-I", folder, *sources, "-o", folder / "program"]
    run(*compile_them, "-nostartfiles", "--specs=nano.specs", "-Wl,--gc-sections,-e,forecast,-u,start", "-lm")
    text, data, zeroed = map(int, run("arm-none-eabi-size", folder / "program").split()[6:9])

    board = [HERE / "board/measure.c", HERE.parent / "examples/cortex-m/startup.c", "--specs=rdimon.specs"]
    run(*compile_them, *board, "-Wl,--section-start=.vectors=0", "-lm")
    emulator = f"-machine {machine} -display none -monitor none -serial none -nic none -semihosting -icount 5".split()
    printed = run("qemu-system-arm", *emulator, "-kernel", folder / "program", lines=as_lines(readings))
    (known, known_ticks), *rows, (stack, _) = np.loadtxt(io.StringIO(printed), delimiter=",")
    forecasts, ticks = np.array(rows)[:, 0], np.array(rows)[WARM_UP:-1, 1]
    return {
        "Flash, kB": (text + data) / 1000,
        "RAM, kB": (data + zeroed + stack) / 1000,
        "Instructions: mean": ticks.mean() * known / known_ticks,
        "Most": ticks.max() * known / known_ticks,
    } | errors(forecasts, readings)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--bundles", type=Path)
    parser.add_argument("--no-peers", action="store_true")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        data, folder = demo.write_data(Path(name)), Path(name, "rides")
        frame = pd.read_csv(data, index_col=0, parse_dates=True)[[SERIES, COVARIATE]].astype(float)
        first_test = int((1 - TEST_SHARE) * len(frame))
        readings = frame.assign(**{COVARIATE: frame[COVARIATE].interpolate().shift(-1).ffill()})[first_test - WARM_UP :]

        def trained(label: str, **options: Any) -> Path:
            if not (path := (flags.bundles or Path(name)) / f"firmware-{label}").exists():
                sparecast.train(data, value=demo.SERIES, refit=False, progress=False, **options).export(path)
            return path

        default, fcnn, no_network = trained("default"), trained("fcnn", deep="fcnn"), ["--deep-budget", 0]
        exports = {  # the arguments of the export, and what the firmware does besides forecasting
            "No network": ([default, *no_network], []),
            "No network, with alarms": ([default, *no_network], ["-DREADS_ALARMS"]),
            "No network, learning": ([default, *no_network, "--learn"], []),
            "No network, with a covariate": (
                [trained("covariate", deep="none", future=[COVARIATE])],
                ["-DSETS_COVARIATE"],
            ),
            f"No network, {FEW_LAGS} lags": ([trained("few-lags", deep="none", lags=FEW_LAGS)], []),
            "The default, with its gate": ([default], []),
            "With fcnn": ([fcnn], []),
            "With fcnn left out": ([fcnn, *no_network], []),
        }
        rows = {}
        for label, (arguments, macros) in exports.items():
            printed = run(sys.executable, "-m", "sparecast", "export", *arguments, "--c", folder, "--series", SERIES)
            print(printed, file=sys.stderr)
            for core in CORES:
                sources = [*macros, WITH_SPARECAST, folder / "rides_model.c"]
                rows[f"{label}, {core}"] = measure(core, folder, sources, readings)
        rows["With fcnn, in Python"] = in_python(fcnn, readings)
        ours = rows["No network, M4F"]
        if not flags.no_peers:
            (folder / "rides.csv").write_text(as_lines(frame[[SERIES]]))
            forest = run_peer("emlearn_peer.py", folder / "rides.csv", first_test, ours["RMSE, rides"], folder)
            for core in CORES:
                sources = ["-I", forest["include"], HERE / "board/with_forest.c"]
                label = f"emlearn, {forest['trees']} trees of {forest['leaves']} leaves, {core}"
                rows[label] = measure(core, folder, sources, readings)
    show(pd.DataFrame(rows).T, "")
    for column, most in (("Flash, kB", 32), ("RAM, kB", 4), ("Instructions: mean", 8000)):
        target(column, ours[column], most=most)


if __name__ == "__main__":
    main()
