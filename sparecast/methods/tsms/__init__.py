"""TSMS (Jakobs and Saadallah): a pool of trees for each series, selected by regions of competence."""

from sparecast.methods.method import Method, deferred
from sparecast.methods.tsms.options import TsmsOptions

TSMS = Method(
    name="tsms",
    summary="trees chosen by the window's shape",
    options=TsmsOptions,
    fit=deferred(f"{__name__}.fit:fit_tsms"),
    graph=deferred(f"{__name__}.graph:selection_outputs"),
    refresh=deferred(f"{__name__}.refresh:add_regions"),
    adaptive_replay=deferred(f"{__name__}.backtest:adaptive_replay"),
    cut=deferred(f"{__name__}.cut:cut_pools"),
    plots=deferred(f"{__name__}.plots:report_plots"),
    explanation_lines=deferred(f"{__name__}.explanation:region_lines"),
    explanation_panels=deferred(f"{__name__}.plots:explanation_panels"),
)
