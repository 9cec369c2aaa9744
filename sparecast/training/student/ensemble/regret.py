"""Online rules with a bound on their regret (Cesa-Bianchi and Lugosi). Each tunes its own learning rate."""

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.training.student.ensemble.combiner import Combiner, losses, softmax


class EWA(Combiner):
    """The exponentially weighted average, at the rate of AdaHedge (de Rooij and others)."""

    def start(self) -> None:
        self.total, self.gap = np.zeros(self.members), 1e-30

    @property
    def rate(self) -> float:
        return float(np.log(self.members + 1e-9) / self.gap)

    def weights(self, hint: Floats) -> Floats:
        return softmax(-self.rate * (self.total - self.total.min()))

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        loss = losses(forecasts, truth)
        self.widen_gap(loss, weights)
        self.total += loss

    def widen_gap(self, loss: Floats, weights: Floats) -> None:
        """The rate falls by as much as the weighted loss exceeded the mix loss."""
        weights, loss = weights[weights > 0], loss[weights > 0]
        mixed = loss.min() - np.log(weights @ np.exp(-self.rate * (loss - loss.min()))) / self.rate
        self.gap += max(float(weights @ loss - mixed), 0.0)


class FixedShare(EWA):
    """Exponential weights that hand a fixed share back to all, so that a member can recover (Herbster and Warmuth)."""

    share = 0.01

    def start(self) -> None:
        super().start()
        self.current: Floats = self.even

    def weights(self, hint: Floats) -> Floats:
        return self.current

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        loss = losses(forecasts, truth)
        self.widen_gap(loss, weights)
        updated = softmax(np.log(self.current) - self.rate * (loss - loss.min()))
        self.current = (1 - self.share) * updated + self.share * self.even


class MLpol(Combiner):
    """Polynomial weights with a rate for each member, on the loss's gradient (Gaillard, Stoltz and van Erven)."""

    def start(self) -> None:
        self.regret, self.squares, self.largest = np.zeros(self.members), np.zeros(self.members), 1e-30

    def weights(self, hint: Floats) -> Floats:
        weights = np.maximum(self.regret, 0) / (self.largest + self.squares)
        return weights / weights.sum() if weights.any() else self.even

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        gradient = _gradient(forecasts, truth, weights)
        regret = weights @ gradient - gradient
        self.regret += regret
        self.squares += regret**2
        self.largest = max(self.largest, float((regret**2).max()))


class OGD(Combiner):
    """Online gradient descent, projected back onto weights that sum to one (Zinkevich)."""

    def start(self) -> None:
        self.current: Floats = self.even
        self.squares = 1e-30

    def weights(self, hint: Floats) -> Floats:
        return self.current

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        gradient = _gradient(forecasts, truth, weights)
        gradient -= gradient.mean()  # the part along the simplex
        self.squares += float(gradient @ gradient)
        moved = self.current - gradient / np.sqrt(self.squares)
        shifts = (np.cumsum(np.sort(moved)[::-1]) - 1) / np.arange(1, self.members + 1)
        self.current = np.maximum(moved - shifts.max(), 0)


class Ridge(Combiner):
    """Ridge regression on all rows so far, drawn toward the mean. Its weights may be negative or not sum to one."""

    penalty = 1.0

    def start(self) -> None:
        self.gram, self.moments = self.penalty * np.eye(self.members), self.penalty * self.even

    def weights(self, hint: Floats) -> Floats:
        return np.linalg.solve(self.gram, self.moments)

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        self.gram += forecasts @ forecasts.T
        self.moments += forecasts @ truth


def _gradient(forecasts: Floats, truth: Floats, weights: Floats) -> Floats:
    return 2 * forecasts @ (weights @ forecasts - truth) / len(truth)
