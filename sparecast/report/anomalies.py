"""The alarms of a file, in words."""

from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.clock import Clock
from sparecast.core.errors import counted, quoted

_MOST_LISTED = 30

Scored = dict[str, dict[str, NDArray[Any]]]  # the columns of `anomalies`, by series


def alarms_text(scored: Scored, clock: Clock) -> str:
    """A series' alarms are numbered, as in the plot."""
    alarms = sum(int(columns["anomaly"].sum()) for columns in scored.values())
    values = sum(len(columns["y"]) for columns in scored.values())
    lines = (
        f"{quoted(series)}, alarm {number}: {columns['y'][at]:.10g} at {clock.format(columns['ds'][[at]])[0]}. "
        f"{columns['anomaly_reason'][at]}"
        for series, columns in scored.items()
        for number, at in enumerate(np.flatnonzero(columns["anomaly"]), 1)
    )
    rest = [f"For the other {alarms - _MOST_LISTED:,}, pass --reasons."] * (alarms > _MOST_LISTED)
    return "\n".join(
        [f"{counted(alarms, 'alarm')} in {counted(values, 'value')}.", *islice(lines, _MOST_LISTED), *rest]
    )
