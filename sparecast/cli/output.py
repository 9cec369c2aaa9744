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


def print_csv(rows: Iterable[tuple[Any, ...]], texts: int = 1) -> None:
    """The header and the first few `texts` of each row hold a user's words, which must stay text in a spreadsheet."""
    from sparecast.data.formats.spreadsheet_text import escape

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    plain = csv.writer(sys.stdout, lineterminator="\n")
    guarded = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    # Some spreadsheets split on semicolons and tabs too, which could expose a formula in the middle of an id.
    prepare = cache(lambda words: (tuple(map(escape, words)), guarded if set("".join(words)) & set(";\t\r") else plain))
    for number, row in enumerate(rows):
        words, writer = prepare(tuple(row[:texts] if number else row))
        writer.writerow((*words, *row[len(words) :]))
    sys.stdout.flush()
