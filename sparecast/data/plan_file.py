"""A read plan as the JSON file that a user corrects. Whatever is null or left out is worked out again."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sparecast.core.clock import Clock, Frequency
from sparecast.core.errors import InputError, listed, quoted
from sparecast.core.read_plan import TIME_FORMATS, Place, ReadPlan
from sparecast.core.typed_json import MismatchError, dump, parse, require
from sparecast.data.layouts import LAYOUTS, ROWS
from sparecast.data.options import ReadOptions

_LARGEST = 16 * 2**20  # bytes
_PARTS = "date year quarter month week day day_of_year clock hour minute second am_pm period".split()
_OPTIONS = ("encoding", "sheet", "dayfirst", "decimal", "timezone", "agg", "absent", "empty_rows")


@dataclass(frozen=True, kw_only=True)
class PlanFile:
    """docs/data.md describes each entry."""

    encoding: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    header_row: int | None = None
    first_row: int | None = None
    last_row: int | None = None
    names: tuple[str, ...] | None = None
    empty_rows: str | None = None
    layout: str | None = None
    time: Mapping[str, str] | None = None
    id: tuple[str, ...] | None = None
    value: tuple[str, ...] | None = None
    time_format: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    periods: str | None = None
    periods_a_day: int | None = None
    decimal: str | None = None
    other_decimal: tuple[str, ...] | None = None
    units: Mapping[str, str] | None = None
    flags: tuple[str, ...] | None = None
    na: tuple[str, ...] | None = None
    keep: tuple[str, ...] | None = None
    step: str | None = None
    timezone: str | None = None
    agg: str | None = None
    absent: str | None = None
    columns: tuple[str, ...] | None = None
    reasons: Mapping[str, str] | None = None

    def options(self, given: ReadOptions) -> ReadOptions:
        """A flag wins over the plan."""
        own = {name: getattr(self, name) for name in _OPTIONS if getattr(given, name) is None}
        if self.encoding == "utf-8":  # the usual one rules out no other
            own.pop("encoding", None)
        return replace(given, na=(*given.na, *(self.na or ())), keep=(*given.keep, *(self.keep or ())), **own)

    def read_plan(self, trained: ReadPlan) -> ReadPlan:
        """What it leaves open stays as in a bundle's plan."""
        place = Place(
            header_row=self.header_row, first_row=self.first_row, last_row=self.last_row, names=self.names or ()
        )
        return replace(
            trained,
            place=place,
            delimiter=self.delimiter,
            layout=self.layout or (None if self.time is None else ROWS),
            time=tuple((self.time or {}).values()),
            time_parts=tuple(self.time or ()),
            id=self.id or (),
            value=self.value or (),
            yearfirst=bool(self.yearfirst),
            periods=self.periods,
            periods_a_day=self.periods_a_day,
            other_decimal=self.other_decimal or (),
            units={name.casefold(): unit for name, unit in (self.units or {}).items()} | dict(trained.units),
            flags=self.flags or (),
            given=replace(trained.given, time_format=self.time_format),
        )


def load_plan(given: Any) -> PlanFile:
    name = "--plan" if isinstance(given, dict) else f"--plan {Path(given).name}"
    try:
        content = json.loads(json.dumps(given) if isinstance(given, dict) else _content(given))
        plan = parse(PlanFile, content)
        _check(plan, content)
        plan.options(ReadOptions())
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno} is not valid JSON ({error.msg}). Mend it, or save the plan again."
        ) from None
    except MismatchError as error:
        raise InputError(f"{name}: {str(error).strip()}. Correct that, or save the plan again.") from None
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix('--')}") from None
    except (OSError, ValueError, TypeError, RecursionError) as error:
        raise InputError(
            f"{name} cannot be read: {getattr(error, 'strerror', error)}. Pass a file from `inspect --save-plan`."
        ) from None
    return plan


def _content(path: str | os.PathLike[str]) -> bytes:
    with Path(path).expanduser().open("rb") as file:
        if len(content := file.read(_LARGEST + 1)) > _LARGEST:
            raise ValueError(f"it is larger than the limit of {_LARGEST // 2**20} MiB")
    return content


def _check(plan: PlanFile, content: dict[str, Any]) -> None:
    known = [declared.name for declared in fields(PlanFile)]
    for key in content.keys() - set(known):
        close = get_close_matches(key, known, 1)
        raise MismatchError(
            f"there is no entry {quoted(key)}" + (f", but there is {quoted(close[0])}" if close else "")
        )
    choices = {"layout": [ROWS, *LAYOUTS], "time_format": TIME_FORMATS, "periods": ["months", "quarters", "years"]}
    for key, words in choices.items():
        require(content.get(key) in (None, *words), key, f"one of {listed(words, 20)}", content.get(key))
    for key in ("header_row", "first_row", "last_row", "periods_a_day"):
        require(content.get(key) is None or 0 < content[key] <= 10**9, key, "at least 1", content.get(key))
    is_delimiter = plan.delimiter is None or (
        len(plan.delimiter) == 1 and plan.delimiter.isascii() and plan.delimiter not in '"\r\n\0'
    )
    require(is_delimiter, "delimiter", "one character", plan.delimiter)
    require(all((*(plan.flags or ()), *(plan.units or {}).values())), "each of flags and units", "some text", "")
    layout, parts = LAYOUTS.get(plan.layout or ""), set(plan.time or ())
    require(parts <= set(_PARTS), "each key of time", f"one of {listed(_PARTS, 20)}", sorted(parts - set(_PARTS)))
    if layout and plan.time is not None:
        wanted = " or ".join(json.dumps(dict.fromkeys(needs, "COLUMN")) for needs in layout.needs)
        require(parts in map(set, layout.needs), "with this layout, time", wanted, plan.time)
    elif parts:
        require(parts & {"date", "year"}, "time", 'an object with a "date" or a "year"', plan.time)
    if plan.step is not None:
        Frequency.parse(plan.step)


def save_plan(path: str | os.PathLike[str], plan: ReadPlan, options: ReadOptions, clock: Clock | None) -> None:
    """Without a `clock`, the plan is that of a reading that failed, and leaves open what was not reached."""
    place, has_roles = plan.place, bool(plan.columns or clock)
    content = PlanFile(
        **{name: getattr(place, name) for name in ("encoding", "sheet", "header_row", "first_row", "last_row")},
        **{
            name: getattr(plan, name)
            for name in ("delimiter", "layout", "time_format", "dayfirst", "periods", "periods_a_day")
        },
        **{
            name: getattr(plan, name)
            for name in ("decimal", "other_decimal", "units", "flags", "na", "columns", "reasons")
        },
        **{name: getattr(options, name) for name in ("empty_rows", "timezone", "agg", "absent", "keep")},
        names=place.names or None,
        time=dict(zip(plan.time_parts, plan.time, strict=True)) if plan.layout else None,
        id=plan.id if has_roles else None,
        value=plan.value if has_roles else None,
        yearfirst=plan.yearfirst or None,
        step=str(clock.frequency) if clock else options.freq,
    )
    entries = (
        f"  {json.dumps(key)}: {json.dumps(entry, ensure_ascii=False, indent=4 if key == 'reasons' else None)}"
        for key, entry in dump(content).items()
    )
    try:
        Path(path).expanduser().write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--save-plan: cannot write {path}: {error.strerror}. Choose another place.") from None
