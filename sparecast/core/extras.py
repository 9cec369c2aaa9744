"""Says which extra to install before an import can fail."""

from importlib.util import find_spec

from sparecast.core.errors import MissingExtraError

_READING = ("pandas", "pyarrow", "charset_normalizer", "openpyxl")

# feature: (the extra that brings it, the modules that it needs)
_FEATURES = {
    "read": ("train", _READING),
    "train": ("train", (*_READING, "sklearn", "torch", "onnx", "spox", "skl2onnx", "jinja2", "matplotlib", "tqdm")),
    "holidays": ("train", ("holidays",)),
    "pretrained": ("pretrained", ("onnx", "safetensors", "huggingface_hub")),
    "shap": ("train", ("shap",)),
    "plot": ("train", ("matplotlib",)),
    "cut": ("train", ("onnx",)),
    "cluster": ("cluster", ("distributed",)),
    "mqtt": ("mqtt", ("paho",)),
    "serve": ("serve", ("bentoml", "pyarrow", "redis")),
}


def missing(feature: str) -> list[str]:
    return [module for module in _FEATURES[feature][1] if find_spec(module) is None]


def require(feature: str, purpose: str) -> None:
    if absent := missing(feature):
        extra = _FEATURES[feature][0]
        raise MissingExtraError(
            f"{purpose} needs sparecast[{extra}], as {absent[0]} is not installed. Install that extra from the "
            f'Sparecast checkout or wheel, for example: pip install ".[{extra}]"'
        )
