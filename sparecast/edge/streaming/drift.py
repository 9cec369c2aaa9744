"""The Hoeffding drift test of TSMS (Jakobs and Saadallah), on a series' one-step errors.

The paper tests the mean of the values since the last drift. That fires on every trend and season, and reacts ever more
slowly, so this tests the errors, and weighs old ones less. Hoeffding's bound holds for any fixed weights.
"""

import math
from dataclasses import dataclass

FADING = 1 / 32  # the weight of the newest error
CONFIDENCE = 0.999
CAP = 3.0  # errors count up to this many usual ones, which gives them the bounded range that the test needs
BOUND = math.sqrt(FADING / (2 - FADING) * math.log(2 / (1 - CONFIDENCE)) / 2)
_LEARNING_STEPS = 64
_TYPICAL_LEVEL = 0.35  # about that of normal errors


@dataclass(slots=True)
class Drift:
    """The drift test of one series, after `count` errors.

    `usual` is the mean absolute error from validation. If it starts as 0, it is estimated from the first errors.
    `level` is the fading mean of the errors, each as a share of `CAP` usual ones. An alarm is raised when it exceeds
    `reference` by `BOUND`. `reference` starts at `baseline`, which allows for the swings on validation, and never falls
    below it. `recent` is the fading mean of the absolute error, in the series' units.
    """

    usual: float = 0.0
    baseline: float = _TYPICAL_LEVEL
    reference: float = _TYPICAL_LEVEL
    level: float = _TYPICAL_LEVEL
    recent: float = 0.0
    count: int = 0

    def update(self, error: float, value: float) -> bool:
        """Take in an absolute `error`, and say whether errors have risen beyond doubt since the last alarm."""
        self.count += 1
        self.recent += (error - self.recent) * (FADING if self.count * FADING > 1 else 1 / self.count)
        if not self.usual:
            if self.count >= _LEARNING_STEPS:
                self.usual = self.recent + 1e-300
            return False
        size = error / (CAP * self.usual + 1e-9 * abs(value))  # rounding error is not drift
        self.level += ((size if size < 1 else 1.0) - self.level) * FADING
        if self.level > self.reference + BOUND:
            self.reference = self.level
            return True
        if self.level < self.reference - BOUND:
            self.reference = max(self.level, self.baseline)
        return False
