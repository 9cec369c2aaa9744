"""What every method is given to fit."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from sparecast.arrays import Bools, Floats
from sparecast.errors import listed
from sparecast.formulas.calendar import Calendar
from sparecast.training.features import choose_calendar, window_spread
from sparecast.training.linear import Autoregression, fit_autoregression
from sparecast.training.options import TrainOptions
from sparecast.training.panel import Panel, Windows
from sparecast.training.screening import KINDS

_TRAIN_ROWS, _VALIDATION_ROWS = 400_000, 100_000


class Progress(Protocol):
    def __call__(self, message: str, passing: bool = False) -> None:
        """A `passing` message only shows that work goes on, and may be skipped."""


@dataclass(frozen=True)
class Task:
    """Samples of the training and validation windows, and the linear model that all methods start from."""

    panel: Panel
    options: TrainOptions
    train: Windows
    validation: Windows
    linear: Autoregression
    calendar: Calendar
    spread: Floats
    progress: Progress

    @classmethod
    def of(cls, panel: Panel, lags: int, options: TrainOptions, progress: Progress) -> Self:
        train = panel.sample("train", lags, options.horizon, _TRAIN_ROWS, options.seed)
        validation = panel.sample("validation", lags, options.horizon, _VALIDATION_ROWS, options.seed)
        linear = fit_autoregression(panel, lags, options.horizon, options.seed)
        return cls(
            panel, options, train, validation, linear, choose_calendar(panel), window_spread(panel, train), progress
        )

    @property
    def lags(self) -> int:
        return self.train.history.shape[1]

    @property
    def learnt(self) -> Bools:
        """Which series [series + 1] gave the models something to learn. The others keep to the linear route."""
        return np.append(self.linear.windows > 0, False) & (self.spread > 2e-9 * self.panel.scale)

    def lively(self, windows: Windows) -> Windows:
        """The rows of the learnt series, if there are any. Flat series would swamp whatever is pooled over rows."""
        kept = self.learnt[windows.series]
        return windows[kept] if kept.any() and not kept.all() else windows

    def notes(self) -> list[str]:
        return [f"{KINDS[kind]}: {listed(ids, 20)}." for kind, ids in self.special().items()]

    def special(self) -> dict[str, list[str]]:
        """The ids of each kind of series that was treated specially."""
        short = [self.panel.ids[series] for series in np.flatnonzero(self.linear.windows == 0)]
        return {kind: ids for kind, ids in (self.panel.special | {"short": short}).items() if ids}

    @property
    def horizon(self) -> int:
        return self.options.horizon
