"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _all_of(*options: Any) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading = _all_of(
    click.option("--time", multiple=True, metavar="COL", help="Time column. Repeat it for a time split over columns."),
    click.option("--id", multiple=True, metavar="COL", help="Column that names the series. Repeatable."),
    click.option("--value", multiple=True, metavar="COL", help="Column to forecast. Repeatable."),
    click.option("--freq", metavar="STEP", help="Step of the grid, such as 15min, 1h, 1d, B or 1mo."),
    click.option("--timezone", metavar="ZONE", help="The local clock, such as Europe/Berlin."),
    click.option(
        "--agg", metavar="RULE", help="For values that share a step: mean (default), sum, last, first, min, max."
    ),
    click.option("--na", multiple=True, metavar="TEXT", help="Another mark for a missing value. Repeatable."),
    click.option("--dayfirst/--monthfirst", default=None, show_default=False, help="How to read 03/04/2024."),
    click.option("--decimal", metavar="MARK", help='The decimal mark, "." or ",".'),
    click.option("--encoding", metavar="NAME", help="Encoding of a text file, such as cp1250."),
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook."),
    click.option("--covariates", multiple=True, metavar="FILE", help="A file of covariates, at any rate. Repeatable."),
    click.option("--empty-rows", metavar="RULE", help="With no time column, an empty row is: missing, skip."),
)

loading = _all_of(
    click.option("--deep-budget", type=float, help="Share of forecasts that may go deep, instead of the bundle's own."),
    click.option("--route", metavar="NAME", help="Force one route, such as linear or deep."),
)

covariates = _all_of(
    click.option("--past", multiple=True, metavar="COL", help="A covariate that is known up to now. Repeatable."),
    click.option("--future", multiple=True, metavar="COL", help="A covariate that is known ahead. Repeatable."),
)

task = _all_of(
    click.option("--horizon", default=1, help="Steps to forecast."),
    click.option("--lags", default="auto", metavar="auto|N", help="Past values that a forecast sees."),
    covariates,
    click.option("--covariate-lags", default=24, help="The most past values of a covariate that a forecast sees."),
    click.option("--deep-budget", default=0.1, help="Share of forecasts that may use the deep model."),
    click.option("--split", default="0.8,0.1,0.1", metavar="A,B,C", help="Shares for training, validation and test."),
    click.option("--seed", default=0, help="The same seed gives the same models."),
)

workers = _all_of(
    click.option("--jobs", type=int, help="Pieces of work to do at once.  [default: one a core]"),
    click.option("--cluster", metavar="ADDRESS", help="Do them on the Dask cluster with this scheduler."),
)

database = click.option("--database", multiple=True, metavar="FILE", help="Also learn from runs that `measure` wrote.")

_NETWORKS = "fcnn, cnn, deepar, nbeats, wavenet, mqrnn, transformer"
_COMBINERS = "stacking, ade, simple, simple-trim, wl, blast, aec, ewa, fixed-share, mlpol, ogd, ridge or best"

deep = click.option(
    "--deep", default="auto", metavar="NAME", help=f"The network: auto, {_NETWORKS}, none, or an ONNX file."
)

model = _all_of(
    click.option(
        "--method",
        default="aalf",
        metavar="NAME",
        help="aalf (cheap model, gate, network), student, deep, tsms or mixture.",
    ),
    task,
    deep,
    click.option("--weights", metavar="LIST", help="How auto picks, as for `recommend`.  [default: by RMSE]"),
    database,
    click.option(
        "--first", default="auto", metavar="NAME", help="The cheap model: linear, student, or auto by series."
    ),
    click.option("--teacher", default="deep", metavar="NAME", help=f"deep, or an ensemble combined by {_COMBINERS}."),
    click.option(
        "--teaching", default="in-sample", metavar="DATA", help="The teacher's forecasts: in-sample or prequential."
    ),
    click.option("--student", default="model-tree", metavar="KIND", help="model-tree, tree or linear."),
    click.option("--max-leaves", default=64, help="The most rules in a student's tree."),
    click.option("--committees", default=1, help="Trees whose formulas a student averages."),
    click.option("--selector", default="gate", metavar="NAME", help="gate, logistic, svm, forest or balanced-forest."),
    click.option("--chunk", type=int, help="tsms: values in which a best model is found.  [default: lags + 10]"),
    click.option("--shap-threshold", default=0.01, help="tsms: how far a lag must lower the loss to be in a region."),
    click.option("--shortest-run", default=3, help="tsms: the fewest lags in a region's member."),
    click.option("--max-regions", default=128, help="tsms: the most members that a series keeps."),
    click.option(
        "--drift-sigma", default=0.05, help="tsms: the chance in the drift test's bound. Higher fires more often."
    ),
    click.option(
        "--keep-pool", is_flag=True, help="tsms: store the models with no region too, for refresh to choose from."
    ),
    click.option("--experts", metavar="LIST", help="mixture: the experts.  [default: regression,boosting,forest,svr]"),
    click.option("--prune/--no-prune", default=True, help="mixture: drop the insignificant experts."),
)
