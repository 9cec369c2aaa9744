"""Where each series of a data file is forecast from, and the notes on those forecasts."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.errors import listed
from sparecast.core.rows import Rows
from sparecast.data.dataset import Dataset, Series
from sparecast.data.ends import ends_of
from sparecast.data.for_bundle import read_for as read_for  # the commands reach it here
from sparecast.edge.planning.rolling import Origins

Note = Callable[[str], None]


@dataclass(frozen=True)
class Latest:
    """The `origins` that the `series` are forecast from, which are at the positions `ends`."""

    series: list[Series]
    ends: list[int]
    origins: Origins

    @property
    def ids(self) -> list[str]:
        return [series.id for series in self.series]

    @property
    def histories(self) -> list[Floats]:
        return [series.values[: end + 1] for series, end in zip(self.series, self.ends, strict=True)]


def log_note(text: str) -> None:
    """How a note reaches a Python caller."""
    from sparecast.workflows.keywords import with_keywords

    logging.getLogger("sparecast").warning("%s", with_keywords(text))


def latest_rows(bundle: Bundle, dataset: Dataset, note: Note, cutoff: Any = None, horizon: int | None = None) -> Latest:
    """As `ends_of` finds them."""
    ends = ends_of(bundle, dataset, note, cutoff, horizon)
    origins = Origins(ends.raw, ends.ticks, ends.design)
    if ends.design.width and origins.horizon < bundle.horizon:
        from sparecast.evaluation.replay import with_later_covariates

        plans = [(series, np.array([end])) for series, end in zip(ends.series, ends.positions, strict=True)]
        origins = with_later_covariates(bundle, dataset, plans, origins)
    return Latest(ends.series, ends.positions, origins)


def note_repairs(bundle: Bundle, latest: Latest, rows: Rows, repaired: Ints, note: Note) -> None:
    if faulty := [latest.series[row].id for row in np.flatnonzero(repaired)]:
        note(
            "Repaired a meter's reset or drop-out, a spike, a dip or a shift of level in the last "
            f"{bundle.lags} values of {listed(faulty)}. To take them as they are, "
            f"{'train with' if bundle.manifest.is_trained else 'pass'} --keep meters,spikes,shifts."
        )
    if low := [latest.series[row].id for row in np.flatnonzero(_ends_far_too_low(bundle, rows))]:
        note(
            f"The last value of {listed(low)} is far below the usual, and is taken as it is. If its period is not over "
            "yet, leave that row out."
        )


def note_failures(latest: Latest, failed: Bools | None, note: Note) -> None:
    if failed is not None and failed.any():
        note(f"The deep model gave no forecast for {listed(latest.series[row].id for row in np.flatnonzero(failed))}.")


def _ends_far_too_low(bundle: Bundle, rows: Rows) -> Bools:
    """Whether the newest value is under two thirds of all the others, and an outlier among them."""
    windows = rows.history
    is_low = (
        (windows[:, -1] > 0) & (1.5 * windows[:, -1] < windows[:, :-1].min(axis=1, initial=np.inf)) & (bundle.lags > 3)
    )
    others = windows[is_low, :-1]
    is_low[is_low] = others.min(axis=1, initial=np.inf) - windows[is_low, -1] > 2 * np.abs(np.diff(others)).max(
        axis=1, initial=0
    )
    return is_low
