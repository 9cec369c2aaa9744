"""`inspect`, `forecast`, `backtest`, `anomalies` and `explain`."""

import json
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sparecast.cli import options
from sparecast.cli.output import note, print_csv
from sparecast.core import extras
from sparecast.core.errors import check_choice, listed

if TYPE_CHECKING:
    from sparecast.data.dataset import Dataset
    from sparecast.edge.pipeline import Pipeline

_cutoff = click.option(
    "--cutoff", metavar="TIME", help="Forecast every series from this time.  [default: its last value]"
)
_level = click.option(
    "--level", metavar="LIST", help="Add intervals that should hold these percentages of values, such as 80,95."
)
_quantiles = click.option("--quantiles", metavar="LIST", help="Add these quantiles, such as 0.1,0.5,0.9.")


def _plot(what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--plot", type=click.Path(path_type=Path), metavar="FILE", help=f"Also draw {what}, as .png, .svg or .pdf."
    )


def _check_plot(path: Path | None) -> None:
    if path:
        extras.require("plot", "--plot")
        from sparecast.report.drawing import check_plot_path

        check_plot_path(path)


@options.command(lambda: options.reading(with_roles=True))
@click.argument("data")
@click.option("--tidy", is_flag=True, help="Print the series as CSV instead: unique_id,ds,y.")
@click.option("--save-plan", metavar="FILE", help="Write the read plan, to correct it and pass it with --plan.")
def inspect(data: str, tidy: bool, save_plan: str | None, **reading: Any) -> None:
    """Show how DATA is read: columns, frequency, series, gaps and every guess made."""
    from sparecast.data.describe import describe, tidy_rows
    from sparecast.data.options import ReadOptions
    from sparecast.data.read import read, read_and_save_plan

    given = ReadOptions(**reading)
    dataset = read(data, given) if save_plan is None else read_and_save_plan(data, given, save_plan)
    if tidy:
        for text in dataset.notes:
            note(text)
        print_csv(tidy_rows(dataset))
    else:
        click.echo(describe(dataset))


@options.command(options.forecasting)
@click.argument("bundle")
@click.argument("data")
@_level
@_quantiles
@click.option("--over", metavar="HOW", help="Take the steps together: sum, max or min.")
@click.option("--by", multiple=True, metavar="COLUMN", help="Add up the series that share this, or all. Repeatable.")
@click.option("--paths", type=int, metavar="N", help="Print so many sample paths instead: unique_id,ds,path,y.")
@click.option("--seed", type=int, help="With --paths.  [default: 0]")
@_plot("the first four series")
@click.option("--components", is_flag=True, help="Add the named parts that each forecast is the sum of.")
@_cutoff
@options.loading
def forecast(
    level: str | None,
    quantiles: str | None,
    over: str | None,
    by: tuple[str, ...],
    paths: int | None,
    seed: int | None,
    plot: Path | None,
    components: bool,
    cutoff: str | None,
    **arguments: Any,
) -> None:
    """Forecast from the end of each series in DATA, as CSV. BUNDLE may be pretrained:chronos-2."""
    from sparecast.workflows.columns import csv_rows
    from sparecast.workflows.questions import Question, check_paths, forecast_columns, path_columns

    levels, by = tuple(options.levels(level)), tuple(dict.fromkeys(by))
    question = Question(levels, options.probabilities(quantiles), cutoff, arguments["horizon"], over, by, components)
    if paths is not None:
        if level or quantiles or over or by or plot or components:
            raise click.UsageError("--paths takes no --level, --quantiles, --over, --by, --plot or --components.")
        paths, seed = check_paths(paths, seed or 0)
        pipeline, dataset = _open(**arguments)
        print_csv(csv_rows(path_columns(pipeline, dataset, question, paths, seed, note), dataset.clock))
        return
    if seed is not None:
        raise click.UsageError("--seed needs --paths.")
    if plot and (over or by):
        raise click.UsageError("--plot draws the steps of single series. Drop it, or --over and --by.")
    _check_plot(plot)
    pipeline, dataset = _open(**arguments, by=question.columns)
    columns = forecast_columns(pipeline, dataset, question, note)
    if plot:
        from sparecast.workflows.plot import save_plot

        if len(drawn := save_plot(dataset, columns, plot)) < len(columns.ids):
            note(f"{plot} shows {listed(drawn)}. In Python, sparecast.plot draws any of the others.")
    print_csv(csv_rows([columns], dataset.clock), 1 + len(columns.words))


@options.command(options.forecasting)
@click.argument("bundle")
@click.argument("data")
@click.option("--start", metavar="TIME", help="The first cutoff: the newest value that the first forecast sees.")
@click.option("--last", default=0.1, help="Or the share of each series to forecast.")
@click.option("--stride", metavar="STEPS", help="Between cutoffs, such as 24 or 1d.  [default: each step, as a stream]")
@_level
@_quantiles
@click.option("--summary", is_flag=True, help="Print the summary alone, with no rows.")
@_plot("the errors")
@click.option(
    "--adapt", default="static", metavar="WHEN", help="tsms: add regions on the way: static, periodic or drift."
)
@click.option("--every", type=int, metavar="STEPS", help="With --adapt periodic.  [default: a tenth of the backtest]")
@options.learning
@options.loading
def backtest(
    start: str | None,
    last: float,
    stride: str | None,
    level: str | None,
    quantiles: str | None,
    summary: bool,
    plot: Path | None,
    adapt: str,
    every: int | None,
    learn: bool,
    **arguments: Any,
) -> None:
    """Forecast from past times of DATA, beside the true values, as CSV. A summary follows on standard error."""
    from sparecast.evaluation.tally import Tally
    from sparecast.report.backtest import backtest_text
    from sparecast.workflows.backtest import Backtest, backtest_columns
    from sparecast.workflows.columns import csv_rows

    check_choice("--adapt", adapt, ("static", "periodic", "drift"))
    if every is not None and adapt != "periodic":
        raise click.UsageError("--every needs --adapt periodic.")
    wanted = tuple(options.levels(level)), options.probabilities(quantiles)
    asked = Backtest(last, start, stride, arguments["horizon"], *wanted, learn, adapt, every)
    _check_plot(plot)
    pipeline, dataset = _open(**arguments)
    parts = backtest_columns(pipeline, dataset, asked, note, tally := Tally(pipeline.bundle, asked.levels))
    if summary:
        deque(parts, maxlen=0)
    else:
        print_csv(csv_rows(parts, dataset.clock))
    click.echo(backtest_text(tally), err=not summary)
    if plot:
        from sparecast.report.backtest_plot import draw_backtest, size_for
        from sparecast.report.drawing import save

        save(partial(draw_backtest, tally), size_for(tally), plot)


@options.command(options.forecasting)
@click.argument("bundle")
@click.argument("data")
@options.anomaly_threshold
@click.option("--reasons", is_flag=True, help="Add a column that says why each alarm was raised.")
@_plot("the series that have most")
@options.learning
@options.loading
def anomalies(anomaly_threshold: float, reasons: bool, plot: Path | None, learn: bool, **arguments: Any) -> None:
    """Score each value of DATA as a stream would, as CSV. The alarms and their reasons follow on standard error."""
    from sparecast.edge.alarms.alarms import check_threshold
    from sparecast.report.anomalies import alarms_text
    from sparecast.workflows.anomalies import anomaly_columns, without_reasons
    from sparecast.workflows.columns import csv_rows

    threshold = check_threshold(anomaly_threshold, "--anomaly-threshold")
    _check_plot(plot)
    pipeline, dataset = _open(**arguments)
    parts = list(anomaly_columns(pipeline, dataset, threshold, learn))
    print_csv(csv_rows(parts if reasons else map(without_reasons, parts), dataset.clock))
    scored = {part.ids[0]: part.others for part in parts}
    click.echo(alarms_text(scored, dataset.clock), err=True)
    if plot:
        from sparecast.report.anomaly_plot import draw_anomalies, most_alarmed, size_for
        from sparecast.report.drawing import save

        drawn = most_alarmed(scored)
        save(partial(draw_anomalies, drawn, dataset.clock, threshold), size_for(drawn), plot)


@options.command(options.forecasting)
@click.argument("bundle")
@click.argument("data", required=False)
@click.option("--series", metavar="ID", help="Only this series.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON: a list, or with --series one explanation.")
@_plot("it")
@click.option(
    "--shap/--no-shap", default=None, show_default="for up to 10 series", help="Break down the gate and the network."
)
@_cutoff
@options.loading
def explain(
    series: str | None, as_json: bool, plot: Path | None, shap: bool | None, cutoff: str | None, **arguments: Any
) -> None:
    """Explain the forecast from the end of each series in DATA. With no DATA, print the student's rules."""
    from sparecast.core.bundle import Bundle
    from sparecast.edge.loading import Setting
    from sparecast.edge.pipeline import Pipeline
    from sparecast.methods.table import method_of
    from sparecast.report.explanation import explanation_text
    from sparecast.workflows.explain import explain_latest, rules_text

    if arguments["data"] is None:
        if as_json or plot:
            raise click.UsageError("--json and --plot need DATA.")
        click.echo(rules_text(Pipeline(Bundle.read(arguments["bundle"]), 0.0), series))
        return
    pipeline, dataset = _open(**arguments)
    Setting(horizon=arguments["horizon"]).check_settled(pipeline.bundle)
    if plot and series is None and len(dataset.series) > 1:
        raise click.UsageError(
            f"--plot draws one series. Pass --series, with one of {listed(choice.id for choice in dataset.series)}."
        )
    method = method_of(pipeline.bundle.manifest)
    explanations = explain_latest(pipeline, dataset, series, shap, note, cutoff)
    if plot:
        extras.require("plot", "--plot")
        from sparecast.report.explanation_plot import plot_explanation

        plot_explanation(explanations[0], method, plot)
    if as_json:
        click.echo(json.dumps(explanations if series is None else explanations[0], allow_nan=False))
    else:
        click.echo("\n\n".join(explanation_text(explanation, method) for explanation in explanations))


def _open(
    bundle: str,
    data: str,
    deep_budget: str | None,
    route: str | None,
    horizon: int | None,
    by: tuple[str, ...] = (),
    **reading: Any,
) -> tuple["Pipeline", "Dataset"]:
    from sparecast.data.options import ReadOptions
    from sparecast.edge.loading import open_pipeline
    from sparecast.workflows.opening import bundle_and_data

    opened, dataset = bundle_and_data(bundle, data, ReadOptions(**reading), horizon, deep_budget, note, by)
    return open_pipeline(opened, deep_budget, route), dataset
