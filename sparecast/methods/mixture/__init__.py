"""A pruned mixture of heterogeneous experts (Neychev, Motrenko, Gaussier and Strijov)."""

from sparecast.methods.method import Method, deferred
from sparecast.methods.mixture.options import MixtureOptions

MIXTURE = Method(
    name="mixture",
    summary="a pruned mixture of experts",
    options=MixtureOptions,
    fit=deferred(f"{__name__}.fit:fit_mixture"),
    graph=deferred(f"{__name__}.graph:mixture_outputs"),
    plots=deferred(f"{__name__}.plots:report_plots"),
    explanation_panels=deferred(f"{__name__}.plots:explanation_panels"),
)
