"""Runs a graph on training's windows."""

import numpy as np

from sparecast.core.contract import NEUTRAL_CREDIT, Answer, Policy, Runner
from sparecast.training.panel import Windows


def stateless(runtime: Runner, windows: Windows, policy: Policy) -> Answer:
    """A stateless call for each window, as `Forecaster.forecast` makes: no credit carries over between rows."""
    credit = np.full(len(windows), NEUTRAL_CREDIT)
    return runtime.run(windows.history, windows.series, windows.time, credit, policy, windows.covariates)
