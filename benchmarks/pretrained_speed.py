"""Chronos-2 on our graph against the `chronos-forecasting` package: parity, time, memory and the time to start.

python benchmarks/pretrained_speed.py
"""

import os
import subprocess
import sys
from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd
import torch
from chronos import Chronos2Pipeline

import sparecast
from common import DATA, best_seconds, figure, heading, show, target
from sparecast.edge.sessions import open_session
from sparecast.pretrained.conversion import convert
from sparecast.pretrained.network import Network
from sparecast.pretrained.source import PINNED

NAME, HORIZON, LEVEL = "pretrained:chronos-2", 24, 1e9
PRICES = pd.read_csv(DATA / "fev/epf_be.csv.gz")
CASES = {"1 series of 1,024": (1, 1024), "1 series of 2,048": (1, 2048), "16 series of 512": (16, 512)}
ONE_FORECAST = f"""
import re, numpy, sparecast
sparecast.load("{NAME}", horizon={HORIZON}).forecast(numpy.sin(numpy.arange(2048.0)))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def parity(package: Chronos2Pipeline) -> None:
    """The package is not given the level, as its float32 could not hold the values then."""
    prices, load, generation = (
        PRICES[name].to_numpy()[: 1000 + HORIZON].copy() for name in ("y", "load", "generation")
    )
    prices[100:160] = prices[1000:] = generation[1000:] = load[500:510] = np.nan
    case = {"target": prices[:1000], "past_covariates": {"load": load[:1000], "generation": generation[:1000]}}
    theirs = package.predict([case | {"future_covariates": {"load": load[1000:]}}], HORIZON)[0][0].numpy().T
    variates = np.array([[prices + LEVEL, load, generation]])
    for in_8_bits in (False, True):
        graph, checkpoint = convert(PINNED, True, in_8_bits)
        ours = Network(open_session(graph, NAME), checkpoint.patching).quantiles(
            variates[..., :1000], variates[..., 1000:]
        )
        differences = np.abs(ours[0] - LEVEL - theirs) / np.nanstd(prices)
        if in_8_bits:
            print(f"- Mean difference in 8 bits: {differences.mean():.2g}")
        else:
            figure(
                "largest difference from the package in float32, in standard deviations", differences.max(), most=1e-4
            )


def speed(package: Chronos2Pipeline) -> None:
    rows = {}
    for threads in (1, 2):
        torch.set_num_threads(threads)
        os.environ["SPARECAST_THREADS"] = str(threads)
        model = sparecast.load(NAME, horizon=HORIZON)
        for name, (count, length) in CASES.items():
            histories = PRICES["y"].to_numpy()[: count * length].reshape(count, length)
            jobs = {
                "Package, ms": partial(package.predict, histories[:, None], HORIZON),
                "Sparecast, ms": partial(model.forecast_many, histories, level=80),
            }
            times = {key: 1000 * seconds for key, seconds in best_seconds(jobs, rounds=4).items()}
            rows[f"{name}, {threads}"] = times | {"Times quicker": times["Package, ms"] / times["Sparecast, ms"]}
    heading("A day ahead")
    show(table := pd.DataFrame(rows).T, "Values, threads")
    target("times quicker than the package, at the least", table["Times quicker"].min(), least=4)


def second_start() -> None:
    seconds = []
    for _ in range(3):
        start = perf_counter()
        kilobytes = subprocess.run([sys.executable, "-c", ONE_FORECAST], check=True, stdout=subprocess.PIPE).stdout
        seconds.append(perf_counter() - start)
    figure("seconds from a second start to a forecast and exit", min(seconds), most=2)
    figure("peak MB of that process", int(kilobytes) * 1024 / 1e6, most=400)


if __name__ == "__main__":
    package = Chronos2Pipeline.from_pretrained(PINNED.files()[0].parent)
    speed(package)
    second_start()
    parity(package)
