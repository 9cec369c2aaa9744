"""Rows to forecast: as they come, and as a model takes them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.windows import WindowRule

Selection = Ints | Bools | slice


class RawRows(NamedTuple):
    """`history` [n, context] is oldest first, with NaN for the holes and for the steps before a series began. It may be
    the caller's own array, and is never changed. `series` [n] and `time` [n] are as the graph takes them, and
    `covariates` [n, full width] are the rows of the design matrix."""

    history: Floats
    series: Ints
    time: Floats
    covariates: Floats

    @classmethod
    def one(cls, history: Floats, series: int, time: float, covariates: Floats | None) -> Self:
        return cls(
            history[None],
            np.array([series]),
            np.array([time]),
            np.empty((1, 0)) if covariates is None else covariates[None],
        )


class Repaired(NamedTuple):
    """The `windows` [n, lags] that a model takes. For each: how many values are padding, how many were `filled` in all,
    and how many faults were `repaired`: a meter's resets and drop-outs, spikes, and a shift of level."""

    windows: Floats
    n_padded: Ints
    filled: Ints
    repaired: Ints


@dataclass(frozen=True)
class Contexts:
    """Each row's long history, as where its series `starts` in `values` and where the row `ends`.

    Training has hundreds of thousands of rows, so a context is cut only when a deep model reads it. `covariates`
    [n, full width - width] are the long windows that go with them.
    """

    values: Floats
    starts: Ints
    ends: Ints
    covariates: Floats

    @classmethod
    def of(cls, table: Floats, covariates: Floats | None = None) -> Self:
        """From a table [n, length]."""
        starts = np.arange(len(table)) * table.shape[1]
        return cls(
            table.ravel(), starts, starts + table.shape[1] - 1, table[:, :0] if covariates is None else covariates
        )

    def __getitem__(self, rows: Selection) -> "Contexts":
        return Contexts(self.values, self.starts[rows], self.ends[rows], self.covariates[rows])

    def cut(self, length: int) -> Floats:
        return WindowRule(length).cut(self.values, self.ends, self.starts)


@dataclass(frozen=True)
class Rows:
    """`history` [n, lags] is repaired and filled, and `n_padded` [n] counts the padded values at its start.

    The others are as in `RawRows`. There are `contexts` only if a deep model reads them. `effect` [n, lags + horizon]
    is that of the calendar and the covariates, if it has been worked out already.
    """

    history: Floats
    series: Ints
    time: Floats
    covariates: Floats
    n_padded: Ints
    contexts: Contexts | None = field(default=None, kw_only=True)
    effect: Floats | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items() if column is not None})

    def by_series(self) -> Iterator[tuple[int, Ints]]:
        """Each series that has rows, and their numbers."""
        order = np.argsort(self.series, kind="stable")
        present, starts = np.unique(self.series[order], return_index=True)
        return zip(present.tolist(), np.split(order, starts[1:]), strict=False)

    def context(self, length: int) -> Floats:
        """The newest values [n, length], with NaN for the holes, for the faults, and before a series began."""
        assert self.contexts
        return self.contexts.cut(length)

    def filled_context(self, length: int, season: int) -> Floats:
        """As `context`, for a model that takes no NaN. It ends with the window that the cheap routes read."""
        lags = self.history.shape[1]
        if length <= lags:
            return self.history[:, -length:]
        context = np.hstack([self.context(length)[:, :-lags], self.history])
        WindowRule(length, season).fill(context)
        return context

    def with_history(self, history: Floats, n_padded: Ints, length: int) -> Self:
        """The same rows with other windows. Their contexts, of this `length`, end with those."""
        if self.contexts is None:
            return replace(self, history=history, n_padded=n_padded)
        context = np.hstack([self.context(length)[:, : -history.shape[1]], history])
        first_known = np.where(n_padded > 0, context.shape[1] - history.shape[1] + n_padded, 0)
        context[np.arange(context.shape[1]) < first_known[:, None]] = np.nan
        return replace(
            self, history=history, n_padded=n_padded, contexts=Contexts.of(context, self.contexts.covariates)
        )
