"""Which character parts the cells of a text."""

import csv
import re
from collections import Counter
from itertools import islice, pairwise

import numpy as np

from sparecast.core.errors import DataError, quoted
from sparecast.data.formats import cells
from sparecast.data.formats.delimited import DELIMITERS, split

_LOOKED_AT = 10_000  # characters of a line
_COMMA_NUMBER = re.compile(r"[-+−]?[\d.]+(,\d+)*(\.\d+)?([eE][-+]?\d+)?")


def find_delimiter(head: list[bytes], name: str, decimal: str | None, trained_decimal: str | None) -> str:
    """The one that splits the lines of data evenly into the most recognisable cells. A tab stands for none."""
    lines = [text for line in head if (text := line[:_LOOKED_AT].decode(errors="ignore")).strip()]
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I)) and stated[1] in DELIMITERS:
        return stated[1]
    later = _likely_data(lines)
    best = max(DELIMITERS, key=lambda delimiter: _score(later, delimiter, name))
    score = _score(later, best, name)
    if (best == "," or not score) and any("," in line for line in later):
        if _is_one_column(lines, name, decimal, trained_decimal):
            return "\t"
        best = ","
        score = score or 0.5
    is_split = sum(not _is_one_cell(line.strip().strip('"')) for line in later) > len(later) / 2
    # Spaces part the cells if nothing else does, or if what does only leaves text, as a comma in numbers would.
    if is_split and _score(later, " ", name) > (score + (0.66 if best == "," else 0.15) if score else 1):
        return " "
    return best if score else "\t"


def _likely_data(lines: list[str]) -> list[str]:
    """Some lines, each as often as it has digits, since titles and footnotes have few."""
    lines = [line for line in lines if not line.startswith("#")] or lines
    digits = np.cumsum([0.01 + len(re.findall(r"\d", line[:1000])) for line in lines])
    return [lines[at] for at in np.searchsorted(digits, np.linspace(0.3, 0.99, 30) * digits[-1])] if lines else []


def _score(lines: list[str], delimiter: str, name: str) -> float:
    rows = [row for _, row in islice(split(iter(lines), delimiter, name, strict=False), 30)]
    width, even = Counter(min(len(row), 500) for row in rows).most_common(1)[0] if rows else (0, 0)
    if width < 2:
        return 0
    shown = [cell.strip() for row in rows for cell in row[:20] + row[-2:]]
    recognised = sum(cells.kind(cell) != "text" for cell in shown) / len(shown)
    # A comma may be a decimal mark, so on even terms any other delimiter wins.
    return even / len(rows) + recognised + 0.51 * (delimiter != "," and recognised > 0)


def _is_one_cell(line: str) -> bool:
    """A space inside one number is followed by three digits, as in "1 250 000"."""
    kind = cells.kind(line)
    return (
        kind != "text" and "  " not in line and not (kind == "number" and re.search(r"[.,]\d+ \d| (?!\d{3}\b)\d", line))
    )


def _is_one_column(lines: list[str], name: str, decimal: str | None, trained_decimal: str | None) -> bool:
    """Whether the commas are inside numbers."""
    numeric = [bool(_COMMA_NUMBER.fullmatch(line.strip().strip('"'))) for line in lines]
    if sum(numeric) < len(lines) / 2:
        return False
    if above := [line for line in lines[: numeric.index(True)] if cells.kind(line.strip()) != "missing"]:
        return len(next(csv.reader(above[-1:]))) == 1
    if decimal is None and all(re.fullmatch(r"-?\d{1,20},\d+\s*", line) for line in lines):
        left = [line.partition(",")[0] for line in lines]
        if {int(after) - int(before) for before, after in pairwise(left)} == {1} or all(
            map(cells.COMPACT_DATE.fullmatch, left)
        ):
            return False
        if (decimal := trained_decimal) is None:
            raise DataError(
                f"{name}, line 1: with no header, {quoted(lines[0].strip())} could be one number or two. Pass "
                "--decimal , for one, or --decimal . for two."
            )
    return decimal == "," or len({line.count(",") for line in lines}) > 1 or '"' in lines[0]
