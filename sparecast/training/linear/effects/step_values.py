"""What a covariate's terms read at each step of a panel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Floats, Ints, true_runs
from sparecast.core.covariates import Covariate, Design
from sparecast.core.covariates.words import places
from sparecast.core.effects import CovariateTerm
from sparecast.data.dataset import Dataset
from sparecast.data.plans import Plan, align
from sparecast.training.panel import Panel


@dataclass(frozen=True)
class StepValues:
    """A covariate's filled `values` for all series, and where each step of the panel has its `own` among them.

    `sums` are the running sums of the values less the `usual` one. They start again for each series.
    """

    covariate: Covariate
    values: Floats
    own: Ints
    usual: float
    sums: Floats

    @classmethod
    def of(cls, dataset: Dataset, panel: Panel, covariate: Covariate, reach: int) -> Self:
        """For terms that read up to `reach` values to either side of a step's own.

        A hole takes the value before it, so that nothing looks ahead. A long one takes the median of training.
        """
        spaced = replace(covariate, older=2 * reach)  # its size is the gap between two series' values
        plans: list[Plan] = [(series, np.arange(series.known_length)) for series in dataset.series]
        alone = replace(dataset, covariates=[column for column in dataset.covariates if column.name == covariate.name])
        (aligned,) = align(Design((spaced,), panel.clock, 0), alone, plans)
        if covariate.words:
            return cls(covariate, places(aligned.values, covariate.words), aligned.ends, 0.0, np.empty(0))
        is_missing, trained = np.isnan(aligned.values), aligned.values[aligned.ends[panel.in_training()]]
        usual = 0.0 if np.isnan(trained).all() else float(np.nanquantile(trained, 0.5, method="lower"))
        values = aligned.values[np.maximum.accumulate(np.arange(len(is_missing)) * ~is_missing)]
        holes = true_runs(is_missing)
        long = holes[np.diff(holes)[:, 0] >= spaced.size]
        for start, end in long:
            values[start:end] = usual
        sums = np.concatenate([np.cumsum(part) for part in np.split(values - usual, long.sum(axis=1) // 2)])
        return cls(covariate, values, aligned.ends, usual, sums)

    def inputs(self, term: CovariateTerm, steps: Ints | slice) -> Floats:
        end = self.own[steps] + term.shift
        if term.span == 1:
            return self.values.take(end, mode="clip")
        return (
            self.usual + (self.sums.take(end, mode="clip") - self.sums.take(end - term.span, mode="clip")) / term.span
        )
