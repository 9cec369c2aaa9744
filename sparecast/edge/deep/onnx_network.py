"""A user's own trained network, from raw values [n, context] to a forecast [n, horizon]."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, NETWORK_GRAPH
from sparecast.core.deep import ONNX_NETWORK, DeepForecast, DeepSpec
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows


@dataclass(frozen=True)
class OnnxNetwork:
    """`graph` has `size` parameters. A history that is too short for it is padded by this `season`."""

    graph: bytes
    context: int
    horizon: int
    size: int
    season: int = 1
    source: str = "in memory"
    name: str = "custom"

    @classmethod
    def stored(cls, bundle: Bundle) -> Self:
        assert bundle.manifest.deep
        graph, size = bundle.arrays[NETWORK_GRAPH].tobytes(), bundle.manifest.parameters[DEEP]
        network = cls(graph, bundle.manifest.deep.context, bundle.horizon, size, bundle.rule.season, bundle.name)
        if network.run(np.ones((1, network.context))).shape != (1, bundle.horizon):
            raise bundle.damaged("its network has another horizon than its manifest")
        return network

    @property
    def spec(self) -> DeepSpec:
        return DeepSpec(ONNX_NETWORK, self.context)

    def forecast(self, rows: Rows) -> DeepForecast:
        return DeepForecast(self.run(rows.filled_context(self.context, self.season)))

    def parameters(self) -> int:
        return self.size

    def arrays(self) -> Arrays:
        return {NETWORK_GRAPH: np.frombuffer(self.graph, np.uint8)}

    def run(self, values: Floats) -> Floats:
        name, dtype = self.input
        with np.errstate(over="ignore"):
            return np.asarray(self._session.run(None, {name: values.astype(dtype)})[0], dtype=np.float64)

    @cached_property
    def input(self) -> tuple[str, type[np.floating[Any]]]:
        """The name and the type of the graph's one input."""
        (given,) = self._session.get_inputs()
        return given.name, np.float64 if given.type == "tensor(double)" else np.float32

    @cached_property
    def _session(self) -> Any:
        from sparecast.edge.sessions import open_session

        return open_session(self.graph, self.source)

    def __getstate__(self) -> dict[str, Any]:
        """Without the session, which cannot be sent to a cluster."""
        return vars(replace(self))
