"""Decides which columns name the series."""

from itertools import combinations, product

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Ints
from sparecast.core.errors import listed
from sparecast.data.columns.roles import VALUE_NAMES, Candidate, Roles
from sparecast.data.formats import cells
from sparecast.data.formats.table import sample_rows

_ID_WORDS = frozenset(
    "id series sensor station store site meter device location room city country product item sku region ticker "
    "symbol name entity host variable metric channel key customer building zone unique".split()
)
_MOST_TRIED = 12


def id_columns(roles: Roles, times: Ints | None, notes: list[str]) -> list[Candidate]:
    """Columns that are named like ids, or that tell apart the rows which share a time."""
    codes = _labels(roles)
    named = sorted((own for own in codes if _is_named_id(own, codes[own])), key=lambda own: own.key != "uniqueid")
    if times is None or not codes or (named and named[0].key == "uniqueid"):
        return roles.take(named[:1])
    found = _resolving_repeats(times, codes, named) or named[:1]
    if not found and not _is_even(times):  # series logged at different moments
        hinted = [own for own in codes if own.words[-1:] in (["id"], ["name"])]
        found = [own for own in codes if own.kind == "text" or own in hinted if _untangles(times, codes[own])][:1]
    if guessed := [own.column.name for own in found if own not in named]:
        notes.append(
            f"Took {listed(guessed)} to name the series, as that sorts out the times; --id and --time change it."
        )
    return roles.take(sorted(found, key=lambda own: own.at))


def _labels(roles: Roles) -> dict[Candidate, Ints]:
    """The columns that could be labels, with each row's code."""
    numeric = [own for own in roles.free if own.kind == "number"]
    codes: dict[Candidate, Ints] = {}
    for own in sorted(roles.free, key=lambda own: not _ID_WORDS.intersection(own.words[-1:])):
        hinted = bool(_ID_WORDS.intersection(own.words[-1:]))
        if own.kind == "number":
            may_be = len(numeric) > 1 and (hinted or (own in numeric[:3] and not _has_fractions(own)))
        else:
            may_be = own.kind in ("text", "missing") and not pa.types.is_nested(own.column.cells.type)
        if not may_be or own.key in VALUE_NAMES or len(codes) == _MOST_TRIED:
            continue
        found = own.column.codes()[0]
        if found.max() + 1 < len(found) or own.key == "uniqueid":
            codes[own] = found
        own.spare |= own.words[-1:] == ["id"]  # a code is not a series, even if it is not the id
    return codes


def _has_fractions(own: Candidate) -> bool:
    return any(not cell.isdecimal() and cells.kind(cell) == "number" for cell in own.shown())


def _is_named_id(own: Candidate, codes: Ints) -> bool:
    """ "sensor" and "store_id" are. "day_name" and "weather_id" describe a row, unless they never change."""
    if not _ID_WORDS.intersection(own.words[-1:]) or "time" in own.words:
        return own.key == "uniqueid"
    if own.kind == "number" and own.words[-1] != "id":
        # "meter" may hold readings. A meter's number stands in one block of rows.
        return len(own.words) == 1 and np.count_nonzero(np.diff(codes)) == codes.max() < len(codes) / 20
    plain = own.words[-1] not in ("id", "name") or set(own.words) <= _ID_WORDS
    return own.key == "uniqueid" or (own.kind != "missing" and (plain or not codes.any()))


def _resolving_repeats(times: Ints, codes: dict[Candidate, Ints], named: list[Candidate]) -> list[Candidate]:
    """The fewest columns that leave no two rows with the same time, if many rows share one."""
    rows = len(times)
    sample = np.flatnonzero(np.isin(times, times[sample_rows(rows, 50)])) if rows > 20_000 else np.arange(rows)

    def repeats(group: tuple[Candidate, ...]) -> float:
        keys = np.column_stack([times[sample], *(codes[own][sample] for own in group)])
        return 1 - len(np.unique(keys, axis=0)) / len(sample)

    if (shared := repeats(())) <= 0.1:
        return []
    # A number is a label only if about every value of it occurs at every time.
    order = [own for own in codes if own in named or own.kind != "number" or codes[own].max() < 2 / (1 - shared)]
    order.sort(key=lambda own: (own not in named, own.kind == "number"))
    hinted = [own for own in order if _ID_WORDS.intersection(own.words[-1:])]
    left: dict[tuple[Candidate, ...], float] = {}
    for pool, size in product((hinted[:6], order[:6]), (1, 2, 3)):
        if min(left.values(), default=1) > 0:
            left |= {group: repeats(group) for group in combinations(pool, size) if group not in left}
    good = (group for group, share in left.items() if share <= min(left.values()) + 0.01 and share < shared / 3)
    return list(next(good, ()))


def _is_even(times: Ints) -> bool:
    gaps = np.diff(np.sort(times[:1_000_000]))
    return len(gaps) > 3 and bool((np.abs(gaps - np.median(gaps)) <= 0.2 * np.median(gaps)).mean() > 0.7)


def _untangles(times: Ints, codes: Ints) -> bool:
    """Whether each of the first few labels has even times of its own."""
    return bool(codes.any()) and all(_is_even(times[codes == code]) for code in range(min(codes.max() + 1, 5)))
