"""How a pretrained model is named, and what a manifest says of it. This imports no numpy, as `--help` reads it."""

from dataclasses import dataclass
from itertools import pairwise

from sparecast.core.typed_json import require, stored_as

PREFIX = "pretrained:"
CHRONOS_2 = f"{PREFIX}chronos-2"


def names_pretrained(given: object) -> bool:
    return isinstance(given, str) and given.startswith(PREFIX)


@dataclass(frozen=True)
class Patching:
    """How series go in and come out: `patch` values make one token.

    The model reads at most `context` values, and gives at most `most_ahead` patches in one call, with a quantile for
    each of the `probabilities`. A step's distance from now is given to it as a share of `time_scale`.
    """

    context: int = stored_as("context_length")
    patch: int = stored_as("input_patch_size")
    stride: int = stored_as("input_patch_stride")
    output_patch: int = stored_as("output_patch_size")
    probabilities: tuple[float, ...] = stored_as("quantiles")
    most_ahead: int = stored_as("max_output_patches", default=1)
    time_scale: float | None = stored_as("time_encoding_scale", default=None)
    has_separator: bool = stored_as("use_reg_token", default=False)
    uses_arcsinh: bool = stored_as("use_arcsinh", default=False)

    def check(self, where: str) -> None:
        sizes = {"context_length": self.context, "input_patch_size": self.patch, "max_output_patches": self.most_ahead}
        for name, size in sizes.items():
            require(1 <= size <= 10**6, f"{where}.{name}", "from 1 to a million", size)
        for name, size in (("input_patch_stride", self.stride), ("output_patch_size", self.output_patch)):
            require(size == self.patch, f"{where}.{name}", "the same as input_patch_size", size)
        is_rising = len(self.probabilities) > 1 and all(a < b for a, b in pairwise((0, *self.probabilities, 1)))
        require(is_rising, f"{where}.quantiles", "two or more, rising between 0 and 1", self.probabilities)


@dataclass(frozen=True)
class Checkpoint:
    """The model that a graph was built from. `source` is where it was published, and is None for a user's folder."""

    name: str
    source: str | None
    revision: str | None
    credit: str | None
    parameters: int
    patching: Patching

    def notice(self) -> str:
        """What a bundle that holds its graph must pass on."""
        origin = f"{self.source}, revision {self.revision}" if self.source else "a folder"
        return (
            f"pretrained.onnx holds the weights of {self.name}, from {origin}.\n"
            f"{self.credit or 'They remain under the licence of that checkpoint.'}\n"
            "Sparecast changed them: it put them into an ONNX graph, and rounded them to 8 bits.\n"
        )
