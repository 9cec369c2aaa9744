"""`inspect`, `forecast`, `backtest` and `explain`."""

import json
from typing import TYPE_CHECKING, Any

import click

from sparecast.cli import options
from sparecast.cli.output import note, print_csv

if TYPE_CHECKING:
    from sparecast.data.dataset import Dataset
    from sparecast.edge.engine import Engine


@click.command()
@click.argument("data")
@click.option("--tidy", is_flag=True, help="Print the series as CSV instead: unique_id,ds,y.")
@options.reading
def inspect(data: str, tidy: bool, **reading: Any) -> None:
    """Show how DATA is read: columns, frequency, series, gaps and every guess made."""
    from sparecast.data.describe import describe, tidy_rows
    from sparecast.data.options import ReadOptions
    from sparecast.data.read import read

    dataset = read(data, ReadOptions(**reading))
    if tidy:
        for text in dataset.notes:
            note(text)
        print_csv(tidy_rows(dataset))
    else:
        click.echo(describe(dataset))


@click.command()
@click.argument("bundle")
@click.argument("data")
@click.option("--level", type=float, help="Add an interval that should hold this percentage of values.")
@options.loading
@options.reading
def forecast(level: float | None, **arguments: Any) -> None:
    """Forecast from the end of each series in DATA, as CSV."""
    from sparecast.workflows.predict import forecast_rows

    print_csv(forecast_rows(*_open(**arguments), level, note))


@click.command()
@click.argument("bundle")
@click.argument("data")
@click.option("--last", default=0.1, help="Share of each series to forecast.")
@options.loading
@options.reading
def backtest(last: float, **arguments: Any) -> None:
    """Forecast from every step of the last part of DATA, as a stream would have, as CSV."""
    from sparecast.workflows.predict import backtest_rows

    print_csv(backtest_rows(*_open(**arguments), last, note))


@click.command()
@click.argument("bundle")
@click.argument("data", required=False)
@click.option("--series", metavar="ID", help="Only this series.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON: a list, or with --series one explanation.")
@options.loading
@options.reading
def explain(series: str | None, as_json: bool, **arguments: Any) -> None:
    """Explain the forecast from the end of each series in DATA. With no DATA, print the student's rules."""
    from sparecast.edge.bundle import Bundle
    from sparecast.edge.engine import Engine
    from sparecast.report.explanation import explanation_text
    from sparecast.workflows.explain import explain_latest, rules_text

    if arguments["data"] is None:
        if as_json:
            raise click.UsageError("--json needs DATA.")
        click.echo(rules_text(Engine(Bundle.read(arguments["bundle"])), series))
        return
    found = explain_latest(*_open(**arguments), series, note)
    if as_json:
        click.echo(json.dumps(found if series is None else found[0], allow_nan=False))
    else:
        click.echo("\n\n".join(map(explanation_text, found)))


def _open(
    bundle: str, data: str, deep_budget: float | None, route: str | None, **reading: Any
) -> tuple["Engine", "Dataset"]:
    from sparecast.data.options import ReadOptions
    from sparecast.edge.bundle import Bundle
    from sparecast.edge.engine import Engine
    from sparecast.workflows.predict import read_for

    engine = Engine(Bundle.read(bundle), deep_budget, route)
    return engine, read_for(engine, data, ReadOptions(**reading), note)
