"""The networks that can be the deep model. Adding one is a file here and a line in NETWORKS."""

from collections.abc import Callable

from sparecast.training.networks.base import Network, Shape
from sparecast.training.networks.cnn import CNN
from sparecast.training.networks.deepar import DeepAR
from sparecast.training.networks.fcnn import FCNN

NETWORKS: dict[str, Callable[[Shape], Network]] = {"fcnn": FCNN, "cnn": CNN, "deepar": DeepAR}

__all__ = ["NETWORKS", "Network", "Shape"]
