"""Adds up a backtest's errors as its rows go by: in all, by step, by series and by cutoff."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.data.dataset import Series
from sparecast.edge.untrained import window_of
from sparecast.evaluation.seasonal_naive import seasonal_naive

Figures = dict[str, NDArray[Any]]  # columns of one length


class Tally:
    """`season` is that of the seasonal naive forecast that is scored beside the model."""

    def __init__(self, bundle: Bundle, levels: tuple[float, ...]) -> None:
        self.clock, self.levels, self.forecasts = bundle.clock, levels, 0
        self.season = window_of(bundle.clock, bundle.rule.season)[1]
        self._steps: Floats | float = 0.0
        self._series: dict[str, Floats] = {}
        self._cutoffs: dict[int, Floats] = {}

    def add(self, series: Series, cutoffs: Ints, truth: Floats, tables: Mapping[str, NDArray[Any]]) -> None:
        """`truth` and the `tables`, which are named as a backtest's columns, are [cutoffs, horizon]."""
        errors = tables["forecast"] - truth
        naive = seasonal_naive(series.values[: cutoffs[-1] + 1], cutoffs, truth.shape[1], self.season)
        inside = ((tables[f"lo-{level:g}"] <= truth) & (truth <= tables[f"hi-{level:g}"]) for level in self.levels)
        cells = np.stack([np.ones_like(truth), np.abs(errors), errors**2, errors, np.abs(naive - truth), *inside], -1)
        cells[np.isnan(truth)] = 0
        self.forecasts += len(cutoffs)
        self._steps = self._steps + cells.sum(axis=0)
        self._series[series.id] = self._series.get(series.id, 0.0) + cells.sum(axis=(0, 1))
        for tick, sums in zip(series.grid.ticks(cutoffs).tolist(), cells.sum(axis=1), strict=True):
            self._cutoffs[tick] = self._cutoffs.get(tick, 0.0) + sums

    def overall(self) -> dict[str, float]:
        return {name: column.item() for name, column in self._figures(np.sum(self._steps, axis=0)[None]).items()}

    def by_step(self) -> Figures:
        sums = np.asarray(self._steps)
        return self._figures(sums, step=np.arange(1, len(sums) + 1))

    def by_series(self) -> Figures:
        return self._figures(np.array(list(self._series.values())), unique_id=np.array(list(self._series), object))

    def by_cutoff(self) -> Figures:
        ticks = sorted(self._cutoffs)
        return self._figures(np.array([self._cutoffs[tick] for tick in ticks]), cutoff=np.array(ticks))

    def _figures(self, sums: Floats, **labels: NDArray[Any]) -> Figures:
        """With a row for each label that has a known value. The bias is the forecast less the truth."""
        counts = sums[:, 0]
        kept = (counts > 0) | (not labels)
        mae, squared, bias, naive, *inside = (sums[kept, 1:] / np.where(counts > 0, counts, np.nan)[kept, None]).T
        figures = {"rows": counts[kept].astype(np.int64), "mae": mae, "rmse": np.sqrt(squared), "bias": bias}
        figures |= {f"coverage-{level:g}": share for level, share in zip(self.levels, inside, strict=True)}
        figures |= {"naive_mae": naive, "relative_mae": mae / np.where(naive > 0, naive, np.nan)}
        return {name: column[kept] for name, column in labels.items()} | figures
