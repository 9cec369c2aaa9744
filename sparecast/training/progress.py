"""How training says how far it has come."""

from enum import Enum
from typing import Protocol


class Stage(Enum):
    """The stages of training, each with about the share of the time that has passed when it begins."""

    LAGS = 0.01
    LINEAR = 0.06
    MODELS = 0.12
    STUDENT = 0.58
    GATE = 0.66
    SCORING = 0.72
    REFIT = 0.8
    EXPORT = 0.94


class Progress(Protocol):
    def __call__(self, message: str, passing: bool = False, stage: Stage | None = None) -> None:
        """A `passing` message only shows that work goes on, and may be skipped. A message may begin a `stage`."""


def silent(message: str, passing: bool = False, stage: Stage | None = None) -> None:
    pass
