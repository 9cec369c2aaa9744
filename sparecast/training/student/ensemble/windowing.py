"""Rules that go by past errors."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.training.student.ensemble.combiner import WINDOW, Combiner, losses, share_among_best, softmax


class Simple(Combiner):
    """The mean."""


class SimpleTrim(Combiner):
    """The mean of the half that has done best so far."""

    def start(self) -> None:
        self.total = np.zeros(self.members)

    def weights(self, hint: Floats) -> Floats:
        return share_among_best(self.total, (self.members + 1) // 2)

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        self.total += losses(forecasts, truth)


class WL(Combiner):
    """Weights inverse to the loss in a window of recent rows (Newbold and Granger)."""

    def start(self) -> None:
        self.recent, self.seen = np.zeros((WINDOW, self.members)), 0

    def weights(self, hint: Floats) -> Floats:
        inverse = 1 / (self.recent.sum(axis=0) + 1e-30)
        return inverse / inverse.sum()

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        self.recent[self.seen % WINDOW] = losses(forecasts, truth)
        self.seen += 1


class BLAST(WL):
    """The one member that did best in the window (van Rijn and others)."""

    def weights(self, hint: Floats) -> Floats:
        return share_among_best(self.recent.sum(axis=0), 1)


class AEC(Combiner):
    """Adaptive exponential combination (Sánchez): each member's normal likelihood, with old rows fading."""

    forgetting = 1 - 1 / WINDOW

    def start(self) -> None:
        self.evidence, self.squares, self.mass = np.zeros(self.members), np.zeros(self.members), 0.0

    def weights(self, hint: Floats) -> Floats:
        return softmax(self.evidence)

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        loss = losses(forecasts, truth)
        self.squares, self.mass = self.forgetting * self.squares + loss, self.forgetting * self.mass + 1
        variance = self.squares / self.mass + 1e-30
        self.evidence = self.forgetting * self.evidence - (np.log(variance) + loss / variance) / 2
