"""The sizes of a Chronos-2 model, as its `config.json` gives them."""

from dataclasses import dataclass
from typing import Any, Self

from sparecast.core.pretrained import Patching
from sparecast.core.typed_json import parse, require, stored_as

ACTIVATIONS = ("relu", "gelu", "silu", "swish")


@dataclass(frozen=True)
class Architecture:
    patching: Patching = stored_as("chronos_config")
    width: int = stored_as("d_model", default=512)
    head_width: int = stored_as("d_kv", default=64)
    hidden_width: int = stored_as("d_ff", default=2048)
    layers: int = stored_as("num_layers", default=6)
    heads: int = stored_as("num_heads", default=8)
    epsilon: float = stored_as("layer_norm_epsilon", default=1e-6)
    rope_base: float = stored_as("rope_theta", default=10000.0)
    activation: str = stored_as("feed_forward_proj", default="relu")

    @classmethod
    def of(cls, config: Any) -> Self:
        """Raises a `MismatchError` if `config` is that of another kind of model."""
        names = config.get("architectures") if isinstance(config, dict) else None
        require(names in (None, ["Chronos2Model"]), "architectures", '["Chronos2Model"]', names)
        architecture = parse(cls, config)
        architecture.patching.check("chronos_config")
        require(architecture.layers >= 1, "num_layers", "at least 1", architecture.layers)
        activation = architecture.activation
        require(activation in ACTIVATIONS, "feed_forward_proj", f"one of {', '.join(ACTIVATIONS)}", activation)
        return architecture
