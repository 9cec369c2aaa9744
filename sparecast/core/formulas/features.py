"""The few numbers that the student and the gate see. All are known before the deep model runs.

Their order is defined here alone, by `Terms` and `FeatureColumns`. Training, the graph and explanations go by those
names.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.formulas.calendar import Calendar
from sparecast.core.formulas.scaler import CovariateScaler

# The names of the columns that are not measured from the window.
LEVEL, CONSTANT, TRAIT = "mean - usual level", "1", "trait"


Part = TypeVar("Part")


class Terms(NamedTuple, Generic[Part]):
    """What the projection takes, in order: the window's values at `positions`, its mean, least and greatest value, the
    linear forecast's steps, and the series' own terms."""

    lags: Part
    mean: Part
    least: Part
    most: Part
    linear: Part
    series_terms: Part


class FeatureColumns(NamedTuple, Generic[Part]):
    """The features, in order: those that the projection gives, the picked covariates, and the calendar's waves."""

    projected: Part
    covariates: Part
    calendar: Part


def split_terms(table: Floats, lags: int, series_terms: int) -> Terms[Floats]:
    """The rows of `table` [terms, ...] that belong to each kind of term."""
    sizes = term_sizes(lags, len(table) - sum(term_sizes(lags, 0, series_terms)), series_terms)
    return Terms(*np.split(table, np.cumsum(sizes)[:-1]))


def term_sizes(lags: int, horizon: int, series_terms: int) -> Terms[int]:
    return Terms(lags=lags, mean=1, least=1, most=1, linear=horizon, series_terms=series_terms)


@dataclass(frozen=True)
class Features:
    """The `FeatureColumns` are `Terms` @ `projection` / `unit`, the scaled covariates at `picks`, and the calendar.

    `series_terms` is [series + 1, t], and `unit` [series + 1] is each series' usual spread. `names` describe the
    columns of `projection` and the picks. With `measures_unseen`, a series that training never saw takes each window's
    own mean and spread as its usual ones, so that the gate can score it.
    """

    names: tuple[str, ...]
    positions: Ints
    projection: Floats
    series_terms: Floats
    unit: Floats
    calendar: Calendar
    scaler: CovariateScaler
    picks: Ints
    measures_unseen: bool = False

    def __len__(self) -> int:
        return len(self.names) + len(self.calendar)

    @cached_property
    def columns(self) -> FeatureColumns[slice]:
        """Where each kind of feature lies in a row."""
        sizes = FeatureColumns(
            projected=self.projection.shape[1], covariates=len(self.picks), calendar=len(self.calendar)
        )
        return FeatureColumns(*(slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))))

    def by_term(self, table: Floats) -> Terms[Floats]:
        """Split `table` by kind of term. It has a row for each term, as `projection` has."""
        return split_terms(table, len(self.positions), self.series_terms.shape[1])

    def __call__(self, history: Floats, series: Ints, time: Floats, linear: Floats, covariates: Floats) -> Floats:
        """[n, features]"""
        series_terms, unit = self.series_terms[series], self.unit[series]
        if self.measures_unseen:
            unseen = series == len(self.unit) - 1
            spread = (history - history[:, -1:]).std(axis=1)
            series_terms[unseen, 0] = history[unseen].mean(axis=1)
            unit = np.where(unseen & (spread > 0), spread, unit)
        terms = Terms(
            lags=history[:, self.positions],
            mean=history.mean(axis=1),
            least=history.min(axis=1),
            most=history.max(axis=1),
            linear=linear,
            series_terms=series_terms,
        )
        columns = FeatureColumns(
            projected=np.column_stack(terms) @ self.projection / unit[:, None],
            covariates=self.scaler(covariates, series)[:, self.picks],
            calendar=self.calendar.features(time),
        )
        return np.hstack(columns)
