"""`train`, `validate` and `demo`."""

import json
from pathlib import Path
from typing import Any

import click

from sparecast.cli import options
from sparecast.cli.output import print_csv
from sparecast.core import extras


@options.command(options.training, brief=True)
@click.argument("data")
@click.option("-o", "--output", required=True, metavar="BUNDLE", help="Folder to write the bundle to.")
def train(data: str, output: str, **keywords: Any) -> None:
    """Train on DATA and write a bundle. DATA is a file, or - for standard input."""
    _train(data, output, keywords)


@options.command(lambda: options.training(without=("max_latency_us", "max_size", "refit")), brief=True)
@click.argument("data")
@click.option("--folds", default=5, help="Times to fit the model again.")
@click.option("--last", default=0.2, help="Share of each series that the folds cover.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def validate(data: str, folds: int, last: float, as_json: bool, **keywords: Any) -> None:
    """Rolling validation on DATA: fit, forecast the next segment, move on, and fit again. Gives MAE and MAPE."""
    extras.require("train", "Validating")
    from sparecast.report.rolling import rolling_text
    from sparecast.workflows import assess
    from sparecast.workflows.progress import ProgressLines

    validation = assess.validate(data, folds, last, keywords, ProgressLines())
    click.echo(json.dumps(validation, indent=1, allow_nan=False) if as_json else rolling_text(validation))


@click.command()
@click.option("-o", "--output", default="demo", type=click.Path(path_type=Path), metavar="DIR", help="Folder to use.")
def demo(output: Path) -> None:
    """Train, export and forecast on a year of hourly bike rentals."""
    extras.require("train", "The demo")
    from sparecast.core.bundle import Bundle
    from sparecast.data.options import ReadOptions
    from sparecast.edge.pipeline import Pipeline
    from sparecast.workflows import demo, predict
    from sparecast.workflows.columns import csv_rows
    from sparecast.workflows.questions import Question, forecast_columns

    click.echo(demo.CREDIT, err=True)
    data, bundle = demo.write_data(output), output / "bundle"
    _train(str(data), str(bundle), {"value": demo.SERIES})
    pipeline = Pipeline(Bundle.read(bundle))
    dataset = predict.read_for(pipeline.bundle, data, ReadOptions(), note=lambda _: None)
    click.echo("\nThe next hour, with a 90% interval:")
    rows = csv_rows([forecast_columns(pipeline, dataset, Question(levels=(90,)), note=lambda _: None)], dataset.clock)
    print_csv(tuple(round(cell, 1) if isinstance(cell, float) else cell for cell in row) for row in rows)
    demo.day_ahead(data, output, click.echo)
    click.echo(f"\nTry next: sparecast backtest {bundle} {data}", err=True)


def _train(data: str, output: str, keywords: dict[str, Any]) -> None:
    extras.require("train", "Training")
    from sparecast.export.folder import check_target

    check_target(output)
    from sparecast.workflows import train as workflow
    from sparecast.workflows.progress import training_progress

    with training_progress() as progress:
        trained = workflow.train(data, keywords, progress)
    trained.export(output)
    click.echo(f"Wrote the bundle to {output}", err=True)
    click.echo(trained)
