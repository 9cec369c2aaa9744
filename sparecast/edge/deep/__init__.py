"""The deep models that a bundle can hold, on numpy and onnxruntime alone.

To add a kind, write a `DeepModel` and list its loader in LOADERS.
"""

from collections.abc import Callable

from sparecast.core.bundle import Bundle
from sparecast.core.deep import ONNX_NETWORK, PRETRAINED, DeepModel
from sparecast.core.errors import BundleError, quoted
from sparecast.edge.deep.onnx_network import OnnxNetwork
from sparecast.edge.deep.pretrained import PretrainedModel

LOADERS: dict[str, Callable[[Bundle], DeepModel]] = {
    ONNX_NETWORK: OnnxNetwork.stored,
    PRETRAINED: PretrainedModel.stored,
}


def load_deep_model(bundle: Bundle) -> DeepModel:
    assert bundle.manifest.deep
    if (kind := bundle.manifest.deep.kind) not in LOADERS:
        raise BundleError(
            f"This Sparecast has no deep model of the kind {quoted(kind)}, as the bundle has. Upgrade it."
        )
    with bundle.blamed():
        return LOADERS[kind](bundle)
