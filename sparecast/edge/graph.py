"""The graph in onnxruntime as an engine: a path for batches, and one for a single row that allocates nothing."""

from typing import Any

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import CONTEXT, COVARIATES, INPUTS, OUTPUTS, Answer, Policy
from sparecast.core.rows import Rows
from sparecast.edge.arguments import newest_values
from sparecast.edge.repairs import NumpyRepairs
from sparecast.edge.results import Forecast
from sparecast.edge.sessions import bound_call, open_session
from sparecast.kernel.interface import Carrying, Learning, Shortcut


class GraphEngine:
    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.session = bundle, open_session(bundle.graph, bundle.name)
        widths = {given.name: given.shape[1] for given in self.session.get_inputs() if len(given.shape) == 2}
        if (widths["history"], self.session.get_outputs()[0].shape[1]) != (bundle.lags, bundle.horizon):
            raise bundle.damaged("its graph has other lags or another horizon than its manifest")
        self.widths = {name: widths[name] for name in (COVARIATES, CONTEXT) if name in widths}  # of the further inputs
        # The graph gathers each row's linear weights, so wide models take fewer rows at a time.
        self._batch = int(np.clip(2**20 // ((bundle.lags + bundle.design.width) * bundle.horizon), 8, 2048))
        # onnxruntime plans its buffers on the first call and, for this graph, keeps that plan for every batch size.
        # A plan made for one row makes single calls a fifth quicker. Batches gain nothing, so one row goes first.
        self._idle_rows = [BoundRow(self, Policy(budget=0.0))]
        self._idle_rows[0].run()

    def answer(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        """As `Engine.answer`."""
        if len(rows) == 1 and CONTEXT not in self.widths:
            return self._answer_one(rows, credit, policy)
        policy_inputs = _policy_inputs(policy)
        parts = []
        for start in range(0, len(rows), self._batch):
            at = slice(start, start + self._batch)
            inputs = {"history": rows.history[at], "series": rows.series[at], "time": rows.time[at, None]}
            if COVARIATES in self.widths:
                inputs[COVARIATES] = rows.covariates[at]
            if CONTEXT in self.widths:
                inputs[CONTEXT] = rows[at].filled_context(self.widths[CONTEXT], self.bundle.rule.season)
            parts.append(self.session.run(list(OUTPUTS), inputs | {"credit": credit[at, None]} | policy_inputs))
        if not parts:
            parts = [[self.empty(0, *OUTPUTS[name]) for name in OUTPUTS]]
        forecast, route, score, threshold, credit_left = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        return Answer(forecast, route[:, 0], score[:, 0], threshold[:, 0], credit_left[:, 0])

    def shortcut(self, policy: Policy) -> Shortcut[Forecast]:
        """As the kernel's, but only for a window that needs no repair, with no interval and no learning."""
        bundle, is_sound = self.bundle, NumpyRepairs(self.bundle).is_sound

        def forecast(
            history: object,
            series: int,
            time: float,
            credit: float,
            covariates: Floats | None,
            _most_holes: int,
            _offsets: Floats | None,
            _quantile_offsets: Floats | None,
            learning: Learning | None,
            carrying: Carrying | None,
        ) -> tuple[Forecast, float] | None:
            if learning or carrying or not is_sound(window := newest_values(bundle, history), series):
                return None
            row = self._run_one(window, series, time, credit, covariates, policy)
            route = bundle.route_names[row.route[0]]
            answer = Forecast(row.forecast.copy(), route, series == bundle.unknown, 0), row.credit_left[0]
            self._idle_rows.append(row)
            return answer

        return forecast

    def _answer_one(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        row = self._run_one(
            rows.history[0], rows.series.item(), rows.time.item(), credit.item(), rows.covariates[0], policy
        )
        answer = Answer(*(output.copy() for output in row.outputs))
        self._idle_rows.append(row)
        return answer

    def _run_one(
        self, window: Floats, series: int, time: float, credit: float, covariates: Floats | None, policy: Policy
    ) -> "BoundRow":
        """The caller puts the row back among the idle ones, once it has read the outputs."""
        try:
            row = self._idle_rows.pop()
        except IndexError:
            row = BoundRow(self, policy)
        if row.policy is not policy:
            row.follow(policy)
        if self.widths:
            row.covariates[:] = covariates
        row.history[:] = window
        row.series[0], row.time[0], row.credit[0] = series, time, credit
        row.run()
        return row

    def empty(self, rows: int, dtype: str, shape: tuple[str | int, ...]) -> Any:
        sizes: dict[str | int, int] = {"n": rows, "lags": self.bundle.lags, "horizon": self.bundle.horizon}
        return np.zeros([sizes.get(size) if size in sizes else size for size in shape], dtype=dtype)


class BoundRow:
    """Buffers for one row, bound to the session once. Fill the inputs, call `run`, and read the outputs.

    Only one thread may use it at a time.
    """

    def __init__(self, engine: GraphEngine, policy: Policy) -> None:
        buffers = {name: engine.empty(1, *spec) for name, spec in (INPUTS | OUTPUTS).items()} | _policy_inputs(policy)
        buffers |= {name: np.zeros((1, width)) for name, width in engine.widths.items()}
        inputs = {name: buffer for name, buffer in buffers.items() if name not in OUTPUTS}
        self.run = bound_call(engine.session, inputs, {name: buffers[name] for name in OUTPUTS})
        self.history: Floats = buffers["history"][0]
        self.covariates: Floats = buffers.get(COVARIATES, np.zeros((1, 0)))[0]
        self.forecast: Floats = buffers["forecast"][0]
        # A memoryview reads and writes one number in a third of the time that numpy takes.
        cells: dict[str, Any] = {name: memoryview(buffer.reshape(-1)) for name, buffer in buffers.items()}
        self.series, self.time, self.credit = cells["series"], cells["time"], cells["credit"]
        self.route, self.credit_left = cells["route"], cells["credit_left"]
        self.outputs = [buffers[name] if name == "forecast" else buffers[name][:, 0] for name in OUTPUTS]
        self.policy, self._cells = policy, cells

    def follow(self, policy: Policy) -> None:
        self.policy, cells = policy, self._cells
        cells["budget"][0], cells["burst"][0], cells["force"][0] = policy.budget, policy.burst, policy.force


def _policy_inputs(policy: Policy) -> dict[str, Any]:
    return {name: np.array(getattr(policy, name), dtype=INPUTS[name][0]) for name in ("budget", "burst", "force")}
