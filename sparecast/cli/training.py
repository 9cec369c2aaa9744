"""`train` and `demo`."""

from pathlib import Path
from typing import Any

import click

import sparecast
from sparecast import extras
from sparecast.cli import options
from sparecast.cli.output import print_csv

_NETWORKS = "fcnn, cnn, deepar, nbeats, wavenet, mqrnn, transformer"
_COMBINERS = "stacking, ade, simple, simple-trim, wl, blast, aec, ewa, fixed-share, mlpol, ogd, ridge or best"


@click.command()
@click.argument("data")
@click.option("-o", "--output", required=True, metavar="BUNDLE", help="Folder to write the bundle to.")
@click.option(
    "--method", default="aalf", metavar="NAME", help="aalf (cheap model, gate, network), student, deep or tsms."
)
@options.task
@click.option("--deep", default="auto", metavar="NAME", help=f"The network: auto, {_NETWORKS}, none, or an ONNX file.")
@click.option("--weights", metavar="LIST", help="How auto picks.  [default: performance=98,complexity=1,resources=1]")
@options.database
@click.option("--max-latency-us", type=float, help="The most microseconds that a forecast may take on this machine.")
@click.option("--max-size", metavar="SIZE", help="The largest that the bundle may be, such as 500kB.")
@click.option("--first", default="auto", metavar="NAME", help="The cheap model: linear, student, or auto by series.")
@click.option("--teacher", default="deep", metavar="NAME", help=f"deep, or an ensemble combined by {_COMBINERS}.")
@click.option(
    "--teaching", default="in-sample", metavar="DATA", help="The teacher's forecasts: in-sample or prequential."
)
@click.option("--student", default="model-tree", metavar="KIND", help="model-tree, tree or linear.")
@click.option("--max-leaves", default=64, help="The most rules in a student's tree.")
@click.option("--committees", default=1, help="Trees whose formulas a student averages.")
@click.option("--selector", default="gate", metavar="NAME", help="gate, logistic, svm, forest or balanced-forest.")
@click.option("--chunk", type=int, help="tsms: values in which a best model is found.  [default: lags + 10]")
@click.option("--shap-threshold", default=0.01, help="tsms: how far a lag must lower the loss to be in a region.")
@click.option("--shortest-run", default=3, help="tsms: the fewest lags in a region's member.")
@click.option("--max-regions", default=128, help="tsms: the most members that a series keeps.")
@click.option(
    "--drift-sigma", default=0.05, help="tsms: the chance in the drift test's bound. Higher fires more often."
)
@click.option(
    "--keep-pool", is_flag=True, help="tsms: store the models with no region too, for refresh to choose from."
)
@options.workers
@options.reading
def train(data: str, output: str, **keywords: Any) -> None:
    """Train on DATA and write a bundle. DATA is a file, or - for standard input."""
    _train(data, output, keywords)


@click.command()
@click.option("-o", "--output", default="demo", type=click.Path(path_type=Path), metavar="DIR", help="Folder to use.")
def demo(output: Path) -> None:
    """Train, export and forecast on a year of hourly bike rentals."""
    extras.require("train", "The demo")
    from sparecast.data.options import ReadOptions
    from sparecast.edge.bundle import Bundle
    from sparecast.edge.engine import Engine
    from sparecast.workflows import demo, predict

    click.echo(demo.CREDIT, err=True)
    data, bundle = demo.write_data(output), output / "bundle"
    _train(str(data), str(bundle), {"value": demo.SERIES})
    engine = Engine(Bundle.read(bundle))
    dataset = predict.read_for(engine, data, ReadOptions(), note=lambda _: None)
    click.echo("\nThe next hour, with a 90% interval:")
    rows = predict.forecast_rows(engine, dataset, 90, note=lambda _: None)
    print_csv(tuple(round(cell, 1) if isinstance(cell, float) else cell for cell in row) for row in rows)
    click.echo(f"\nTry next: sparecast backtest {bundle} {data}", err=True)


def _train(data: str, output: str, keywords: dict[str, Any]) -> None:
    extras.require("train", "Training")
    from sparecast.export.folder import check_target

    check_target(output)
    trained = sparecast.train(data, **keywords)
    trained.export(output)
    click.echo(f"Wrote the bundle to {output}", err=True)
    click.echo(trained)
