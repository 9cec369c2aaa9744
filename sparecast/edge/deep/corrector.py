"""A corrector in onnxruntime, for the rows that the kernel's gate chooses. The kernel works out its inputs."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.bundle import Bundle
from sparecast.core.contract import NETWORK_GRAPH, NETWORK_INPUTS

_BATCH = 256  # larger ones fall out of the cache

Singles = NDArray[np.float32]
# The windows and the contexts. For one row, they are followed by the call that is bound to them, and its output.
Inputs = tuple[Any, ...]


class CorrectorSession:
    """The kernel's `Network`. Any thread may use it."""

    def __init__(self, bundle: Bundle, context: int) -> None:
        self._bundle, self._horizon = bundle, bundle.horizon
        self._widths = bundle.lags, context
        self._idle_rows: list[Inputs] = []

    @cached_property
    def session(self) -> Any:
        from sparecast.edge.sessions import open_session

        if NETWORK_GRAPH not in self._bundle.arrays:
            raise self._bundle.damaged(f"{NETWORK_GRAPH} is missing")
        return open_session(self._bundle.arrays[NETWORK_GRAPH].tobytes(), self._bundle.name)

    def warm_up(self) -> None:
        """Load it and run one row, so that a fault shows now and the first deep forecast is as quick as any."""
        _ = self.session
        try:
            self.run(self.inputs(1))
        except Exception as error:  # onnxruntime's errors have no common base
            raise self._bundle.damaged("its network does not fit its tables") from error

    def inputs(self, count: int) -> Inputs:
        if count > 1:
            return tuple(np.empty((count, width), np.float32) for width in self._widths)
        try:
            return self._idle_rows.pop()
        except IndexError:
            return self._bound_row()

    def run(self, inputs: Inputs) -> Singles | bytes:
        if len(inputs) > len(NETWORK_INPUTS):
            *_, call, output = inputs
            call()
            result: bytes = output.tobytes()
            self._idle_rows.append(inputs)
            return result
        starts = range(0, len(inputs[0]), _BATCH)
        batches = (self._feed([table[start : start + _BATCH] for table in inputs]) for start in starts)
        return np.concatenate([self.session.run(None, batch)[0] for batch in batches])

    def _feed(self, tables: list[Singles]) -> dict[str, Singles]:
        """An input that the network ignores is not in its graph."""
        return {wanted.name: tables[NETWORK_INPUTS.index(wanted.name)] for wanted in self.session.get_inputs()}

    def _bound_row(self) -> Inputs:
        from sparecast.edge.sessions import bound_call

        *tables, output = (np.zeros((1, width), np.float32) for width in (*self._widths, self._horizon))
        return (
            *tables,
            bound_call(self.session, self._feed(tables), {self.session.get_outputs()[0].name: output}),
            output,
        )
