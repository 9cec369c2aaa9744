"""The interface of a combination rule, and the loop that keeps it from seeing ahead."""

from dataclasses import dataclass, fields

import numpy as np

from sparecast.core.arrays import Floats, Ints

WINDOW = 50  # the paper's span of recent rows


@dataclass(frozen=True)
class MemberForecasts:
    """Rows in time order within each `series` [n]: their `features` [n, k], the members' `forecasts`
    [n, members, horizon], and the `truth` [n, horizon]."""

    features: Floats
    forecasts: Floats
    truth: Floats
    series: Ints

    def followed_by(self, later: "MemberForecasts") -> "MemberForecasts":
        return MemberForecasts(
            *(np.concatenate([getattr(self, field.name), getattr(later, field.name)]) for field in fields(self))
        )


class Combiner:
    """Weighs the members for one row at a time. A rule overrides what it needs; left alone it takes the mean."""

    needs_offline_fit = False  # whether it needs `fit_offline` first

    def __init__(self, members: int) -> None:
        self.members = members
        self.even = np.full(members, 1 / members)
        self.start()

    def fit_offline(self, held_out: MemberForecasts, seed: int) -> None:
        """Learn from forecasts that the members made out of sample."""

    def hints(self, features: Floats) -> Floats:
        """What the features say about each member [n, members], for all rows at once."""
        return np.zeros((len(features), self.members))

    def start(self) -> None:
        """Forget the series so far."""

    def weights(self, hint: Floats) -> Floats:
        return self.even

    def update(self, forecasts: Floats, truth: Floats, weights: Floats) -> None:
        """Learn the `truth` [horizon] of a row, for which `forecasts` [members, horizon] were given `weights`."""


def combine(combiner: Combiner, member_forecasts: MemberForecasts) -> Floats:
    """The combined forecast [n, horizon]."""
    return np.einsum("nm,nmh->nh", weigh(combiner, member_forecasts), member_forecasts.forecasts)


def weigh(combiner: Combiner, member_forecasts: MemberForecasts) -> Floats:
    """The members' weights [n, members]. A row's truth is revealed only when its whole horizon has passed."""
    rows, _, horizon = member_forecasts.forecasts.shape
    hints = combiner.hints(member_forecasts.features)
    weights = np.empty((rows, combiner.members))
    known = ~np.isnan(member_forecasts.truth.sum(axis=1))
    first = 0
    for row in range(rows):
        if row == 0 or member_forecasts.series[row] != member_forecasts.series[first]:
            first = row
            combiner.start()
        if (past := row - horizon) >= first and known[past]:
            combiner.update(member_forecasts.forecasts[past], member_forecasts.truth[past], weights[past])
        weights[row] = combiner.weights(hints[row])
    return weights


def losses(forecasts: Floats, truth: Floats) -> Floats:
    """Each member's squared error [members] on one row."""
    return ((forecasts - truth) ** 2).sum(axis=1) / len(truth)


def softmax(logits: Floats) -> Floats:
    weights = np.exp(logits - logits.max())
    return weights / weights.sum()


def share_among_best(loss: Floats, count: int) -> Floats:
    """Even weights on the `count` members with the least loss, and on those that tie with them."""
    best = loss <= np.partition(loss, count - 1)[count - 1]
    return best / best.sum()
