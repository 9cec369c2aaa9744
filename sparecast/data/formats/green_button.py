"""Green Button, the XML format in which North American utilities give meter data, to a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import NamedTuple
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from sparecast.core.clock import SECOND, Frequency
from sparecast.core.clock.zones import zone
from sparecast.core.errors import DataError, counted, listed, quoted
from sparecast.data import limits
from sparecast.data.formats import intervals
from sparecast.data.formats.cells import MISSING_WORDS
from sparecast.data.formats.expansion import check_labels
from sparecast.data.formats.green_button_clock import zone_of
from sparecast.data.formats.intervals import DAY, Intervals
from sparecast.data.formats.table import Table, texts

IS_XML = re.compile(rb"\s*<(?:\?xml|!DOCTYPE|!--|[\w:]+(?:\s+xmlns|>\s*<))")
# The codes of units that add up over time: J, VAh, Wh, varh, Ah, BTU and therms; volumes; grams, money and counts.
_AMOUNTS = frozenset("31 71 72 73 106 132 169 42 119 120 128 130 134 156 157 166 167 3 80 111".split())
_RUNNING_TOTALS = ("1", "2", "3", "9")  # codes of accumulationBehaviour
_FIRST_START, _LAST_START = 10**8, 42 * 10**8  # 1973 to 2103
_LONGEST = 3660 * DAY
_LARGEST_VALUE = 1e300  # so that sums are finite

Fields = dict[str, str]


class _Interval(NamedTuple):
    """An IntervalReading as it is written."""

    line: int
    start: str
    duration: str
    value: str


@dataclass
class _Entry:
    """An entry of the feed: its `links` by relation, and its intervals or the fields of its ReadingType."""

    links: dict[str, list[str]] = field(default_factory=dict)
    intervals: list[_Interval] = field(default_factory=list)
    reading_type: Fields | None = None

    def link(self, relation: str) -> str:
        return self.links.get(relation, [""])[0]


class _Feed:
    """Collects entries as expat parses. A document type could define entities, so it is refused."""

    def __init__(self, name: str) -> None:
        self.name, self.entries = name, [_Entry()]
        self.clocks: list[Fields] = []
        self._path: list[str] = []
        self._text: list[str] = []
        self._fields: Fields = {}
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
        elif tag in ("IntervalReading", "ReadingType", "LocalTimeParameters"):
            self._fields = {}

    def _end(self, _: str) -> None:
        tag, fields = self._path.pop(), self._fields
        if tag == "IntervalReading":
            written = (fields.get(key, "") for key in ("start", "duration", "value"))
            self.entries[-1].intervals.append(_Interval(self.parser.CurrentLineNumber, *written))
        elif tag == "ReadingType":
            self.entries[-1].reading_type = fields
        elif tag == "LocalTimeParameters":
            self.clocks.append(fields)
        else:
            fields[tag] = "".join(self._text).strip()
            return
        self._fields = {}


def read_green_button(content: bytes, name: str) -> Table:
    """A series for each meter reading of the feed, on its local clock, with its reading type's multiplier applied."""
    feed = _Feed(name)
    try:
        feed.parser.Parse(content, True)
    except expat.ExpatError as error:
        raise DataError(f"{name} is not valid XML ({error}). Get the file again.") from None
    if not any(entry.intervals for entry in feed.entries):
        raise DataError(
            f"{name} is XML, but has no Green Button interval readings, and other XML is not read. Save it as CSV."
        )
    notes: list[str] = []
    meters = _without_bills(_meters(feed, notes), notes)
    local = _local_zone(feed.clocks, max(int(series.starts[-1]) for series in meters.values()), notes)
    meters, agg = _with_even_intervals(meters, local or "UTC", notes)
    counts = [len(series) for series in meters.values()]
    check_labels(name, sum(counts), sum(len(meter) * len(series) for meter, series in meters.items()))
    lines, starts, values = (
        np.concatenate([getattr(series, part) for series in meters.values()]) for part in ("lines", "starts", "values")
    )
    arrays = [
        texts(list(meters)).take(np.arange(len(meters)).repeat(counts)),
        pa.array(starts, pa.timestamp("s", local) if local else pa.int64()),
        pa.array(values),
    ]
    names = ["unique_id", "timestamp", "y"]
    return Table.of(name, names, arrays, lambda row: f"{name}, line {lines[row]}", notes=notes, decimal=".", agg=agg)


def _meters(feed: _Feed, notes: list[str]) -> dict[str, Intervals]:
    rows: dict[str, list[tuple[int, int, int, float]]] = {}
    types: dict[str, Fields] = {}
    for block, reading_type in _typed_blocks(feed):
        meter = "/".join(re.findall(r"(?:UsagePoint|MeterReading)/([^/]+)", _owner(block))) or _owner(block) or "value"
        types[meter], power = reading_type, _power_of_ten(reading_type)
        if not re.fullmatch(r"[-+]?\d\d?", power):
            raise DataError(f"{feed.name}: the multiplier {quoted(power)} is not a power of ten. Get the file again.")
        rows.setdefault(meter, []).extend(_parsed(interval, power, feed.name) for interval in block.intervals)
    limits.check_series(feed.name, len(rows))
    meters = {meter: _series(rows[meter], types[meter]) for meter in rows}
    if repeats := sum(len(rows[meter]) - len(series) for meter, series in meters.items()):
        notes.append(f"Where an interval comes again, the later value is used: {counted(repeats, 'repeat')}.")
    return meters


def _typed_blocks(feed: _Feed) -> Iterator[tuple[_Entry, Fields]]:
    """Each entry of intervals with its reading type: the one that its meter links to, or else the last before it."""
    types = [(entry.link("self"), entry.reading_type) for entry in feed.entries if entry.reading_type is not None]
    by_address = dict(types)
    by_owner = {
        entry.link("self"): by_address[link]
        for entry in feed.entries
        for link in entry.links.get("related", ())
        if link in by_address
    }
    has_several_powers = len(set(map(_power_of_ten, by_address.values()))) > 1
    latest = types[0][1] if types else {}
    for entry in feed.entries:
        latest = entry.reading_type or latest
        if not entry.intervals:
            continue
        if has_several_powers and _owner(entry) not in by_owner:
            raise DataError(
                f"{feed.name} has several multipliers, and does not say which readings have which. Export one meter."
            )
        yield entry, by_owner.get(_owner(entry), latest)


def _owner(block: _Entry) -> str:
    """The address of the meter reading that a block of intervals belongs to."""
    return (block.link("up") or block.link("self")).partition("/IntervalBlock")[0]


def _power_of_ten(reading_type: Fields) -> str:
    return reading_type.get("powerOfTenMultiplier") or "0"


def _parsed(interval: _Interval, power: str, name: str) -> tuple[int, int, int, float]:
    def fault(part: str, meaning: str) -> DataError:
        cell = quoted(getattr(interval, part))
        return DataError(f"{name}, line {interval.line}: the {part} {cell} is not {meaning}. Correct or remove it.")

    start, duration = _seconds(interval.start), _number(interval.duration or "0")
    if not _FIRST_START <= start < _LAST_START:
        raise fault("start", "a time in seconds since 1970")
    if not 0 <= duration <= _LONGEST:
        raise fault("duration", "a number of seconds, up to ten years")
    if interval.value.lower() in MISSING_WORDS:
        return interval.line, int(start), int(duration), np.nan
    if not abs(value := _number(f"{interval.value}e{power}")) < _LARGEST_VALUE:
        raise fault("value", "a plain number")
    return interval.line, int(start), int(duration), value


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _seconds(start: str) -> float:
    """The format asks for seconds since 1970, but milliseconds and ISO times are met too."""
    if (number := _number(start)) == number:
        return number / 1000 if number >= 1000 * _FIRST_START else number
    try:
        time = datetime.fromisoformat(start)
    except ValueError:
        return np.nan
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _series(rows: list[tuple[int, int, int, float]], reading_type: Fields) -> Intervals:
    lines, starts, durations, values = map(np.array, zip(*rows, strict=True))
    adds_up = (reading_type.get("uom") or "72") in _AMOUNTS
    series = intervals.in_order(Intervals(lines, starts, durations, values, adds_up))
    # Some utilities give this code to the use in each interval, so the values must agree with it.
    steps = np.diff(series.values)
    if reading_type.get("accumulationBehaviour") in _RUNNING_TOTALS and (steps > 0).sum() > 20 * (steps < 0).sum():
        return replace(series, durations=np.zeros_like(series.durations), adds_up=False)
    return series


def _without_bills(meters: dict[str, Intervals], notes: list[str]) -> dict[str, Intervals]:
    """Bills last a month or so, and share no grid with hours or days. The kind that has more values is kept."""
    is_bill = {meter: series.lengths > DAY for meter, series in meters.items()}
    bills = sum(int(mask.sum()) for mask in is_bill.values())
    others = sum(map(len, meters.values())) - bills
    if not bills or not others:
        return meters
    keeps_bills = bills >= others
    kept = {meter: series.take(is_bill[meter] == keeps_bills) for meter, series in meters.items()}
    kind = "of a day or less, beside bills" if keeps_bills else "of more than a day, such as bills, beside shorter ones"
    emptied = [meter for meter, series in kept.items() if not len(series)]
    whole_series = f" That is all of {listed(emptied)}." if emptied else ""
    notes.append(f"Left out {counted(min(bills, others), 'interval')} {kind}.{whole_series}")
    return {meter: series for meter, series in kept.items() if len(series)}


def _local_zone(clocks: list[Fields], latest: int, notes: list[str]) -> str | None:
    year = datetime.fromtimestamp(latest, UTC).year
    local = None
    for at, parameters in enumerate({tuple(clock.items()): clock for clock in clocks}.values()):
        found = zone_of(parameters, year)
        if found is None or (at and found != local) or at > 20:
            notes.append("The LocalTimeParameters describe no one time zone, and were not used.")
            return None
        local = found
    if local:
        notes.append(f"The LocalTimeParameters follow {local}; --timezone changes the local clock.")
    return local


def _with_even_intervals(
    meters: dict[str, Intervals], local: str, notes: list[str]
) -> tuple[dict[str, Intervals], str | None]:
    """Each series at its longest usual interval, and the rule for values that may still share a step of the grid."""
    timed = {meter: series for meter, series in meters.items() if 0 < series.lengths.max() <= DAY}
    if len({length for series in timed.values() for length in np.unique(series.lengths).tolist()}) < 2:
        return meters, None
    parts = {meter: intervals.without_totals(series) for meter, series in timed.items()}
    if totals := sum(len(timed[meter]) - len(series) for meter, series in parts.items()):
        notes.append(f"Left out {counted(totals, 'interval')} that shorter ones cover too.")
    usual = {meter: intervals.usual_lengths(series) for meter, series in parts.items()}
    lengths = {meter: intervals.common_length(usual[meter]) for meter in parts}
    adds_up = {series.adds_up for series in meters.values()}
    if len(adds_up) > 1:  # the grid has one rule for all series, so nothing may be left for it to combine
        lengths = dict.fromkeys(lengths, intervals.common_length(list(lengths.values())))
    changes: list[str] = []
    even = {meter: _combined(meter, parts[meter], lengths[meter], local, changes) for meter in parts}
    notes += changes[:3]
    return meters | even, "sum" if adds_up == {True} else None


def _combined(meter: str, series: Intervals, length: int, local: str, notes: list[str]) -> Intervals:
    if (series.lengths == length).all():
        return series
    even, partial = intervals.combined(series, length, zone(local))
    step = Frequency.of(length * SECOND)
    note = f"The intervals of {quoted(meter)} were {'summed' if series.adds_up else 'averaged'} to {step}."
    if partial:
        note += f" Left out {counted(partial, 'step')} that they cover only in part."
    if longer := int((series.lengths > length).sum()):
        note += f" Left out {counted(longer, 'longer interval')}."
    notes.append(note)
    return even
