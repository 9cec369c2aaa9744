"""Decides which columns hold the time, the id and the values."""

from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparecast.arrays import Ints
from sparecast.data import cells
from sparecast.data.cells import Kind
from sparecast.data.table import Column, Table, sample_rows, texts
from sparecast.errors import DataError, listed, quoted

_PARTS = {
    "year": "year yr yyyy jahr",
    "quarter": "quarter qtr",
    "month": "month mon mo mm m monat",
    "day": "day dd d dy tag",
    "hour": "hour hr hh h he hourending stunde",
    "minute": "minute min mi mn",
    "second": "second sec ss",
}
_STEP_NAMES = {"t", "step", "steps", "timestep", "timeidx", "year", "month", "week", "day", "hour", "quarter"}
_COUNTER_NAMES = {"", "unnamed0", "index", "idx", "row", "rownames", "no", "nr", "n", "id"}
_ID_WORDS = frozenset(
    "id series sensor station store site meter device location room city country product item sku region ticker "
    "symbol name entity host variable metric channel key customer building zone".split()
)
_VALUE_NAMES = ("y", "value", "target")


class Roles:
    """Hands out each column of `table` once."""

    def __init__(self, table: Table, na: tuple[str, ...]) -> None:
        self.table = table
        self.free = list(range(len(table.columns)))
        self.keys = ["".join(cells.words(column.name)) for column in table.columns]
        self.kinds = [_kind(column, na) for column in table.columns]

    def has(self, names: tuple[str, ...]) -> bool:
        return bool(names) and all(self._matches(name) for name in names)

    def named(self, flag: str, names: tuple[str, ...]) -> list[int]:
        """Take the columns that the user named, whatever their letter case."""
        if len(names) == 1 and not self._matches(names[0]) and self.has(split := tuple(names[0].split(","))):
            names = split
        found = []
        for name in dict.fromkeys(names):
            matches = self._matches(name)
            if len(matches) != 1:
                problem = "more than one column" if matches else "no column"
                raise DataError(
                    f"{flag}: {self.table.name} has {problem} named {quoted(name)}. Its columns are "
                    f"{listed((column.name for column in self.table.columns), 20)}."
                )
            if matches[0] not in self.free:
                raise DataError(f"Column {quoted(name)} was given for two of --time, --id and --value. Give it to one.")
            found.append(self._take(matches[0]))
        return found

    def time(self, named: list[int]) -> dict[str, int]:
        """The parts of the time, as `stamps.read_stamps` takes them. Empty if there is no time column."""
        among = named or list(self.free)
        if len(named) == 1:
            return {"date": named[0]}
        parts = {
            part: at
            for part, names in _PARTS.items()
            for at in reversed(among)
            if self.keys[at] in names.split() and self.kinds[at] in ("number", "text")
        }
        clocks = [at for at in among if self.kinds[at] == "clock"]
        dates = sorted((at for at in among if self.kinds[at] == "date"), key=lambda at: self.keys[at] != "ds")
        timely = [at for at in among if self._is_timely(at) and self.kinds[at] != "missing"]
        if len(timely) > 1 and not clocks:  # 18.00.00 looks like a date, and 1800 like a number
            clocks = [
                at
                for at in timely[1:]
                if self.keys[at] in ("time", "zeit") and self.keys[timely[0]] in ("date", "datum")
            ]
            clocks = [at for at in clocks if all(len(str(cell)) <= 8 for cell in self.table.columns[at].sample(20))]
        dates = [at for at in dates if at not in clocks]
        within_day = {"clock": clocks[0]} if clocks else {}
        if not clocks and "hour" in parts:
            within_day = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}

        if dates:
            # Of several, the one with times of day is the stamp, and a bare date only repeats it.
            stamp = next((at for at in dates if self._has_time_of_day(at)), None)
            found = {"date": dates[0], **within_day} if stamp is None else {"date": stamp}
        elif "year" in parts and parts.keys() & {"month", "quarter"}:
            found = {
                part: parts[part]
                for part in ("year", "month" if "month" in parts else "quarter", "day")
                if part in parts
            }
            found |= within_day if "day" in parts else {}
        elif timely := [at for at in timely if at not in clocks]:
            found = {"date": timely[0], **(within_day if self.keys[timely[0]] in ("date", "datum") else {})}
        elif clocks:
            raise self.table.columns[clocks[0]].fault(0, "is a time of day with no date. Add a column with the date.")
        else:
            found = self._counter(among)
        if named and len(found) < len(named):
            raise DataError(
                f"--time: {listed(self.table.columns[at].name for at in named)} do not make one time. Give a date and "
                "a time of day, or columns named year, month, day, hour and minute."
            )
        if found and not named:  # row numbers and spare calendar columns are not series
            spare = {at for part, at in parts.items() if len(self.keys[at]) > 2 and part not in ("minute", "second")}
            spare |= {
                at for at in among if self.keys[at] in _COUNTER_NAMES - {"id", "no", "n"} and self._counts_rows(at)
            }
            for at in spare - set(found.values()):
                self.kinds[at] = "date"
        return {part: self._take(at) for part, at in found.items()}

    def ids(self, times: Ints | None) -> list[int]:
        """Columns that are named like ids, or that tell apart the rows which share a time."""
        rows = len(self.table)
        numeric = [at for at in self.free if self.kinds[at] == "number"]
        codes: dict[int, Ints] = {}
        for at in self.free:
            words = cells.words(self.table.columns[at].name)
            may_be = (
                self.kinds[at] in ("text", "missing")
                or (at in numeric[:3] and len(numeric) > 1)
                or words[-1:] == ["id"]
            )
            if may_be and len(codes) < 12 and self.keys[at] not in _VALUE_NAMES and self._may_label(at):
                codes[at] = self.table.columns[at].codes()[0]
        for at in [at for at in codes if codes[at].max() + 1 == rows > 1]:  # a label for each row
            if self.kinds[at] == "number" and cells.words(self.table.columns[at].name)[-1:] == ["id"]:
                self.kinds[at] = "text"
            if self.keys[at] != "uniqueid":
                del codes[at]
        if not codes:
            return []
        by_name = sorted(
            (at for at in codes if self._is_named_id(at, codes[at])), key=lambda at: self.keys[at] != "uniqueid"
        )
        if times is None or (by_name and self.keys[by_name[0]] == "uniqueid"):
            return [self._take(at) for at in by_name[:1]]

        # Repeats are judged on all the rows of a sample of the times.
        sample = np.flatnonzero(np.isin(times, times[sample_rows(rows, 50)])) if rows > 20_000 else np.arange(rows)

        def repeats(group: tuple[int, ...]) -> float:
            keys = np.column_stack([times[sample], *(codes[at][sample] for at in group)])
            return 1 - len(np.unique(keys, axis=0)) / len(sample)

        if (shared := repeats(())) > 0.1:
            order = sorted(codes, key=lambda at: (at not in by_name, self.kinds[at] == "number"))
            # A number is a label only if about every value of it occurs at every time.
            order = [
                at for at in order if at in by_name or self.kinds[at] != "number" or codes[at].max() < 2 / (1 - shared)
            ]
            groups = [group for size in (1, 2, 3) for group in combinations(order[:6], size)]
            left = {group: repeats(group) for group in groups[:6]}
            left |= {} if min(left.values(), default=0) == 0 else {group: repeats(group) for group in groups[6:]}
            for group, share in left.items():
                if share <= min(left.values()) + 0.01 and share < shared / 3:
                    return [self._take(at) for at in sorted(group)]
        interleaved = (at for at in codes if self.kinds[at] == "text" and _untangles(times, codes[at]))
        return [self._take(at) for at in by_name[:1] or list(interleaved)[:1]]

    def values(self) -> list[int]:
        numeric = [
            at for at in self.free if self.kinds[at] == "number" or (self.kinds[at] == "missing" and self.keys[at])
        ]
        for name in _VALUE_NAMES:
            # x, y and z are three series, but y beside anything else is the target.
            if name in (keys := [self.keys[at] for at in self.free]) and not (name == "y" and "x" in keys):
                return [self._take(self.free[keys.index(name)])]
        if not any(self.kinds[at] == "number" for at in numeric) and (
            worded := [at for at in self.free if self.kinds[at] == "text"]
        ):
            column = self.table.columns[worded[-1]]
            row = int(column.empty().argmin())
            raise column.fault(row, "is not a number, and no other column holds numbers. Check --value and --na.")
        if not numeric:
            raise DataError(
                f"{self.table.name} has no column of values beside the time. Its columns are "
                f"{listed(column.name for column in self.table.columns)}; name them with --time and --value."
            )
        taken = set(numeric)
        self.free = [at for at in self.free if at not in taken]
        return numeric

    def _take(self, at: int) -> int:
        if at in self.free:
            self.free.remove(at)
        return at

    def _matches(self, name: str) -> list[int]:
        name = " ".join(name.split())
        names = [column.name for column in self.table.columns]
        exact = [at for at, own in enumerate(names) if own == name]
        return exact or [at for at, own in enumerate(names) if own.casefold() == name.casefold()]

    def _is_timely(self, at: int) -> bool:
        """Named for the time and nothing else: "Time (s)", but not "response time"."""
        words = cells.words(self.table.columns[at].name)
        fillers = {"unix", "local", "s", "ms", "us", "ns", "sec", "seconds", "millis", "at", "created", "von", "start"}
        return bool(cells.TIME_WORDS.intersection(words)) and set(words) <= cells.TIME_WORDS | fillers

    def _is_named_id(self, at: int, codes: Ints) -> bool:
        last = cells.words(self.table.columns[at].name)[-1:]
        if not _ID_WORDS.intersection(last) or "time" in self.keys[at]:
            return self.keys[at] == "uniqueid"
        if self.kinds[at] == "number" and last != ["id"]:
            # "meter" may hold readings. A meter's number stands in one block of rows.
            return self.keys[at] in _ID_WORDS and np.count_nonzero(np.diff(codes)) == codes.max() < len(codes) / 20
        return self.kinds[at] != "missing" or self.keys[at] == "uniqueid"

    def _may_label(self, at: int) -> bool:
        column = self.table.columns[at]
        if pa.types.is_nested(column.cells.type):
            return False
        if self.kinds[at] != "number" or _ID_WORDS.intersection(cells.words(column.name)[-1:]):
            return True
        shown = (str(cell).removesuffix(".0") for cell in column.sample(50))
        return all(cell.isdecimal() or cells.kind(cell) != "number" for cell in shown)

    def _has_time_of_day(self, at: int) -> bool:
        stamps = (str(cell) for cell in self.table.columns[at].sample())
        return any(":" in stamp and not stamp.endswith((" 00:00", " 00:00:00", "T00:00:00")) for stamp in stamps)

    def _counts_rows(self, at: int) -> bool:
        head = [str(cell) for cell in self.table.columns[at].cells[:200].to_pylist()]
        return all(map(str.isdecimal, head)) and len(set(head)) > len(head) / 2

    def _counter(self, among: list[int]) -> dict[str, int]:
        """With no dates: a column named like a step, or a first column that rises evenly."""
        numeric = [at for at in among if self.kinds[at] == "number"]
        if len(numeric) < 2 and len(among) == len(self.keys):
            return {}
        steps = [at for at in numeric if self.keys[at] in _STEP_NAMES and self._may_label(at)]
        if len(steps) > 1:
            names = listed(self.table.columns[at].name for at in steps)
            raise DataError(
                f"{self.table.name}: any of {names} could be the time. Name one with --time, or add a date."
            )
        for at in steps or [at for at in numeric[:1] if self._counts_rows(at)]:
            head = self.table.columns[at].cells[:200].to_pylist()
            rises = np.diff([float(cell) for cell in head]) if not steps else np.ones(1)
            even = len(rises) and (rises == np.median(rises)).mean() > 0.8 and np.median(rises) > 0
            if steps or self.keys[at] in {"index", "idx"} or even:
                return {"date": at}
        return {}


def _kind(column: Column, na: tuple[str, ...]) -> Kind:
    kind = column.cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return "date"
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "number"
    if not column.is_text:
        return "text"
    found = cells.common_kind(column.sample(60), na)
    if found == "missing":  # perhaps only sparse
        known = column.cells.filter(
            pc.invert(pc.is_in(pc.utf8_lower(column.cells), texts([*cells.MISSING_WORDS, *na])))
        )
        return cells.common_kind(known[:60].to_pylist(), na)
    return found


def _untangles(times: Ints, codes: Ints) -> bool:
    """Whether times that are uneven together become even once they are split by `codes`."""

    def even(some: Ints) -> bool:
        gaps = np.diff(np.sort(some[:5000]))
        return len(gaps) > 3 and bool((np.abs(gaps - np.median(gaps)) <= 0.2 * np.median(gaps)).mean() > 0.8)

    return (
        codes.max() > 0
        and not even(times)
        and all(even(times[codes == code]) for code in range(min(codes.max() + 1, 5)))
    )
