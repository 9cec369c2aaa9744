"""Inputs other than a series' own past, each at its own rate. Every stage aligns them here."""

from sparecast.core.covariates.aligned import Aligned, Track, side_by_side
from sparecast.core.covariates.design import FLAGS, FUTURE, PAST, Covariate, Design
from sparecast.core.covariates.periods import Periods
from sparecast.core.covariates.static import Static

__all__ = ["FLAGS", "FUTURE", "PAST", "Aligned", "Covariate", "Design", "Periods", "Static", "Track", "side_by_side"]
