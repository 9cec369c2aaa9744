"""Tells counters, meter numbers and flags from the numbers that are measurements."""

from collections.abc import Collection

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.covariates import FLAGS
from sparecast.data.columns.roles import VALUE_NAMES, CandidateColumn, Roles
from sparecast.data.formats import cells
from sparecast.data.schema import ReadSchema

_FLAG_WORDS = frozenset("flag flags quality q qn qc qa qf status valid validated estimated is".split())
_COUNTER_WORDS = frozenset("record recno rec no nr num number n seq sequence entry sample scan line row index".split())
_NUMBER_WORDS = frozenset("no nr num number code serial sn ean mpan mprn nmi account stn station wmo zip table".split())
_LONG_NUMBER = 8  # digits
_SHORT_TABLE = 3  # rows, in which any column may happen to be constant
_HEAD = 200


def set_aside(roles: Roles, time_at: int | None, groups: Collection[Ints], schema: ReadSchema) -> list[str]:
    """Mark such columns as spare and name them, unless no other is left. What a bundle made of a column stands.

    `time_at` is the place of the time column, and `groups` are the rows of each id.
    """
    numeric = [candidate for candidate in roles.free if candidate.kind == "number" and not candidate.spare]
    if len(numeric) < 2:
        return []
    series = {name.rpartition("/")[2].casefold() for name in schema.ids}
    is_long = len(roles.table) > _SHORT_TABLE
    aside = [
        candidate
        for candidate in numeric
        if candidate.key not in VALUE_NAMES and candidate.column.name.casefold() not in series
        if candidate.column.name in schema.read_plan.not_series
        or (is_long and _is_no_measurement(candidate, candidate.at < (time_at or 0), groups))
    ]
    for candidate in (aside := aside if len(aside) < len(numeric) else []):
        candidate.spare = True
    return [candidate.column.name for candidate in aside]


def is_flag(candidate: CandidateColumn) -> bool:
    """True and false in any spelling, or a few whole numbers under a name such as "quality"."""
    shown = {cell.lower() for cell in candidate.shown(20)}
    if not shown <= {*FLAGS, *"0123456789", "10"}:
        return False
    if _FLAG_WORDS.intersection(candidate.words[:1] + candidate.words[-1:]) and candidate.kind == "number":
        return len(candidate.column.codes()[1]) <= 5
    shown = {cell.lower() for cell in candidate.shown(200)}
    return shown <= {*FLAGS, "0", "1"} and not shown.isdisjoint(FLAGS)


def _is_no_measurement(candidate: CandidateColumn, before_time: bool, groups: Collection[Ints]) -> bool:
    if is_flag(candidate) or _describes_its_series(candidate, groups):
        return True
    shown = candidate.shown(20)
    if not shown or not all(map(str.isdecimal, shown)):
        return False
    if cells.TIME_WORDS.intersection(candidate.words) and all(
        cells.EPOCH_TIME.fullmatch(cell) or cells.COMPACT_DATE.fullmatch(cell) for cell in shown
    ):  # such as the end of each interval
        return True
    last_word = candidate.words[-1] if candidate.words else ""
    if (before_time or last_word in _COUNTER_WORDS or candidate.column.name == "#") and _counts_up(candidate):
        return True
    long_or_padded = min(map(len, shown)) >= _LONG_NUMBER or all(cell[0] == "0" and len(cell) > 2 for cell in shown)
    if not (before_time or last_word in _NUMBER_WORDS or long_or_padded):
        return False
    codes, distinct = candidate.column.codes()
    # A meter may be replaced, so its number may change, but seldom and by no small step.
    numbers = sorted(int(cell) for cell in set(shown))
    far_apart = long_or_padded and np.diff(np.array(numbers, dtype=float)).min(initial=np.inf) > 1000
    return len(distinct) == 1 or bool(far_apart and np.count_nonzero(np.diff(codes)) <= min(3, len(codes) // 20))


def _describes_its_series(candidate: CandidateColumn, groups: Collection[Ints]) -> bool:
    """Whether it differs between ids, but never changes within one."""
    if len(groups) < 2 or len(first := max(groups, key=len)) <= _SHORT_TABLE:
        return False
    if len({candidate.column.cells[row].as_py() for row in first[:: 1 + len(first) // 20].tolist()}) > 1:
        return False
    codes, distinct = candidate.column.codes()
    return len(distinct) > 1 and all(not len(rows) or np.ptp(codes[rows]) == 0 for rows in groups)


def _counts_up(candidate: CandidateColumn) -> bool:
    head = [str(cell).removesuffix(".0") for cell in candidate.column.cells[:_HEAD].to_pylist()]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in head):
        return False
    return bool((np.abs(np.diff(list(map(int, head)))) == 1).mean() > 0.9)
