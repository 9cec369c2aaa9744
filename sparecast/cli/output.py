"""Results go to standard output, and notes to standard error."""

import csv
import io
import sys
from collections.abc import Iterable
from functools import cache
from typing import Any

import click


def note(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def print_csv(rows: Iterable[tuple[Any, ...]]) -> None:
    """The first cell of each row is a user's id, and must stay text in a spreadsheet."""
    from sparecast.data.formats.spreadsheet_text import escape

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    plain = csv.writer(sys.stdout, lineterminator="\n")
    guarded = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    # Some spreadsheets split on semicolons and tabs too, which could expose a formula in the middle of an id.
    prepare = cache(lambda name: (escape(name), guarded if any(char in name for char in ";\t\r") else plain))
    for name, *rest in rows:
        text, writer = prepare(name)
        writer.writerow((text, *rest))
    sys.stdout.flush()
