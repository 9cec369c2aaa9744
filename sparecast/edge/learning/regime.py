"""Whether what was learnt applies to a window.

It is all in the units that the series had while it was learnt. A window whose spread is far from the usual one holds a
fault, or the series has changed, as from W to kW. Such a window teaches nothing and gets the uncorrected forecast. If
the change lasts, learning starts afresh.
"""

from sparecast.edge.learning import correction
from sparecast.edge.learning.layout import Cell, Tables

STRANGE_RATIO = 10.0  # of a window's spread and the usual one. Within that, the correction's guard is quick enough.
# How long it must last. One wild value widens every window that holds it, but it takes a whole window to narrow one.
# A quiet weekend must not be enough.
WIDER_STEPS, NARROWER_STEPS = 400, 96


def is_familiar(tables: Tables, spread: float) -> bool:
    """Keeps count. A flat window, as of rare demand, says nothing either way."""
    cells, usual = tables.cells, tables.cells.item(Cell.SPREAD)
    is_wider, is_narrower = spread > STRANGE_RATIO * usual > 0, 0 < STRANGE_RATIO * spread < usual
    cells[Cell.STRANGE] = cells[Cell.STRANGE] + 1 if is_wider or is_narrower else 0
    if cells[Cell.STRANGE] > (WIDER_STEPS if is_wider else NARROWER_STEPS):
        _restart(tables)
        usual = 0.0
    if cells[Cell.STRANGE]:
        cells[Cell.HARM] = 3 * correction.SOME_HARM  # afterwards the correction must first show that it helps
    elif spread > 0:
        cells[Cell.SPREAD] = usual + (spread - usual) / (cells[Cell.SCALE_COUNT] + 1 if usual else 1)
    return not cells[Cell.STRANGE]


def _restart(tables: Tables) -> None:
    correction.start_again(tables, 0.0)
    correction.first_limits(tables)
    tables.width_scale[:] = 0
    tables.cells[[Cell.STRANGE, Cell.AGE, Cell.SPREAD, Cell.WIDTH_SHIFT, Cell.ERROR, Cell.HARM]] = 0
    tables.cells[Cell.HAS_RESTARTED] = 1
