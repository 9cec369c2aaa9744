"""The protocol of a deep model. The built-in networks, a user's own and any other all satisfy it.

To add one, write a class that satisfies `DeepModel`, and add a line to `LOADERS` in `edge/deep`, which makes it again
from a bundle's arrays. tests/methods/test_new_deep_model.py does both. Pass it to `train` as `deep`. The engine then
answers the cheap routes and chooses rows, and the pipeline calls the model for those. The engine calls the built-in
networks itself, as it has worked out their inputs by then.

A pretrained model is *costly*, and so takes another way. `edge/deep/carrying.py` blends its forecast with the cheap one
and carries it, by the formula in `core/formulas/carry.py`. Training never runs it over all windows:
`methods/aalf/sample.py` takes a sample, and the stand-ins in `edge/deep/calls.py` remember its answers or put a call
off. A model with no training is a bundle too, which `edge/untrained.py` makes in memory.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.core.formulas.stored import Arrays
from sparecast.core.rows import Rows

CORRECTOR, ONNX_NETWORK, PRETRAINED = "corrector", "onnx", "pretrained"
HELD_BY_GRAPH = (CORRECTOR, ONNX_NETWORK)  # the kinds that are inside `model.onnx`
LONGEST_CONTEXT = 16384  # as in module.c
_BATCH_VALUES = 2**18


@dataclass(frozen=True)
class DeepSpec:
    """What a manifest says of its deep model.

    `kind` names its loader in `edge.deep.LOADERS`. A CORRECTOR, which is what every torch network is trained as, needs
    none: its inputs are worked out beside the cheap routes', so the engine runs it. `context` is how many values the
    model reads, and `probabilities` are those of its own quantiles, in rising order. With `serves_unseen`, the gate
    may choose it for a series that training never saw. Its forecasts `reach` so many steps past the horizon.
    """

    kind: str
    context: int
    probabilities: tuple[float, ...] = ()
    serves_unseen: bool = False
    reach: int = 0

    @property
    def is_costly(self) -> bool:
        """Whether a call takes thousands of times as long as a cheap forecast. Its forecasts are then blended with the
        cheap ones and carried by streams, and training asks for only a sample of them."""
        return self.kind == PRETRAINED


class DeepForecast(NamedTuple):
    """`values` [n, horizon + reach] in the user's units, and the model's own `quantiles` [..., k] if it has any."""

    values: Floats
    quantiles: Floats | None = None

    def or_else(self, cheap: Floats) -> Floats:
        """The values, with the `cheap` forecast wherever one is no proper number."""
        return np.where(np.isfinite(self.values), self.values, cheap)

    def quantiles_among(self, chosen: Bools) -> Floats | None:
        """As `Answer.own_quantiles`, if these are the forecasts of the `chosen` rows."""
        if self.quantiles is None:
            return None
        table = np.full((len(chosen), *self.quantiles.shape[1:]), np.nan)
        table[chosen] = self.quantiles
        return table


@runtime_checkable
class DeepModel(Protocol):
    @property
    def name(self) -> str:
        """For reports."""

    @property
    def spec(self) -> DeepSpec: ...

    def forecast(self, rows: Rows) -> DeepForecast:
        """Forecast each row by itself, from `rows.context` or `rows.filled_context`, and the covariates."""

    def parameters(self) -> int:
        """How many fitted numbers it has."""

    def arrays(self) -> Arrays:
        """What a bundle must hold to load it again."""


def forecast_in_batches(deep: DeepModel, rows: Rows) -> DeepForecast:
    """So that long contexts are cut for only so many rows at a time."""
    size = _BATCH_VALUES // deep.spec.context
    if rows.contexts is None or len(rows) <= size:
        return deep.forecast(rows)
    values, quantiles = zip(
        *(deep.forecast(rows[start : start + size]) for start in range(0, len(rows), size)), strict=True
    )
    return DeepForecast(np.concatenate(values), np.concatenate(quantiles) if deep.spec.probabilities else None)
