"""Checkpoints of the Chronos-2 architecture: a tiny one with random weights, and the real one."""

import json

import numpy as np
from safetensors.numpy import save_file

import sparecast
from sparecast.pretrained.source import PINNED
from support import unavailable

CONTEXT, PATCH, PROBABILITIES = 96, 8, [0.01, *(tenth / 10 for tenth in range(1, 10)), 0.99]


def tiny_checkpoint(folder, seed=0, dtype=np.float32, **changes):
    """Its quantiles are in order and near the context's mean, so they are poor but sane forecasts."""
    width, inner, hidden, rng = 32, 24, 48, np.random.default_rng(seed)
    patching = {"context_length": CONTEXT, "max_output_patches": 6, "quantiles": PROBABILITIES}
    patching |= dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], PATCH)
    patching |= {"use_arcsinh": True, "use_reg_token": True}
    config = {"architectures": ["Chronos2Model"], "chronos_pipeline_class": "Chronos2Pipeline", "model_type": "t5"}
    config |= {"d_model": width, "d_kv": 8, "num_heads": 3, "d_ff": hidden, "num_layers": 2, "chronos_config": patching}
    shapes = {"shared.weight": (2, width), "encoder.final_layer_norm.weight": (width,)}
    outputs = len(PROBABILITIES) * PATCH
    for name, first, last in (("input", 3 * PATCH, width), ("output", width, outputs)):
        for layer, shape in (("hidden", (hidden, first)), ("output", (last, hidden)), ("residual", (last, first))):
            shapes |= {f"{name}_patch_embedding.{layer}_layer.weight": shape}
            shapes |= {f"{name}_patch_embedding.{layer}_layer.bias": shape[:1]}
    for block in (f"encoder.block.{number}.layer" for number in range(2)):
        shapes |= {f"{block}.{part}.layer_norm.weight": (width,) for part in range(3)}
        shapes |= {f"{block}.{part}.self_attention.{name}.weight": (inner, width) for part in (0, 1) for name in "qkv"}
        shapes |= {f"{block}.{part}.self_attention.o.weight": (width, inner) for part in (0, 1)}
        shapes |= {f"{block}.2.mlp.wi.weight": (hidden, width), f"{block}.2.mlp.wo.weight": (width, hidden)}
    tensors = {name: rng.normal(0, 0.6 / shape[-1] ** 0.5, shape) + ("norm" in name) for name, shape in shapes.items()}
    for name in (
        name for name in tensors if name.startswith(("output_patch_embedding.output", "output_patch_embedding.res"))
    ):
        tensors[name] = 0.2 * np.concatenate([tensors[name][:PATCH]] * len(PROBABILITIES)) + 0.01 * tensors[name]
    tensors["output_patch_embedding.output_layer.bias"] += np.linspace(-1.4, 1.4, len(PROBABILITIES)).repeat(PATCH)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config | changes))
    save_file(
        {name: tensor.astype(dtype) for name, tensor in tensors.items()}, folder / "model.safetensors", {"format": "pt"}
    )
    return folder


def real_checkpoint():
    """The folder that the hub's client keeps it in."""
    try:
        return PINNED.files()[0].parent
    except sparecast.SparecastError as error:
        unavailable(f"Chronos-2 cannot be fetched: {error}")
