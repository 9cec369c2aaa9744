"""AALF, Almost Always Linear Forecasting (Jakobs and Liebig).

Its student and its network are also methods by themselves. All three fit a `Cascade`, so they share one graph and one
explainer.
"""

from dataclasses import replace

from sparecast.methods.aalf.options import AalfOptions, NetworkAloneOptions, StudentOptions
from sparecast.methods.method import Method, deferred

AALF = Method(
    name="aalf",
    summary="a cheap model first, and a network where a gate chooses it",
    options=AalfOptions,
    fit=deferred(f"{__name__}.fit:fit_aalf"),
    graph=deferred(f"{__name__}.graph:cascade_outputs"),
    kernel=deferred(f"{__name__}.kernel:kernel_arrays"),
    refit=deferred(f"{__name__}.refit:refit_cascade"),
    lighter=deferred(f"{__name__}.alternatives:lighter_than_aalf"),
    simpler=deferred(f"{__name__}.alternatives:simpler_models"),
    refresh=deferred(f"{__name__}.refresh:recalibrate_gate"),
)
STUDENT_ALONE = replace(
    AALF,
    name="student",
    summary="rules alone",
    options=StudentOptions,
    fit=deferred(f"{__name__}.distil:fit_student"),
    lighter=None,
    refresh=None,
)
NETWORK_ALONE = replace(
    AALF,
    name="deep",
    summary="the network alone",
    options=NetworkAloneOptions,
    fit=deferred(f"{__name__}.network_alone:fit_network_alone"),
    lighter=deferred(f"{__name__}.alternatives:with_lighter_network"),
    refresh=None,
)
