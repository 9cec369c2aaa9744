"""Inputs other than a series' own past, each at its own rate. Every stage aligns them here."""

from sparecast.covariates.aligned import Aligned, Track, side_by_side
from sparecast.covariates.design import FLAGS, FUTURE, PAST, Covariate, Design
from sparecast.covariates.periods import Periods

__all__ = ["FLAGS", "FUTURE", "PAST", "Aligned", "Covariate", "Design", "Periods", "Track", "side_by_side"]
