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
    click.option("--empty-rows", metavar="RULE", help="With no time column, an empty row is: missing, skip."),
)

loading = _all_of(
    click.option("--deep-budget", type=float, help="Share of forecasts that may go deep, instead of the bundle's own."),
    click.option("--route", metavar="NAME", help="Force one route, such as linear or deep."),
)

task = _all_of(
    click.option("--horizon", default=1, help="Steps to forecast."),
    click.option("--lags", default="auto", metavar="auto|N", help="Past values that a forecast sees."),
    click.option("--deep-budget", default=0.1, help="Share of forecasts that may use the deep model."),
    click.option("--split", default="0.8,0.1,0.1", metavar="A,B,C", help="Shares for training, validation and test."),
    click.option("--seed", default=0, help="The same seed gives the same models."),
)

workers = _all_of(
    click.option("--jobs", type=int, help="Pieces of work to do at once.  [default: one a core]"),
    click.option("--cluster", metavar="ADDRESS", help="Do them on the Dask cluster with this scheduler."),
)

database = click.option("--database", multiple=True, metavar="FILE", help="Also learn from runs that `measure` wrote.")
