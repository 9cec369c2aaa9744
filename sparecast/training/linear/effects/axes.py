"""Where the points of a covariate's curve lie."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.effects import CovariateTerm
from sparecast.training.linear.effects.candidates import Candidates
from sparecast.training.panel import Panel

_TAIL = 0.002  # of a covariate's values, which lie beyond each end of its curve


class Axis:
    """Where a curve's points lie for each series, and for an unseen one: the `least` value and the points in a unit.

    A covariate such as a price has its own range in each series. It then tells nothing of an unseen one.
    """

    def __init__(self, term: CovariateTerm, candidates: Candidates, panel: Panel) -> None:
        steps = np.flatnonzero(panel.in_training())
        inputs, series = candidates.values[term.name].inputs(term, steps), panel.series_at(steps)
        ends = np.tile(_range(inputs), (len(panel) + 1, 1))
        counts = np.bincount(series, None, len(panel))
        means = np.bincount(series, inputs, len(panel)) / counts
        self.is_own = term.points > 2 and np.var(means[series]) > 0.8 * np.var(inputs) > 0
        if self.is_own:
            ends[:-1] = [_range(own) for own in np.split(inputs, np.cumsum(counts)[:-1])]
        self.least, width = ends[:, 0], ends[:, 1] - ends[:, 0]
        self.density = (term.points - 1) / np.where(width > 1e-9 * np.abs(self.least), width, np.inf)
        self.usual = float(np.quantile((inputs - self.least[series]) * self.density[series], 0.5, method="lower"))


def _range(inputs: Floats) -> Floats:
    ends = np.quantile(inputs, [_TAIL, 1 - _TAIL], method="nearest")
    return ends if ends[1] > ends[0] else np.array([inputs.min(), inputs.max()])
