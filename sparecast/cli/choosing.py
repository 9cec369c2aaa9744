"""`recommend`, `measure` and `compare`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparecast.cli import options
from sparecast.core import extras
from sparecast.core.errors import check_choice, counted

if TYPE_CHECKING:
    from sparecast.core.options import Option

_TASK = ("horizon", "lags", "covariate_lags", "deep_budget", "split", "seed")
_WORKERS = ("jobs", "cluster")
_BASELINES = "published-aalf, ade, dets, knn-roc, oms-roc, last-value, window-mean, ets, arima"


@options.command(lambda: options.training(*_TASK, *_WORKERS, "database"))
@click.argument("data")
@click.option(
    "--weights", default="performance=2,complexity=1,resources=1", metavar="LIST", help="What matters to you."
)
@click.option("--try", "tries", default=0, metavar="K", help="Train and measure the top K.")
@click.option("--deep", metavar="NAME", help="Also measure this pretrained model, such as pretrained:chronos-2.")
@click.option("--model", metavar="NAME", help="Show this candidate's estimates, instead of the first's.")
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw the estimates, as .png, .svg or .pdf."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def recommend(data: str, tries: int, model: str | None, plot: Path | None, as_json: bool, **keywords: Any) -> None:
    """Rank the models for DATA by error, complexity and resources, without training a network."""
    extras.require("train", "Recommending")
    from sparecast.report.recommendation import recommendation_text
    from sparecast.training.xpcr.candidates import load_estimator
    from sparecast.workflows import recommend as workflow
    from sparecast.workflows.progress import ProgressLines

    if plot:
        from sparecast.report.drawing import check_plot_path

        check_plot_path(plot)
    if model is not None:
        check_choice("--model", model, load_estimator(()).runs.candidates)
    recommendation = workflow.recommend(data, tries, keywords, ProgressLines())
    model = model if any(standing["model"] == model for standing in recommendation["ranking"]) else None
    click.echo(
        json.dumps(recommendation, indent=1, allow_nan=False)
        if as_json
        else recommendation_text(recommendation, model, _train_arguments(data))
    )
    if plot:
        from sparecast.report.recommendation_plot import plot_recommendation

        plot_recommendation(recommendation, model, plot)


def _train_arguments(data: str) -> list[str]:
    """The arguments of this command that `sparecast train` must repeat: how to read and split the data."""
    context, words = click.get_current_context(), [data]
    for option in context.command.get_params(context):
        name = option.name or ""
        not_for_training = name in (
            "data",
            "weights",
            "tries",
            "deep",
            "model",
            "plot",
            "as_json",
            "database",
            "jobs",
            "cluster",
        )
        if not_for_training or context.get_parameter_source(name) is not click.core.ParameterSource.COMMANDLINE:
            continue
        value = context.params[name]
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
        else:
            words += [f"{option.opts[0]}={argument}" for argument in (value if option.multiple else [value])]
    return words


@options.command(lambda: options.training(*_WORKERS, with_roles=False))
@click.argument("data", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), metavar="FILE", help="The CSV to add to."
)
@click.option("--subsamples", default=0, help="Also measure this many ever smaller parts of each file.")
@click.option("--horizon", default=[1], multiple=True, help="If repeated, the whole and the subsamples take turns.")
def measure(data: tuple[str, ...], output: Path, subsamples: int, horizon: tuple[int, ...], **keywords: Any) -> None:
    """Train and measure every candidate on each DATA, for `recommend --database`. Run it again to resume."""
    extras.require("train", "Measuring")
    from sparecast.workflows import measure as workflow
    from sparecast.workflows.progress import ProgressLines

    added = workflow.measure(list(data), output.expanduser(), subsamples, list(horizon), keywords, ProgressLines())
    click.echo(f"Added {counted(added, 'data set')} to {output}")


def _compare_options() -> list["Option"]:
    from sparecast.core.options import COMMON, Option
    from sparecast.methods.table import METHODS

    names = f"Some of linear, {', '.join(METHODS)}, {_BASELINES}, or pretrained:chronos-2."
    names += " aalf@0.5 or published-aalf@0.5 runs at that deep budget."
    methods = Option("methods", None, names, COMMON, metavar="LIST", default_text="all")
    return [methods, *options.training(*_TASK, *_WORKERS, "deep", "first")]


@options.command(_compare_options)
@click.argument("data")
@click.option("--max-series", default=50, help="Compare on at most this many series, at random.")
@click.option("--f1/--no-f1", default=True, help="Add the AALF paper's table of selectors.")
@click.option(
    "--plot", type=click.Path(path_type=Path), metavar="FILE", help="Draw the diagram, as .png, .svg or .pdf."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def compare(
    data: str, methods: str | None, max_series: int, f1: bool, plot: Path | None, as_json: bool, **keywords: Any
) -> None:
    """Run the methods and the papers' baselines on one split of DATA, and test which differ."""
    extras.require("train", "Comparing")
    from sparecast.report.comparison import comparison_text, plot_comparison
    from sparecast.report.drawing import check_plot_path
    from sparecast.workflows import assess
    from sparecast.workflows.progress import ProgressLines

    if plot:
        check_plot_path(plot)
    comparison = assess.compare(data, methods, max_series, f1, keywords, ProgressLines())
    click.echo(json.dumps(comparison, indent=1, allow_nan=False) if as_json else comparison_text(comparison))
    if plot:
        plot_comparison(comparison, plot)
