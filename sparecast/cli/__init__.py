"""Parses arguments and prints. Commands import their work when they run, so that start-up stays quick."""

import os
import sys

import click

from sparecast.cli import bundles, choosing, edge, forecasting, serving, training
from sparecast.core.errors import SparecastError
from sparecast.version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110, "show_default": True})
@click.version_option(__version__, prog_name="sparecast")
def sparecast() -> None:
    """Forecast time series with a linear formula first, and a deep model only where a gate chooses it."""


for command in (
    training.demo,
    forecasting.inspect,
    choosing.recommend,
    choosing.measure,
    choosing.compare,
    training.train,
    training.validate,
    forecasting.forecast,
    forecasting.backtest,
    forecasting.anomalies,
    forecasting.explain,
    edge.run,
    edge.profile,
    bundles.export,
    bundles.refresh,
    serving.serve,
):
    sparecast.add_command(command)


def main() -> None:
    try:
        sparecast(prog_name="sparecast")
    except SparecastError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except OSError as error:  # a full disk or a closed device, not a fault in the program
        click.echo(f"Error: {error}", err=True)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
