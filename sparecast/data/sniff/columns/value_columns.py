"""Decides which columns are forecast, by telling measurements from counters, meter numbers and flags."""

import re

import numpy as np

from sparecast.core.covariates import FLAGS
from sparecast.core.errors import DataError, listed, quoted
from sparecast.data.apply.ids import Groups
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table
from sparecast.data.observations import changes_within
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.profile import VALUE_NAMES, Profile
from sparecast.data.sniff.columns.time_columns import TimeParts, repeats_the_time

_FLAG_WORDS = frozenset("flag flags quality q qn qc qa qf status valid validated estimated is".split())
_COUNTER_WORDS = frozenset("record recno rec no nr num number n seq sequence entry sample scan line row index".split())
_NUMBER_WORDS = frozenset("no nr num number code serial sn ean mpan mprn nmi account stn station wmo zip table".split())
_PLACE_WORDS = frozenset("lat latitude lon long longitude elevation altitude".split())
_LONG_NUMBER = 8  # digits
_SHORT_TABLE = 3  # rows, in which any column may happen to be constant
_HEAD = 200


def value_columns(
    table: Table, free: list[Profile], time: TimeParts, groups: Groups, request: Request
) -> tuple[list[Profile], str]:
    """With the reason. What a bundle made of a column stands, and only the others are judged."""
    if named := _named(free, time):
        return named, f"It is named {quoted(named[0].name)}."
    trained, unused = _verdicts(free, request)
    others = sorted({*free} - {*trained}, key=lambda profile: profile.at)
    numeric = _numeric(table, others, time, trained)
    measured = [one for one in numeric if one.name not in unused and _is_measurement(one, time, groups)]
    chosen = trained + measured or numeric  # with nothing else, even a counter is forecast
    empty = [one for one in others if one.kind == "missing" and one.key and one.name not in unused]
    if not chosen:
        _check_for_text(free)
    if not chosen + empty:
        raise DataError(
            f"{table.name} has no column of values beside the time. Its columns are {listed(table.names)}; name them "
            "with --time and --value."
        )
    reason = "They hold numbers, and are no counters, codes or flags." if chosen[1:] else "No other holds measurements."
    return sorted(chosen + empty, key=lambda profile: profile.at), reason


def _verdicts(free: list[Profile], request: Request) -> tuple[list[Profile], set[str]]:
    """The columns that were series in training, and the names of those that were not."""
    earlier = request.earlier
    series = {name.casefold() for name in (*earlier.value, *(one.rpartition("/")[2] for one in request.schema.ids))}
    trained = [one for one in free if one.name.casefold() in series and (earlier.layout or one.kind == "number")]
    return trained, {*earlier.not_series, *(earlier.columns if earlier.value else ())}


def _numeric(table: Table, others: list[Profile], time: TimeParts, trained: list[Profile]) -> list[Profile]:
    """In a frame that has typed numbers, text is no number."""
    numeric = [one for one in others if one.kind == "number" and not (time and repeats_the_time(one, time))]
    has_types = table.is_typed and not all(one.column.is_text for one in (*trained, *numeric))
    return [profile for profile in numeric if not (has_types and profile.column.is_text)]


def _named(free: list[Profile], time: TimeParts) -> list[Profile]:
    """The column "y", "value" or "target", and any that repeats its name."""
    by_key = {profile.key: profile for profile in reversed(free)}
    is_axis = "x" in by_key and not any(profile.key == "ds" for profile in time.values())  # x, y and z are three series
    for name in VALUE_NAMES:
        if name in by_key and not (name == "y" and is_axis):
            return [by_key[name], *(one for one in free if re.fullmatch(rf"(?i:{name}) \(\d+\)", one.name))]
    return []


def _check_for_text(free: list[Profile]) -> None:
    if of_text := [profile for profile in free if profile.kind == "text"]:
        column = of_text[-1].column
        raise column.fault(
            int(column.empty().argmin()), "is not a number, and no other column holds numbers. Check --value and --na."
        )


def is_flag(profile: Profile) -> bool:
    """True and false in any spelling, or a few whole numbers under a name such as "quality"."""
    shown = {cell.lower() for cell in profile.shown(20)}
    if not shown <= {*FLAGS, *"0123456789", "10"}:
        return False
    if _FLAG_WORDS.intersection(profile.words[:1] + profile.words[-1:]) and profile.kind == "number":
        return len(profile.column.codes()[1]) <= 5
    shown = {cell.lower() for cell in profile.shown(200)}
    return shown <= {*FLAGS, "0", "1"} and not shown.isdisjoint(FLAGS)


def _is_measurement(profile: Profile, time: TimeParts, groups: Groups) -> bool:
    if profile.last_word == "id" or len(profile.column.cells) <= _SHORT_TABLE:
        return profile.last_word != "id"
    shown = profile.shown(20)
    is_list = profile.last_word in _FLAG_WORDS and all("," in cell and "." not in cell for cell in shown)
    if is_list or is_flag(profile) or _describes_its_series(profile, groups):
        return False
    if not shown or not all(map(str.isdecimal, shown)):
        return True
    before_time = profile.at < min((one.at for one in time.values()), default=0)
    is_counter = (before_time or profile.last_word in _COUNTER_WORDS or profile.name == "#") and _counts_up(profile)
    return not (is_counter or _is_a_time(profile, shown) or _is_a_code(profile, shown, before_time))


def _is_a_time(profile: Profile, shown: list[str]) -> bool:
    """Such as the end of each interval."""
    are_times = all(cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell) for cell in shown)
    return are_times and not cells.TIME_WORDS.isdisjoint(profile.words)


def _is_a_code(profile: Profile, shown: list[str], before_time: bool) -> bool:
    """A meter may be replaced, so its number may change, but seldom and by no small step."""
    long_or_padded = min(map(len, shown)) >= _LONG_NUMBER or all(cell[0] == "0" and len(cell) > 2 for cell in shown)
    if not (before_time or profile.last_word in _NUMBER_WORDS or long_or_padded):
        return False
    codes, distinct = profile.column.codes()
    far_apart = long_or_padded and np.diff(sorted(map(float, set(shown)))).min(initial=np.inf) > 1000
    return len(distinct) == 1 or bool(far_apart and np.count_nonzero(np.diff(codes)) <= min(3, len(codes) // 20))


def _describes_its_series(profile: Profile, groups: Groups) -> bool:
    """Whether it never changes within a series, and differs between them or is named as a place."""
    longest = int(np.diff(groups.edges).argmax())
    start, end = groups.edges[longest : longest + 2].tolist()
    is_place = not _PLACE_WORDS.isdisjoint(profile.words[:1])
    if (len(groups.labels) < 2 and not is_place) or end - start <= _SHORT_TABLE:
        return False
    rows = np.arange(start, end, 1 + (end - start) // 20)
    rows = rows if groups.order is None else groups.order[rows]
    if len({profile.column.cells[row].as_py() for row in rows.tolist()}) > 1:
        return False
    codes, distinct = profile.column.codes()
    return (len(distinct) > 1 or is_place) and not changes_within(groups.sorted(codes), groups.edges, 0).any()


def _counts_up(profile: Profile) -> bool:
    head = [str(cell).removesuffix(".0") for cell in profile.column.cells[:_HEAD].to_pylist()]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in head):
        return False
    return bool((np.abs(np.diff(list(map(int, head)))) == 1).mean() > 0.9)
