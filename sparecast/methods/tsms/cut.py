"""Cuts a TSMS bundle down to some series."""

from sparecast.core import extras
from sparecast.core.formulas.tree_pool import TreePool
from sparecast.export.contents import Contents


def cut_pools(contents: Contents, rows: list[int]) -> None:
    """All series share one table of nodes, so the graph is built again, which needs more than a plain cut does."""
    extras.require("train", "Cutting a bundle down to some series")
    from sparecast.methods.tsms.refresh import store_pools

    store_pools(contents, [TreePool.stored(contents.arrays, row) for row in rows[:-1]])
