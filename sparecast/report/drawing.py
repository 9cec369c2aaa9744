"""What all plots share. matplotlib is used without pyplot, so no window opens and no global setting changes."""

import io
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from sparecast.core.errors import InputError
from sparecast.methods.plotting import GREY

FORMATS = ("png", "svg", "pdf")
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.titleweight": "bold",
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "font.size": 10,
    "legend.frameon": False,
    "legend.fontsize": "small",
    "lines.linewidth": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "sparecast",
    "text.parse_math": False,  # a series may be called $x^
    "text.usetex": False,
}

Draw = Callable[[Figure], None]


class _Picture(Figure):
    """A notebook shows it, although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=100)
        return content.getvalue()


def figure_of(draw: Draw, size: tuple[float, float]) -> Figure:
    """For the user to keep. `size` is in inches."""
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        draw(figure := _Picture(size, layout="constrained"))
    return figure


def render(draw: Draw, size: tuple[float, float], kind: str = "svg", trimmed: bool = False) -> bytes:
    """`size` is in inches. A `trimmed` picture fits its content exactly, and takes longer to draw."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, content = figure_of(draw, size), io.BytesIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else None
        figure.savefig(content, format=kind, dpi=130, metadata=blank, bbox_inches="tight" if trimmed else None)
    return content.getvalue()


def check_plot_path(path: Path) -> str:
    """The kind of file that `path` names, if it can be written. Call it before long work."""
    if (kind := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(f"--plot must name a file that ends in .png, .svg or .pdf, but got {path}.")
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"--plot: cannot write {path}. Choose a file in a folder that exists and is writable.")
    return kind


def save(draw: Draw, size: tuple[float, float], path: Path) -> None:
    path.write_bytes(render(draw, size, check_plot_path(path), trimmed=True))
