"""Reads a bundle's arrays for C, which indexes with them and so must be able to trust every one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sparecast.core.formulas.tree import LEAF

NODE = np.dtype([("number", np.float32), ("feature", np.uint16), ("jump", np.uint16)], align=True)
LONGEST_JUMP, NONE = 2**16 - 1, -1

Shape = tuple[int | None, ...]  # None stands for any length
Fields = dict[str, Any]


class TableError(Exception):
    """Says what is wrong with a table."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise TableError(fault)


class CheckedArrays:
    def __init__(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._arrays = arrays

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def reals(self, name: str, *shape: int | None, dtype: DTypeLike = np.float64, infinite: bool = False) -> Any:
        table = self._shaped(name, shape, "f")
        with np.errstate(over="ignore"):
            table = np.require(table, dtype, ["C", "A"])
        require(~np.isnan(table).any() if infinite else np.isfinite(table).all(), f"{name} holds no proper number")
        return table

    def whole(self, name: str, *shape: int | None, below: int, least: int = 0, dtype: DTypeLike = np.int32) -> Any:
        table = self._shaped(name, shape, "iub")
        require(((least <= table) & (table < below)).all(), f"{name} holds a number that is out of range")
        return np.require(table, dtype, ["C", "A"])

    def flags(self, name: str, *shape: int | None) -> Any:
        return self.whole(name, *shape, below=2, dtype=np.uint8)

    def forest(self, prefix: str, features: int, leaves: int) -> Fields:
        """A `ModelTree`'s nodes as an `sc_forest`, in which a leaf's number is its row of the formulas."""
        feature = self.whole(f"{prefix}.feature", None, least=LEAF, below=features)
        count, is_leaf = len(feature), feature == LEAF
        roots = self.whole(f"{prefix}.roots", None, below=count)
        left = self.whole(f"{prefix}.left", count, below=max(count, leaves))
        jump = np.where(is_leaf, 0, left - np.arange(count))
        # Children that come after their parent make every walk end.
        leads_on = np.where(is_leaf, left < leaves, (jump > 0) & (jump <= LONGEST_JUMP) & (left + 1 < count))
        require(len(roots) and leads_on.all(), f"{prefix}.left is no tree")
        nodes = np.zeros(count, NODE)
        nodes["number"] = np.where(is_leaf, left, self.reals(f"{prefix}.threshold", count, dtype=np.float32))
        nodes["feature"] = np.where(is_leaf, features, feature)
        nodes["jump"] = jump
        depth, level, visited = 0, roots, len(roots)
        while len(inner := level[~is_leaf[level]]):
            depth = depth + 1
            level = np.concatenate([left[inner], left[inner] + 1])
            require((visited := visited + len(level)) <= count, f"{prefix}.left is no tree")
        return {"trees": len(roots), "depth": depth, "roots": roots, "nodes": nodes}

    def _shaped(self, name: str, shape: Shape, kinds: str) -> NDArray[Any]:
        require(name in self._arrays, f"{name} is missing")
        table = self._arrays[name]
        fits = table.ndim == len(shape) and all(
            size in (None, has) for size, has in zip(shape, table.shape, strict=True)
        )
        require(fits and table.dtype.kind in kinds, f"{name} has the wrong shape or type")
        return table
