"""Drives a stream and its firmware through random faults, and holds both to a simple reference.

python tests/firmware/simulation.py 20000 [FIRST_SEED]

A case is a few windows of readings. Its sender repeats, reorders and replays them, sends junk, falls silent, catches
up, and has a wrong clock. The receiver is killed and restarted. The reference keeps every distinct reading under its
step. Three things are checked for each newest reading:

- It gets a forecast, once the latest fault is a window past.
- No step of a sum is above the reference's, so nothing has counted twice.
- Each step of the window equals the reference's, so nothing is lost. That is left out where docs/edge.md makes no
  promise: for a step that a wrong clock has named, and for the steps before a time when three clocks were at work.

Three clocks arise in sparse series, and in the quarter of the cases that are *wild*. In those, one wrong clock may
follow another, and repeats and disorder reach across jumps in time.

Of the first 20,000 cases, Python fails 3 and firmware 17. In those a step is wrong or a forecast is late, as when a
long history is sent again across a jump of the clock.
"""

import random
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import pytest
from exports import FORECAST, LATE, REFUSED, WARMING_UP, Firmware

import sparecast
from sparecast.edge.results import Forecast
from sparecast.edge.streaming.record import from_bytes, to_bytes
from sparecast.edge.streaming.stream import observe
from support import fit, one_series

START, NO_TIME = datetime(2024, 6, 3), 10**13
AGGREGATE = {"mean": np.mean, "sum": sum, "first": lambda values: values[0], "last": lambda values: values[-1]}
# name: how many readings a step has, and the options of training
KINDS = {
    "plain": (1, {"lags": 12}),
    "long": (1, {"lags": 36}),
    "sums": (3, {"lags": 12, "freq": "1h", "agg": "sum"}),
    "means": (3, {"lags": 12, "freq": "1h", "agg": "mean"}),
    "firsts": (2, {"lags": 12, "freq": "1h", "agg": "first"}),
    "sales": (1, {"lags": 18, "freq": "1h", "absent": "zero"}),
    "changes": (1, {"lags": 18, "freq": "1h", "absent": "previous"}),
}


class Kind:
    """A bundle, in Python and as firmware."""

    def __init__(self, name, folder):
        self.per_step, options = KINDS[name]
        self.absent, self.learns = options.get("absent"), name in ("long", "sales")
        steps = np.arange(400 * self.per_step) / self.per_step
        values = 10 + np.sin(steps / 2) + np.random.default_rng(0).normal(0, 0.3, len(steps))
        self.folder = folder / name
        bundle = fit(one_series(values, f"{60 // self.per_step}min"), self.folder / "bundle", deep="none", **options)
        self.model = sparecast.load(bundle)
        self.firmware = Firmware(bundle, self.folder / "c", *["--learn"] * self.learns)
        self.lags, self.agg = self.model.lags, self.model._bundle.read_plan.agg or "mean"
        self.gathers = self.model._bundle.read_plan.gathers


@dataclass(frozen=True)
class Reading:
    """Its `minute` is by the sender's clock, which is wrong by `offset` steps."""

    minute: int
    value: float
    offset: int = 0


def readings_of(kind, rng, is_wild):
    """What the sensor measured, in the order that it first sends it."""
    sent, step, window = [], 0, kind.lags

    def measure(steps, offset=0):
        nonlocal step
        step += steps
        return [
            Reading(60 * (at + offset) + 60 // kind.per_step * part, rng.uniform(5, 15), offset)
            for at in range(step - steps, step)
            for part in range(kind.per_step)
            if not kind.absent or rng.random() < 0.7
        ]

    sent += measure(window + 2) if rng.random() < 0.9 else []
    for _ in range(rng.randint(1, 3)):
        fault = rng.choice(["clock", "clock", "outage", "backlog"])
        if fault == "clock":
            for _ in range(rng.randint(1, 1 + is_wild)):
                size = rng.choice([rng.randint(1, window), rng.randint(window, 3 * window), 8760, 470_000])
                sent += measure(rng.choice([1, 1, 3, rng.randint(1, 4 * window)]), size * rng.choice([1, 1, -1]))
        elif fault == "outage":
            measure(rng.randint(1, 3 * window))
        else:
            held, live = measure(rng.randint(1, 2 * window)), measure(rng.randint(1, 3))
            sent += live + held
        sent += measure(window + rng.randint(3, window))
    return sent


def delivered(kind, readings, rng, is_wild):
    """With disorder, repeats, replays and junk. "kill" and "restart" happen to the receiver."""
    readings, events, run_start = list(readings), [], 0
    jumps = [
        at
        for at, (one, other) in enumerate(pairwise(readings), 1)
        if one.offset != other.offset or not 0 < other.minute - one.minute <= 20 * kind.lags
    ]
    for _ in range(rng.choice([0, 3, 8])):
        at = rng.randrange(len(readings))
        if is_wild or not any(-4 <= at - jump <= 2 for jump in jumps):
            readings.insert(at + rng.randint(1, 3), readings.pop(at))
    for at, reading in enumerate(readings):
        events.append(reading)
        dice, run_start = rng.random(), at if at in jumps and not is_wild else run_start
        if dice < 0.05:
            events.append(readings[max(at - rng.choice([0, 1, 5, 30]), run_start)])
        elif dice < 0.06:
            events += readings[rng.randint(run_start, at) : at + 1]
        elif dice < 0.10:
            events.append(rng.choice(["kill", "restart", Reading(reading.minute, np.inf), Reading(NO_TIME, 1.0)]))
    return events


@dataclass
class Reference:
    """Every distinct reading, under its step. It does not vouch for the steps that are `in_doubt`.

    `newest` is the latest right time. The latest fault ended before the step `calm_since`, and the one before it ahead
    of `old_until`. `elsewhere` are the other times that readings have come from, since the last calm window.
    The steps of the `first` reading, the latest `misdated` one and the latest right one that `arrived` are kept too.
    """

    kind: Kind
    is_wild: bool
    steps: dict = field(default_factory=lambda: defaultdict(dict))
    in_doubt: set = field(default_factory=set)
    newest: int | None = None
    calm_since: int | None = None
    old_until: int = 0
    first: int = 0
    misdated: int = 0
    arrived: int = 0
    calm_steps: set = field(default_factory=set)
    elsewhere: set = field(default_factory=set)

    def add(self, reading, is_late):
        """Returns whether the reading is new, and the latest of those with a right time."""
        step, lags = reading.minute // 60, self.kind.lags
        is_new, is_first = reading.value not in self.steps[step], len(self.steps) == 1
        self.steps[step][reading.value] = reading.minute
        self.first = step if is_first else self.first
        if 0 < reading.offset <= lags and reading.offset in self.elsewhere and step - self.misdated > 2:
            self.elsewhere.add("ahead, after a gap")
        self.misdated = step if reading.offset and is_new else self.misdated
        # The series begins with the first step that is sent, and one that has left the window cannot be stored.
        if reading.offset or 0 <= self.first - step <= 4 or (is_new and is_late and max(self.steps) - step >= lags - 1):
            self.in_doubt.add(step)
        if self.kind.gathers and not is_new and step > self.arrived:  # a repeat that a backlog has not reached yet
            self.in_doubt.add(step)
        if reading.offset or step < self.old_until or (self.elsewhere and step < (self.calm_since or 0) - lags):
            self.calm_since = None
            self.elsewhere.add(reading.offset)
        if is_new and not reading.offset:
            if self.newest and step < self.newest // 60:
                self.elsewhere.add("behind" if step - self.arrived <= lags // 3 else "behind, after a gap")
            self.arrived = step
        is_newest = not reading.offset and (self.newest is None or reading.minute > self.newest)
        if is_newest:
            self._move_on(reading.minute)
        clocks = self.elsewhere - {"behind"} if "after a gap" in self.elsewhere else self.elsewhere
        if len(clocks) > 1 and (self.is_wild or self.kind.absent):  # a stream keeps two windows, and no third
            self.in_doubt |= self.steps.keys()
        return is_newest

    def _move_on(self, minute):
        step, lags = minute // 60, self.kind.lags
        if self.calm_since is None or self.newest is None:
            self.calm_since, self.calm_steps = step, set()
        elif step - self.newest // 60 > (lags // 3 if self.kind.absent else 1):
            self.calm_since, self.calm_steps = step, set()
            self.elsewhere.add("after a gap")
        elif len(self.calm_steps) > lags + lags // 3:
            self.elsewhere, self.old_until = set(), self.calm_since
        self.newest = minute
        self.calm_steps.add(step)

    def totals(self, end):
        """No sum may be above these, even where it is in doubt."""
        return np.array([sum(self.steps.get(step, ())) for step in range(end - self.kind.lags + 1, end + 1)])

    def window(self, end):
        """With infinity for the steps that cannot be known."""
        values = []
        for step in range(end - self.kind.lags + 1, end + 1):
            if step in self.in_doubt:
                values.append(np.inf)
            elif readings := self.steps.get(step):
                values.append(AGGREGATE[self.kind.agg](sorted(readings, key=readings.get)))
            else:
                values.append({None: np.nan, "zero": 0, "previous": values[-1] if values else np.inf}[self.kind.absent])
        return np.array(values)


class InPython:
    """Every tenth case has a real state file. The others go through the same bytes when they restart."""

    def __init__(self, kind, seed):
        self._kind, self._file = kind, kind.folder / f"{seed}.db" if seed % 10 == 0 else None
        self._stream = kind.model.stream(self._file, learn=kind.learns)

    def send(self, reading):
        observer, time = self._stream._observer, "never"
        if reading.minute != NO_TIME:
            time = START + timedelta(minutes=reading.minute)
        try:
            (outcome,) = observe(observer, self._stream._store, [observer.check("a", reading.value, time)], whole=True)
        except sparecast.SparecastError:
            return REFUSED
        return FORECAST if isinstance(outcome, Forecast) else LATE if outcome else WARMING_UP

    def restart(self):
        before, self._stream = self._stream, self._kind.model.stream(self._file, learn=self._kind.learns)
        for series, state in before._in_memory.items():
            self._stream._in_memory[series] = from_bytes(to_bytes(state, in_rings=True), state.grid.frequency)
        before.close()

    def window(self):
        return self._stream._store.update(["a"], lambda states, _: states["a"].current.window)

    def close(self):
        self._stream.close()
        if self._file:
            self._file.unlink()


class InFirmware:
    def __init__(self, kind, seed):
        self._firmware, self._lags = kind.firmware, kind.lags
        self._push, self._history = kind.firmware.push, kind.firmware.history
        kind.firmware.start(None)

    def send(self, reading):
        seconds = (START - datetime(1970, 1, 1)).total_seconds() + 60.0 * reading.minute
        return self._push(seconds, reading.value)

    def restart(self):
        self._firmware.save(saved := np.empty(self._firmware.size, np.uint8))
        assert self._firmware.start(None) and self._firmware.restored(saved)

    def window(self):
        self._history(window := np.empty(self._lags))
        return window

    def close(self):
        pass


def simulate(kind, receiver_class, seed):
    """Returns how many steps of the windows it compared, and how many they had."""
    rng = random.Random(seed)
    is_wild = rng.random() < 0.25
    events = delivered(kind, readings_of(kind, rng, is_wild), rng, is_wild)
    receiver, reference, compared = receiver_class(kind, seed), Reference(kind, is_wild), np.zeros(2, int)
    for number, event in enumerate(events):
        where = f"{kind.folder.name}, {receiver_class.__name__}, seed {seed}, event {number}: {event}"
        if isinstance(event, str):
            receiver.restart()
            for unanswered in events[max(number - 4, 0) : number] if event == "kill" else ():
                if isinstance(unanswered, Reading):
                    receiver.send(unanswered)
            continue
        status = receiver.send(event)
        is_junk = event.value == np.inf or event.minute == NO_TIME
        assert (status == REFUSED) == is_junk, where
        if is_junk or not reference.add(event, status == LATE):
            continue
        step, minute = divmod(event.minute, 60)
        expected = reference.window(step)
        is_whole = minute == 60 - 60 // kind.per_step
        is_calm = len(reference.calm_steps) > kind.lags
        if is_calm and is_whole and not (kind.gathers and step in reference.in_doubt):
            assert status == FORECAST, f"no forecast. {where}"
        if status == FORECAST:
            known = ~np.isinf(expected)
            window = receiver.window()
            for at, earlier in enumerate(range(step - kind.lags + 1, step + 1)) if kind.absent else ():
                if not is_calm and not reference.steps.get(earlier) and np.isnan(window[at]):
                    known[at] = False  # where the clock went back, it cannot know that nothing was sent
            is_twice = kind.agg == "sum" and (window > reference.totals(step) + 1e-3).any()
            if is_twice or not np.allclose(window[known], expected[known], rtol=1e-5, equal_nan=True):
                pytest.fail(f"{where}\n{window}\nis not\n{expected}")
            compared += np.array([known.sum(), len(known)])
    receiver.close()
    return compared


def main(cases, first=0):
    failures, compared = 0, 0
    with tempfile.TemporaryDirectory() as folder:
        kinds = [Kind(name, Path(folder)) for name in KINDS]
        for seed in range(first, first + cases):
            for receiver_class in (InPython, InFirmware):
                try:
                    compared += simulate(kinds[seed % len(kinds)], receiver_class, seed)
                except (AssertionError, pytest.fail.Exception) as error:
                    failures += 1
                    print(error)
    print(f"{cases:,} cases, each in Python and in firmware. {failures:,} failed.")
    print(f"Of {compared[1]:,} steps in the windows of forecasts, {compared[0] / compared[1]:.1%} were compared.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
