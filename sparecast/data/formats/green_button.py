"""Green Button, the XML format in which North American utilities give meter data, to a table."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from sparecast.core.errors import DataError
from sparecast.data import limits
from sparecast.data.formats.table import Table, texts

IS_XML = re.compile(rb"\s*<(?:\?xml|!DOCTYPE|!--|[\w:]+(?:\s+xmlns|>\s*<))")


@dataclass
class _Entry:
    """An entry of the feed: its `links` by relation, its multiplier, and each reading's line and fields."""

    links: dict[str, list[str]] = field(default_factory=dict)
    readings: list[tuple[int, str, str, str]] = field(default_factory=list)
    power_of_ten: str | None = None

    def link(self, relation: str) -> str:
        return self.links.get(relation, [""])[0]


class _Feed:
    """Collects entries as expat parses. A document type could define entities, so it is refused."""

    def __init__(self, name: str) -> None:
        self.name, self.entries = name, [_Entry()]
        self._path: list[str] = []
        self._text: list[str] = []
        self._reading: dict[str, str] = {}
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._text.append

    def _refuse_doctype(self, *_: object) -> None:
        raise DataError(
            f"{self.name} has a DOCTYPE, and XML entities are not read. Remove it, or save the data as CSV."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag := tag.rpartition(":")[2])
        limits.check_depth(self.name, len(self._path))
        self._text.clear()
        if tag == "entry":
            self.entries.append(_Entry())
        elif tag == "link":
            self.entries[-1].links.setdefault(attributes.get("rel", ""), []).append(attributes.get("href", ""))

    def _end(self, _: str) -> None:
        tag = self._path.pop()
        text = "".join(self._text).strip()
        entry = self.entries[-1]
        if tag == "IntervalReading":
            fields, self._reading = self._reading, {}
            entry.readings.append(
                (
                    self.parser.CurrentLineNumber,
                    fields.get("start", ""),
                    fields.get("duration", ""),
                    fields.get("value", ""),
                )
            )
        elif "IntervalReading" in self._path[-2:]:
            self._reading[tag] = text
        elif tag == "powerOfTenMultiplier" and self._path[-1:] == ["ReadingType"]:
            entry.power_of_ten = text
        elif tag == "ReadingType":
            entry.power_of_ten = entry.power_of_ten or "0"


def read_green_button(content: bytes, name: str) -> Table:
    """A series for each meter reading of the feed, with its reading type's multiplier applied."""
    feed = _Feed(name)
    try:
        feed.parser.Parse(content, True)
    except expat.ExpatError as error:
        raise DataError(f"{name} is not valid XML ({error}). Get the file again.") from None
    if not (blocks := [entry for entry in feed.entries if entry.readings]):
        raise DataError(
            f"{name} is XML, but has no Green Button interval readings, and other XML is not read. Save it as CSV."
        )
    powers = {entry.link("self"): entry.power_of_ten for entry in feed.entries if entry.power_of_ten}
    by_owner = {
        entry.link("self"): powers[link]
        for entry in feed.entries
        for link in entry.links.get("related", ())
        if link in powers
    }
    if len(set(powers.values())) > 1 and not all(_owner(block) in by_owner for block in blocks):
        raise DataError(
            f"{name} has several multipliers, and does not say which readings have which. Export one meter."
        )
    lines, columns = list[int](), (list[str](), list[str](), list[str]())
    durations = set[str]()
    for block in blocks:
        power = by_owner.get(_owner(block)) or next(iter(powers.values()), "0")
        meter = "/".join(re.findall(r"(?:UsagePoint|MeterReading)/([^/]+)", _owner(block))) or _owner(block) or "value"
        for line, start, duration, value in block.readings:
            lines.append(line)
            durations.add(duration)
            for column, cell in zip(columns, (meter, start, value and f"{value}e{power}"), strict=True):
                column.append(cell)
    names = ["unique_id", "timestamp", "y"]
    # Bills last a month, of any length. Where shorter intervals differ in length, their energy must be added up.
    agg = "sum" if len({duration for duration in durations if duration.isdecimal() and len(duration) < 5}) > 1 else None
    return Table.of(
        name, names, list(map(texts, columns)), lambda row: f"{name}, line {lines[row]}", decimal=".", agg=agg
    )


def _owner(block: _Entry) -> str:
    """The address of the meter reading that a block of intervals belongs to."""
    return (block.link("up") or block.link("self")).partition("/IntervalBlock")[0]
