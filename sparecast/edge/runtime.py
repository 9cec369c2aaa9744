"""The graph in onnxruntime: a batch path, and a path for one row that allocates nothing."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import onnxruntime as ort

from sparecast.core.arrays import Floats, Ints
from sparecast.core.contract import COVARIATES, INPUTS, OUTPUTS, Answer, Policy, SingleCall
from sparecast.core.errors import BundleError


def session_options() -> Any:
    """One thread that never spins: idle threads would burn more energy than the forecasts do."""
    options = ort.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.log_severity_level = 3
    return options


def open_session(graph: bytes, bundle_name: str) -> Any:
    try:
        return ort.InferenceSession(graph, session_options(), providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors have no common base
        raise BundleError(f"onnxruntime cannot load the bundle {bundle_name}: {error}. Upgrade onnxruntime.") from error


def bound_call(session: Any, inputs: dict[str, Any], outputs: dict[str, Any]) -> Callable[[], None]:
    """A call that reads and writes these arrays, and so allocates nothing."""
    binding = session.io_binding()
    for bind, arrays in ((binding.bind_input, inputs), (binding.bind_output, outputs)):
        for name, array in arrays.items():
            bind(name, "cpu", 0, array.dtype, array.shape, array.ctypes.data)
    # No RunOptions: given any, onnxruntime throws and catches a C++ exception on each call, at 25 microseconds.
    call = partial(session.run_with_iobinding, binding)
    with suppress(AttributeError):  # the Python wrapper only adds checks for GPUs, at a twentieth of the call
        call = partial(session._sess.run_with_iobinding, binding._iobinding, None)
    vars(call)["arrays"] = inputs, outputs  # the binding holds only their addresses
    return call


class Runtime:
    def __init__(self, graph: bytes, bundle_name: str = "in memory") -> None:
        self.session = open_session(graph, bundle_name)
        self.lags: int = self.session.get_inputs()[0].shape[1]
        self.horizon: int = self.session.get_outputs()[0].shape[1]
        self.width: int = sum(
            graph_input.shape[1] for graph_input in self.session.get_inputs() if graph_input.name == COVARIATES
        )
        # The graph gathers each row's linear weights, so wide models take fewer rows at a time.
        self._batch = int(np.clip(2**20 // ((self.lags + self.width) * self.horizon), 8, 2048))
        # onnxruntime plans its buffers on the first call and, for this graph, keeps that plan for every batch size.
        # A plan made for one row makes single calls a fifth quicker. Batches gain nothing, so one row goes first.
        BoundRow(self, Policy(budget=0.0)).run()

    def run(
        self,
        history: Floats,
        series: Ints,
        time: Floats,
        credit: Floats,
        policy: Policy,
        covariates: Floats | None = None,
    ) -> Answer:
        """As `Runner.run`."""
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

    def single_call(self, policy: Policy) -> SingleCall:
        idle_rows: list[BoundRow] = []

        def call(window: Floats, series: int, time: float, credit: float, covariates: Floats | None) -> Any:
            try:
                row = idle_rows.pop()
            except IndexError:
                row = BoundRow(self, policy)
            if self.width:
                row.covariates[:] = covariates
            row.history[:] = window
            row.series[0], row.time[0], row.credit[0] = series, time, credit
            row.run()
            answer = row.forecast.copy(), row.route[0], row.credit_left[0]
            idle_rows.append(row)
            return answer

        return call

    def empty(self, rows: int, dtype: str, shape: tuple[str | int, ...]) -> Any:
        sizes: dict[str | int, int] = {"n": rows, "lags": self.lags, "horizon": self.horizon}
        return np.zeros([sizes.get(size) if size in sizes else size for size in shape], dtype=dtype)


class BoundRow:
    """Buffers for one row, bound to the session once. Fill the inputs, call `run`, and read the outputs.

    Only one thread may use a Row at a time.
    """

    def __init__(self, runtime: Runtime, policy: Policy) -> None:
        buffers = {name: runtime.empty(1, *spec) for name, spec in (INPUTS | OUTPUTS).items()} | _policy_inputs(policy)
        self.covariates: Floats = np.zeros(runtime.width)
        if runtime.width:
            buffers[COVARIATES] = self.covariates[None]
        inputs = {name: buffer for name, buffer in buffers.items() if name not in OUTPUTS}
        self.run = bound_call(runtime.session, inputs, {name: buffers[name] for name in OUTPUTS})
        self.history: Floats = buffers["history"][0]
        self.forecast: Floats = buffers["forecast"][0]
        # A memoryview reads and writes one number in a third of the time that numpy takes.
        cells: dict[str, Any] = {name: memoryview(buffer.reshape(-1)) for name, buffer in buffers.items()}
        self.series, self.time, self.credit = cells["series"], cells["time"], cells["credit"]
        self.route, self.credit_left = cells["route"], cells["credit_left"]


def _policy_inputs(policy: Policy) -> dict[str, Any]:
    return {name: np.array(getattr(policy, name), dtype=INPUTS[name][0]) for name in ("budget", "burst", "force")}
