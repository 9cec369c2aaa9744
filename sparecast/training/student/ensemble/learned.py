"""Rules that learn from the members' out-of-sample forecasts."""

import numpy as np
from scipy.optimize import nnls
from sklearn.ensemble import RandomForestRegressor

from sparecast.core.arrays import Floats
from sparecast.training.student.ensemble.combiner import Combiner, MemberForecasts, share_among_best, softmax
from sparecast.training.student.ensemble.windowing import WL


class Best(Combiner):
    """The one member with the least out-of-sample error."""

    needs_offline_fit = True

    def fit_offline(self, held_out: MemberForecasts, seed: int) -> None:
        self.fixed = share_among_best(((held_out.forecasts - held_out.truth[:, None]) ** 2).mean(axis=(0, 2)), 1)

    def weights(self, hint: Floats) -> Floats:
        return self.fixed


class Stacking(Best):
    """A regression of the truth on the members' forecasts (Wolpert), with no negative weight (Breiman)."""

    def fit_offline(self, held_out: MemberForecasts, seed: int) -> None:
        design = held_out.forecasts.transpose(0, 2, 1).reshape(-1, self.members)
        self.fixed = nnls(design, held_out.truth.ravel(), maxiter=100 * self.members)[0]


class ADE(WL):
    """The arbitrated dynamic ensemble (Cerqueira and others): a forest predicts each member's error from the features.

    The better half of the recent window votes, the more the smaller its predicted error. The original's further
    discount for correlated members is left out.
    """

    needs_offline_fit = True

    def fit_offline(self, held_out: MemberForecasts, seed: int) -> None:
        errors = np.abs(held_out.forecasts - held_out.truth[:, None]).mean(axis=2)
        sample = min(len(errors), 4000)
        self.arbiter = RandomForestRegressor(
            50, min_samples_leaf=5, max_features=0.33, max_samples=sample, random_state=seed
        )
        self.arbiter.fit(held_out.features, errors)

    def hints(self, features: Floats) -> Floats:
        return self.arbiter.predict(features)

    def weights(self, hint: Floats) -> Floats:
        committee = share_among_best(self.recent.sum(axis=0), (self.members + 1) // 2) > 0
        return softmax(np.where(committee, -(hint - hint.min()) / (np.ptp(hint[committee]) + 1e-30), -np.inf))
