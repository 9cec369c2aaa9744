"""The networks that can be the deep model.

To add one, write a `Network` in a file here, list it in NETWORKS, and name it in `training/options.py`. Then rebuild
the property database, as `training/xpcr/README.md` describes.
"""

from collections.abc import Callable

from sparecast.training.deep.networks.base import Network, Shape
from sparecast.training.deep.networks.cnn import CNN
from sparecast.training.deep.networks.deepar import DeepAR
from sparecast.training.deep.networks.fcnn import FCNN
from sparecast.training.deep.networks.mqrnn import MQRNN
from sparecast.training.deep.networks.nbeats import NBeats
from sparecast.training.deep.networks.transformer import Transformer
from sparecast.training.deep.networks.wavenet import WaveNet

NETWORKS: dict[str, Callable[[Shape], Network]] = {
    "fcnn": FCNN,
    "cnn": CNN,
    "deepar": DeepAR,
    "nbeats": NBeats,
    "wavenet": WaveNet,
    "mqrnn": MQRNN,
    "transformer": Transformer,
}

__all__ = ["NETWORKS", "Network", "Shape"]
