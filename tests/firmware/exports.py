"""Compiles a C export, and streams readings through it and through Python."""

import ctypes
import re
import subprocess
from ctypes import c_char_p, c_double, c_size_t
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pandas as pd

import sparecast
from sparecast.edge.explaining.explainer import Explainer
from support import cli, program

FLAGS = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Wdouble-promotion -Werror".split()
_RETURNED = dict.fromkeys(("forecast", "lower", "upper", "anomaly_score"), c_double)
_RETURNED |= dict.fromkeys(("route", "anomaly_reason"), c_char_p)
WARMING_UP, FORECAST, LATE, CLOSED, MISSING_COVARIATE, REFUSED = range(6)


def run(*command, **options):
    ran = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stderr[-3000:]
    return ran


def export(bundle, folder, *flags):
    ran = cli("export", bundle, "--c", folder, *flags)
    assert ran.status == 0, ran.err
    return ran.out


def seconds(time):
    """On the local clock."""
    return time if isinstance(time, int) else pd.Timestamp(time).tz_localize(None).value / 1e9


def example_input(times, values):
    return "".join(f"{seconds(time):.0f},{value!r}\n" for time, value in zip(times, map(float, values), strict=True))


class Firmware:
    """One state of an export. Its functions are attributes, less the prefix and the first argument."""

    def __init__(self, bundle, folder, *flags):
        printed = export(bundle, folder, *flags)
        self._name = re.search(r"Start with (\w+)\.h", printed)[1]
        self.horizon = int(re.search(r"_HORIZON = (\d+)", (folder / f"{self._name}.h").read_text())[1])
        run(program("gcc"), *FLAGS, "-O1", "-shared", "-fPIC", folder / f"{self._name}.c", "-lm", "-o", folder / "c.so")
        self._library = ctypes.CDLL(str(folder / "c.so"))
        self.size = int(re.search(r"([\d,]+) bytes for each", printed)[1].replace(",", ""))
        self.state = ctypes.create_string_buffer(self.size)
        assert self.start(None)

    def __getattr__(self, name):
        function = getattr(self._library, f"{self._name}_{name}")
        function.restype = _RETURNED.get(name, ctypes.c_int)
        return lambda *arguments: function(self.state, *map(_for_c, arguments))

    def restored(self, saved):
        return self.restore(saved, c_size_t(len(saved)))

    def send(self, time, value, covariates=None):
        """`covariates` are as a Python stream takes them."""
        for name, given in (covariates or {}).items():
            for moment, number in given.items() if isinstance(given, dict) else [(time, given)]:
                setter, number = (
                    (self.set_word, number) if isinstance(number, str) else (self.set_covariate, float(number))
                )
                assert setter(name, float(seconds(moment)), number)
        return self.push(float(seconds(time)), float(value))

    def answer(self):
        """[3, horizon]: the forecast and the ends of its interval."""
        return np.array(
            [[read(step + 1) for step in range(self.horizon)] for read in (self.forecast, self.lower, self.upper)]
        )


def _for_c(argument):
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data_as(ctypes.c_void_p)
    return (
        c_double(argument) if isinstance(argument, float) else argument.encode() if type(argument) is str else argument
    )


@dataclass
class Compared:
    """For the `readings` that got a forecast: `c` and `python` are [n, 3, horizon], and `routes` [n, 2].

    `on_an_edge` marks those that differ where float32 may have taken the other side of a split or a threshold.
    """

    readings: np.ndarray
    c: np.ndarray
    python: np.ndarray
    routes: np.ndarray
    on_an_edge: np.ndarray
    repaired: int

    def assert_within(self, distance):
        kept = ~self.on_an_edge
        assert kept.mean() > 0.99
        np.testing.assert_array_equal(*self.routes[kept].T)
        np.testing.assert_allclose(self.c[kept], self.python[kept], rtol=0, atol=distance)


def is_on_an_edge(stream, series):
    """Whether the newest forecast would take another rule or route, if its window were rounded another way."""
    with mock.patch.object(Explainer, "explain", autospec=True, side_effect=Explainer.explain) as explain:
        stream.explain(series)
    explainer, forecasted, _, _, credit = explain.call_args.args
    rows = forecasted.rows[np.zeros(200, int)]
    rounding = 2 * np.finfo(np.float32).eps * np.ptp(rows.history)
    nudges = np.random.default_rng(0).uniform(-rounding, rounding, rows.history.shape)
    answer = explainer._pipeline.answer(replace(rows, history=rows.history + nudges), np.full(len(rows), credit))
    return np.ptp(answer.route) > 0 or np.ptp(answer.forecast, axis=0).max() > 100 * rounding


def compare(firmware, stream, series, readings, on_flag=None):
    """`readings` are (time, value) or (time, value, covariates). Both sides must answer the same ones."""
    assert firmware.start(series)
    rows, repaired = [], 0
    for number, (time, value, *covariates) in enumerate(readings):
        status = firmware.send(time, value, *covariates)
        try:
            answer = stream.push(series, float(value), time, *covariates)
        except sparecast.SparecastError as error:
            assert status == MISSING_COVARIATE, error
            continue
        assert (status == FORECAST) == (answer is not None), (number, time, status)
        if answer:
            if firmware.wants_network() and on_flag:
                on_flag(firmware, time, answer)
            routes = [firmware.route().decode(), answer.route]
            ours, theirs = firmware.answer(), [answer.values, answer.lower, answer.upper]
            differs = routes[0] != routes[1] or np.abs(ours[0] - answer.values).max() > 1e-3 * np.ptp(theirs)
            rows.append((number, ours, theirs, routes, differs and is_on_an_edge(stream, series)))
            repaired += bool(answer.repaired)
    return Compared(*map(np.array, zip(*rows, strict=True)), repaired)
