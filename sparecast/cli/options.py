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
