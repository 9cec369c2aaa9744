"""The graph in onnxruntime: a batch path, and a path for one row that allocates nothing."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import onnxruntime as ort

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.contract import COVARIATES, INPUTS, OUTPUTS, Answer, Policy


def session_options() -> Any:
    """One thread that never spins: idle threads would burn more energy than the forecasts do."""
    options = ort.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.log_severity_level = 3
    return options


class Runtime:
    def __init__(self, graph: bytes) -> None:
        self.session = ort.InferenceSession(graph, session_options(), providers=["CPUExecutionProvider"])
        self.lags: int = self.session.get_inputs()[0].shape[1]
        self.horizon: int = self.session.get_outputs()[0].shape[1]
        self.width: int = sum(
            graph_input.shape[1] for graph_input in self.session.get_inputs() if graph_input.name == COVARIATES
        )
        # The graph gathers each row's linear weights, so wide models take fewer rows at a time.
        self._batch = int(np.clip(2**20 // ((self.lags + self.width) * self.horizon), 8, 2048))
        # onnxruntime plans its buffers on the first call and, for this graph, keeps that plan for every batch size.
        # A plan made for one row makes single calls a fifth quicker. Batches gain nothing, so one row goes first.
        Row(self, Policy(budget=0.0)).run()

    def run(
        self,
        history: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        policy: Policy,
        covariates: Floats | None = None,
    ) -> Answer:
        """`history` [n, lags] and `covariates` [n, width] have no NaN, and the others are [n]."""
        policy_inputs = _policy_inputs(policy)
        parts = []
        for start in range(0, len(series), self._batch):
            rows = slice(start, start + self._batch)
            inputs = {"history": history[rows], "series": series[rows], "time": time[rows, None]}
            if self.width and covariates is not None:
                inputs[COVARIATES] = covariates[rows]
            parts.append(self.session.run(list(OUTPUTS), inputs | {"credit": credit[rows, None]} | policy_inputs))
        if not parts:
            parts = [[self.empty(0, *OUTPUTS[name]) for name in OUTPUTS]]
        forecast, *columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return Answer(forecast, *(column[:, 0] for column in columns))

    def replay(
        self,
        history: Floats,
        series: Ints,
        time: Floats,
        policy: Policy,
        lengths: Ints,
        credit: Floats,
        observed: Bools | None = None,
        covariates: Floats | None = None,
    ) -> tuple[Floats, Ints]:
        """The forecasts and routes of streams whose rows are concatenated. `lengths` [streams] counts their rows.

        `credit` [streams] is each stream's starting credit, and is updated in place. A row whose newest value is not
        `observed` gets the cheap forecast and leaves the credit alone.
        """
        starts = np.cumsum(lengths) - lengths
        observed = np.ones(len(series), dtype=bool) if observed is None else observed
        forecast, route = np.empty((len(series), self.horizon)), np.empty(len(series), dtype=np.int64)
        for step in range(lengths.max(initial=0)):
            active = np.flatnonzero(lengths > step)
            rows = starts[active] + step
            step_covariates = None if covariates is None else covariates[rows]
            answer = self.run(
                history[rows], series[rows], time[rows], credit[active] * observed[rows], policy, step_covariates
            )
            forecast[rows], route[rows] = answer.forecast, answer.route
            credit[active] = np.where(observed[rows], answer.credit_left, credit[active])
        return forecast, route

    def empty(self, rows: int, dtype: str, shape: tuple[str | int, ...]) -> Any:
        sizes: dict[str | int, int] = {"n": rows, "lags": self.lags, "horizon": self.horizon}
        return np.zeros([sizes.get(size) if size in sizes else size for size in shape], dtype=dtype)


class Row:
    """Buffers for one row, bound to the session once. Fill the inputs, call `run`, and read the outputs.

    Only one thread may use a Row at a time.
    """

    def __init__(self, runtime: Runtime, policy: Policy) -> None:
        buffers = {name: runtime.empty(1, *spec) for name, spec in (INPUTS | OUTPUTS).items()} | _policy_inputs(policy)
        self.covariates: Floats = np.zeros(runtime.width)
        if runtime.width:
            buffers[COVARIATES] = self.covariates[None]
        binding = runtime.session.io_binding()
        for name, buffer in buffers.items():
            bind = binding.bind_output if name in OUTPUTS else binding.bind_input
            bind(name, "cpu", 0, buffer.dtype, buffer.shape, buffer.ctypes.data)
        # No RunOptions: given any, onnxruntime throws and catches a C++ exception on each call, at 25 microseconds.
        self.run = partial(runtime.session.run_with_iobinding, binding)
        with suppress(AttributeError):  # the Python wrapper only adds checks for GPUs, at a twentieth of the call
            self.run = partial(runtime.session._sess.run_with_iobinding, binding._iobinding, None)
        vars(self.run)["buffers"] = buffers  # the binding holds only their addresses
        self.history: Floats = buffers["history"][0]
        self.forecast: Floats = buffers["forecast"][0]
        # A memoryview reads and writes one number in a third of the time that numpy takes.
        cells: dict[str, Any] = {name: memoryview(buffer.reshape(-1)) for name, buffer in buffers.items()}
        self.series, self.time, self.credit = cells["series"], cells["time"], cells["credit"]
        self.route, self.credit_left = cells["route"], cells["credit_left"]


def _policy_inputs(policy: Policy) -> dict[str, Any]:
    return {name: np.array(getattr(policy, name), dtype=INPUTS[name][0]) for name in ("budget", "burst", "force")}
