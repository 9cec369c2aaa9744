"""The places in a file where its table may be."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.core.read_plan import Place, ReadPlan
from sparecast.data.formats import cells
from sparecast.data.formats.delimited import Delimited, first_lines
from sparecast.data.formats.digits import with_plain_digits
from sparecast.data.formats.frames import read_frame, read_parquet
from sparecast.data.formats.green_button import IS_XML, read_green_button
from sparecast.data.formats.nem12 import IS_NEM12, read_nem12
from sparecast.data.formats.records import IS_JSON, read_records
from sparecast.data.formats.rows import Header, Row
from sparecast.data.formats.source import Source, load
from sparecast.data.formats.table import Table
from sparecast.data.formats.tsf import IS_TSF, read_tsf
from sparecast.data.observations import Observations
from sparecast.data.schema import Request
from sparecast.data.sniff.table.blocks import BLOCK, may_have_blocks, read_blocks
from sparecast.data.sniff.table.delimiter import find_delimiter
from sparecast.data.sniff.table.encoding import to_utf8
from sparecast.data.sniff.table.header import find_headers, titles_in

if TYPE_CHECKING:
    from sparecast.data.formats.workbook import Sheet


@dataclass(frozen=True)
class Candidate:
    """The `plan` says only where the table is. `head` gives its first rows, which are quick to get."""

    plan: ReadPlan
    head: Callable[[], Table]
    whole: Callable[[], Table]
    notes: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


def places(data: Any, request: Request) -> list[Candidate] | Observations:
    """The likeliest first. A .tsf file has no table, and gives its observations."""
    if not isinstance(data, str | os.PathLike | Source):
        return _only(replace(read_frame(data), is_typed=True), "A frame is taken as it is.")
    source = load(data)
    if source.content.startswith(b"PAR1") and b"\0" in source.content[:1000]:
        return _only(replace(read_parquet(source), is_typed=True), "The file is Parquet.")
    if source.is_zip:
        return _in_workbook(source, request)
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source.name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    options, notes, name = request.options, list[str](), source.name
    content, encoding = to_utf8(source, options.encoding, request.earlier.given.encoding, notes)
    if IS_TSF.match(content[:20_000]) or name.lower().endswith(".tsf"):
        return read_tsf(content.decode(), name, options)
    if IS_JSON.match(content):
        found = _only(
            read_records(content, name, options.id or request.earlier.id, request.schema.ids), "The file is JSON."
        )
    elif IS_XML.match(content):
        found = _only(read_green_button(content, name), "The file is Green Button XML.")
    elif IS_NEM12.match(content):
        found = _only(read_nem12(content, name), "The file is NEM12.")
    else:
        found = _in_text(content, name, request)
    return [
        replace(one, plan=replace(one.plan, place=replace(one.plan.place, encoding=encoding)), notes=notes + one.notes)
        for one in found
    ]


def _only(table: Table, reason: str) -> list[Candidate]:
    table = with_plain_digits(table)
    return [Candidate(ReadPlan(reasons={"table": reason}), lambda: table, lambda: table)]


def _in_text(content: bytes, name: str, request: Request) -> list[Candidate]:
    earlier = request.earlier
    lines = first_lines(content, name, earlier.place.first_row or earlier.place.header_row or 0)
    if earlier.delimiter and (known := _as_planned(Delimited(name, content, lines, earlier.delimiter), request)):
        return known
    delimiter = earlier.delimiter if request.is_bound else None
    delimiter = delimiter or find_delimiter(lines, name, request.options.decimal, earlier.decimal)
    page = Delimited(name, content, lines, delimiter)
    return _as_planned(page, request) or list(_guessed(page, request))


def _in_workbook(source: Source, request: Request) -> list[Candidate]:
    from sparecast.data.formats.workbook import sheets_of

    sheets, earlier, given = sheets_of(source), request.earlier, request.options.sheet
    titles, wanted = [sheet.title for sheet in sheets], given or earlier.given.sheet or earlier.place.sheet
    if named := [sheet for sheet in sheets if sheet.title.strip().lower() == str(wanted).strip().lower()][:1]:
        return _as_planned(named[0], request) or list(_guessed(named[0], request))
    if given is not None:
        raise DataError(f"{source.name} has no sheet {quoted(given)}. Its sheets are {listed(titles)}.")
    sheets = [sheet for sheet in sheets if sheet.is_visible and sheet.head] or sheets[:1]
    note = f"of {listed(titles)}; --sheet picks another."
    return [
        replace(one, notes=[f"Read sheet {quoted(sheet.title)} {note}"] * (len(sheets) > 1) + one.notes)
        for sheet in sheets
        for one in (request.is_bound and _as_planned(sheet, request)) or _guessed(sheet, request)
    ]


def _as_planned(page: "Delimited | Sheet", request: Request) -> list[Candidate]:
    """The earlier plan's place, if it is the user's or the file fits it."""
    earlier, place = request.earlier, request.earlier.place
    if not (place.header_row or place.first_row):
        return []
    try:
        rows = {number: [cell.strip() for cell in row] for number, row in page.head}
    except DataError:  # with another delimiter, a line may be one long cell
        return []
    names = titles_in(rows.get(place.header_row or 0, []), getattr(page, "delimiter", None) == " ")
    header = Header(
        list(place.names) or names, place.header_row, max(place.first_row or 0, (place.header_row or 0) + 1)
    )
    if request.is_bound:
        return [_candidate(page, header, request, "The plan says so.", place)]
    return [_candidate(page, header, request, "It is as in training.", place)] if _fits(header, rows, earlier) else []


def _fits(header: Header, rows: dict[int, Row], earlier: ReadPlan) -> bool:
    """It must have the columns of training, and its data must begin just where theirs did."""
    above, first, second = (rows.get(header.first_row + shift, []) for shift in (-1, 0, 1))
    names = {name.casefold() or f"column {at}" for at, name in enumerate(header.titles(len(first)), 1)}
    has_names = bool(header.names or not header.row) and names.issuperset(map(str.casefold, earlier.columns))
    begins = header.first_row - 1 == header.row or _shape(above) != _shape(first)
    return has_names and begins and bool(_shape(first)) and bool(header.row or _shape(first) == _shape(second))


def _shape(row: Row) -> list[int]:
    """Where the first time or number is."""
    return [at for at, cell in enumerate(row[:20]) if cells.kind(cell) in ("date", "number")][:1]


def _guessed(page: "Delimited | Sheet", request: Request) -> Iterator[Candidate]:
    delimiter = getattr(page, "delimiter", None)
    how = "The delimiter splits the lines most evenly. " if delimiter else ""
    for header in find_headers(page.head, page.name, request.options.na, delimiter == " "):
        where = f"From {page.unit} {header.first_row} on, the cells are of the same kinds."
        given = request.earlier.place if request.is_bound else Place()
        yield _candidate(page, replace(header, names=list(given.names) or header.names), request, how + where, given)


def _candidate(page: "Delimited | Sheet", header: Header, request: Request, reason: str, earlier: Place) -> Candidate:
    last = earlier.last_row if request.is_bound else None
    place = Place(
        sheet=getattr(page, "title", None),
        header_row=header.row,
        first_row=header.first_row,
        last_row=last,
        names=earlier.names,
    )
    skipped = sum(
        number < header.first_row and number != header.row and any(map(str.strip, row)) for number, row in page.head
    )
    where = "around the header" if header.row else "above the data"
    notes = [f"Skipped {counted(skipped, 'row')} {where}."] if skipped else []
    notes += ["There is no header, so the columns are numbered."] * (not header.names)
    return Candidate(
        ReadPlan(place=place, delimiter=getattr(page, "delimiter", None), reasons={"table": reason}),
        lambda: with_plain_digits(page.table(header, [row for row in page.head if row[0] >= header.first_row])),
        partial(_whole, page, header, last, request),
        notes,
        header.names,
    )


def _whole(page: "Delimited | Sheet", header: Header, last_row: int | None, request: Request) -> Table:
    if last_row:
        rows = list(takewhile(lambda row: row[0] <= last_row, page.rows_from(header.first_row)))
        return with_plain_digits(page.table(header, rows))
    trained = request.schema.ids if BLOCK in request.earlier.id else None
    table = page.quick_table(header)
    if table is None or trained or may_have_blocks(table):
        rows = list(page.rows_from(header.first_row))
        above = [row for row in page.head if row[0] < header.first_row]
        if blocks := read_blocks(above + rows, header.first_row, page.name, page.unit, request.options.na, trained):
            return with_plain_digits(replace(blocks, delimiter=getattr(page, "delimiter", None), decimal=page.decimal))
        table = table or page.table(header, rows)
    return with_plain_digits(table)
