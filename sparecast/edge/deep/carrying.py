"""The deep and the carried route of a pretrained model, and a stream's choice of when to call it again.

Between the calls, the kernel does the same for a single push, in extension/carry.h.
"""

import logging
from collections.abc import Callable
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import CARRIED, DEEP, Answer, Policy
from sparecast.core.deep import DeepForecast
from sparecast.core.errors import quoted
from sparecast.core.formulas.carry import CORRECTIONS, OLDEST, Carry, call_tables, moved_on
from sparecast.core.rows import Rows
from sparecast.edge.deep.calls import DeepCallNeededError
from sparecast.edge.intervals import at_other_probabilities
from sparecast.edge.turns import DeepCall, Turns
from sparecast.kernel.interface import Carrying

_USUAL_CREDIT = 2.0  # a stream calls by the clock with this much, so that it has one call to spare for a surprise
_SURPRISES = (0.4, 4.0)  # the least and the most that an error changes the pace
_MISSED = 12.0  # usual errors: the series has then left the deep forecast, as after a meter's reset
_ROUNDING = 1e-9

Ask = Callable[[Rows], DeepForecast]  # calls the deep model


class _Choice(NamedTuple):
    is_usable: bool
    is_due: bool


class Carrier:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        assert bundle.manifest.deep
        self._shape = 1 + bundle.horizon + bundle.manifest.deep.reach, 1 + len(bundle.manifest.deep.probabilities)
        self._deep, self._carried = map(bundle.route_names.index, (DEEP, CARRIED))
        with bundle.blamed():
            self._carry = Carry.stored(bundle.arrays)
            steps = 2, OLDEST + 1, bundle.horizon
            for name, shape in {"weights": (*steps, len(CORRECTIONS)), "widths": steps, "own_share": (2,)}.items():
                if getattr(self._carry, name).shape != shape:
                    raise bundle.damaged(f"carry.{name} has the wrong shape")

    def for_kernel(self, policy: Policy, probabilities: Floats) -> Callable[[DeepCall | None, int, int], Carrying]:
        """What the kernel needs to carry a stream's last call to a position, for a series' index. The `probabilities`
        are those of the interval's ends, and then the quantiles."""
        assert self._bundle.manifest.deep
        own, shape, unknown = self._bundle.manifest.deep.probabilities, self._shape, self._bundle.unknown
        places = at_other_probabilities(np.arange(len(own), dtype=np.float64), own, probabilities)
        seen, unseen = (
            (*map(_for_c, (weights, widths)), float(own_share), _for_c(places), policy.budget, policy.burst)
            for weights, widths, own_share in zip(*astuple(self._carry), strict=True)
        )

        def carrying(call: DeepCall | None, position: int, index: int) -> Any:
            rest = unseen if index == unknown else seen
            if call is None or call.table.shape != shape:
                return None, 0, *rest
            table = call.table if call.table.flags.aligned else call.table.copy()  # one from a state file may not be
            return table, position - call.position, *rest

        return carrying

    def _called(self, rows: Rows, ask: Ask) -> Floats:
        """As `moved_on` takes them. A row is NaN if the model gave it no proper numbers, or failed."""
        try:
            values, quantiles = ask(rows)
        except DeepCallNeededError:
            raise
        except Exception as error:  # onnxruntime's errors have no common base
            logging.getLogger("sparecast").warning(
                "The deep model failed (%s), so a cheap route answers.", quoted(error, 200)
            )
            return np.full((len(rows), *self._shape), np.nan)
        assert quantiles is not None
        return call_tables(values, quantiles, rows.history)

    def alone(self, rows: Rows, cheap: Answer, chosen: Bools, ask: Ask) -> Answer:
        """For stateless calls: the `chosen` rows go deep."""
        at = np.flatnonzero(chosen)
        calls = self._called(rows[at], ask)
        failed = np.zeros(len(rows), bool)
        failed[at] = has_failed = np.isnan(calls[:, 0, 0])
        at, calls = at[~has_failed], calls[~has_failed]
        return self._answer(
            rows, cheap._replace(failed=failed), at, calls, np.zeros_like(at), np.full_like(at, self._deep)
        )

    def in_turn(self, rows: Rows, cheap: Answer, turns: Turns, policy: Policy, ask: Ask) -> Answer:
        """For streams: each one's first row, then each one's second, and so on. A turn's calls are made together."""
        assert turns.positions is not None
        lengths, positions, observed = turns.lengths.tolist(), turns.positions.tolist(), turns.observed.tolist()
        starts, latest = (np.cumsum(turns.lengths) - turns.lengths).tolist(), turns.calls
        used, failed = dict[int, DeepCall](), np.zeros(len(rows), bool)
        for step in range(max(lengths, default=0)):
            due = {}
            for stream in (stream for stream, length in enumerate(lengths) if length > step):
                row, call, credit = starts[stream] + step, latest[stream], turns.credit[stream] + policy.budget
                choice = self._choice(call, positions[row], rows.history[row], credit, policy)
                if choice.is_usable and call:
                    used[row] = call
                if observed[row]:
                    if choice.is_due:
                        due[stream] = row
                    turns.credit[stream] = min(max(credit - choice.is_due, 0), policy.burst)
                cheap.credit_left[row] = turns.credit[stream]
            for (stream, row), table in zip(
                due.items(), self._called(rows[np.array([*due.values()])], ask) if due else (), strict=True
            ):
                if np.isnan(table[0, 0]):
                    failed[row] = True
                else:
                    used[row] = latest[stream] = DeepCall(positions[row], table)
        answer = cheap._replace(failed=failed)
        if not used:
            return answer
        at = np.array(list(used))
        ages = np.array([positions[row] - call.position for row, call in used.items()])
        routes = np.where((ages == 0) & turns.observed[at], self._deep, self._carried)
        return self._answer(rows, answer, at, np.array([call.table for call in used.values()]), ages, routes)

    def _choice(self, call: DeepCall | None, position: int, window: Floats, credit: float, policy: Policy) -> _Choice:
        """A call is due sooner the older the last one is, the further the newest value is from it, and the more credit
        there is. As credit that is saved lowers the bar, a stream uses all its budget in the long run."""
        has_room = credit >= 1 - _ROUNDING
        if call is None or call.table.shape != self._shape:
            return _Choice(False, has_room)
        if not 0 <= (age := position - call.position) <= min(OLDEST, len(call.table) - 2):
            return _Choice(False, has_room)
        if not age:
            return _Choice(True, False)
        step = call.table[age]
        surprise = abs(window.item(-1) - step.item(0)) / (float(np.abs(step[1:]).sum()) / (len(step) - 1) + 1e-300)
        if surprise > _MISSED:
            return _Choice(False, has_room)
        urgency = age * policy.budget * min(max(surprise, _SURPRISES[0]), _SURPRISES[1]) * credit / _USUAL_CREDIT
        return _Choice(True, has_room and (urgency >= 1 or policy.budget == 1 or credit > policy.burst))

    def _answer(self, rows: Rows, cheap: Answer, at: Ints, calls: Floats, ages: Ints, routes: Ints) -> Answer:
        """The `cheap` answer, with the rows `at` taken from the `calls`."""
        if not len(at):
            return cheap
        count, horizon = cheap.forecast.shape
        own, is_unseen = rows if len(at) == count == 1 else rows[at], 1 * (rows.series[at] == self._bundle.unknown)
        moved = moved_on(calls, ages, cheap.forecast[at], own.history)
        parts, (own_share, cheap_share) = (
            self._carry.parts(moved, ages, is_unseen),
            self._carry.shares(moved, ages, is_unseen),
        )
        values = parts.sum(axis=2)
        answer = cheap._replace(
            own_quantiles=np.full((count, horizon, calls.shape[2] - 1), np.nan),
            cheap_share=np.zeros((count, horizon)),
            parts=np.zeros((count, horizon, parts.shape[2])),
            age=np.zeros(count, np.int64),
        )
        assert answer.own_quantiles is not None and answer.cheap_share is not None
        assert answer.parts is not None and answer.age is not None
        answer.forecast[at], answer.route[at] = self._bundle.held(values, own), routes
        answer.own_quantiles[at] = values[:, :, None] + own_share[:, :, None] * moved.distances
        answer.cheap_share[at], answer.parts[at], answer.age[at] = cheap_share, parts, ages
        return answer


def _for_c(table: Floats) -> Floats:
    return np.require(table, np.float64, ["C", "A"])
