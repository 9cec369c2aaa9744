"""Plain-text layout for the terminal."""

import textwrap
from collections.abc import Iterable, Sequence

WIDTH = 100


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column is aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def bullets(notes: Iterable[str]) -> str:
    return "\n".join(paragraph(note, "- ") for note in notes)


def paragraph(text: str, lead: str = "") -> str:
    indent = " " * len(lead)
    return textwrap.fill(
        text, WIDTH, initial_indent=lead, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def size_text(size: float) -> str:
    unit, name = next(
        pair for pair in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "B")) if size >= pair[0] or pair[0] == 1
    )
    return f"{size / unit:.4g} {name}"


def figure(value: float | None) -> str:
    """Four significant digits, or from 1,000 up the whole number."""
    return "-" if value is None else f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:#.4g}"


def first_numbers(values: list[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:6]) + (", ..." if len(values) > 6 else "")


def time_text(microseconds: float) -> str:
    return f"{microseconds:.1f} us" if microseconds < 1000 else f"{microseconds / 1000:,.1f} ms"


def number_or_text(word: str) -> float | str:
    """Text is left for a later check to refuse, in the words that it uses in Python."""
    try:
        return float(word)
    except ValueError:
        return word
