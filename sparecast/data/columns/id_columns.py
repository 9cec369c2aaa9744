"""Decides which columns name the series."""

from itertools import combinations, product

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Ints
from sparecast.core.errors import listed
from sparecast.data.columns.not_series import is_flag
from sparecast.data.columns.roles import VALUE_NAMES, CandidateColumn, Roles
from sparecast.data.formats import cells
from sparecast.data.formats.table import sample_rows

_ID_WORDS = frozenset(
    "id series sensor station store site meter device location room city country product item sku region ticker "
    "symbol name entity host variable metric channel key customer building zone unique".split()
)
_MOST_TRIED = 12


def id_columns(roles: Roles, times: Ints | None, notes: list[str]) -> list[CandidateColumn]:
    """Columns that are named like ids, or that tell apart the rows which share a time."""
    codes = _labels(roles)
    named = sorted(
        (candidate for candidate in codes if _is_named_id(candidate, codes[candidate])),
        key=lambda candidate: candidate.key != "uniqueid",
    )
    if times is None or not codes or (named and named[0].key == "uniqueid"):
        return roles.take(named[:1])
    ids = _resolving_repeats(times, codes, named) or named[:1]
    if not ids and not _is_even(times):  # series logged at different moments
        hinted = [candidate for candidate in codes if candidate.words[-1:] in (["id"], ["name"])]
        ids = [
            candidate
            for candidate in codes
            if (candidate.kind == "text" or candidate in hinted) and not is_flag(candidate)
            if _has_even_times_per_label(times, codes[candidate])
        ][:1]
    if guessed := [candidate.column.name for candidate in ids if candidate not in named]:
        notes.append(
            f"Took {listed(guessed)} to name the series, as that sorts out the times; --id and --time change it."
        )
    return roles.take(sorted(ids, key=lambda candidate: candidate.at))


def _labels(roles: Roles) -> dict[CandidateColumn, Ints]:
    """The columns that could be labels, with each row's code."""
    numeric = [candidate for candidate in roles.free if candidate.kind == "number"]
    codes: dict[CandidateColumn, Ints] = {}
    for candidate in sorted(roles.free, key=lambda candidate: not _ID_WORDS.intersection(candidate.words[-1:])):
        hinted = bool(_ID_WORDS.intersection(candidate.words[-1:]))
        if candidate.kind == "number":
            eligible = len(numeric) > 1 and (hinted or (candidate in numeric[:3] and not _has_fractions(candidate)))
        else:
            eligible = candidate.kind in ("text", "missing") and not pa.types.is_nested(candidate.column.cells.type)
        if eligible and not hinted and candidate.column.empty().mean() > 0.25:  # remarks
            continue
        if not eligible or candidate.key in VALUE_NAMES or len(codes) == _MOST_TRIED:
            continue
        row_codes = candidate.column.codes()[0]
        if row_codes.max() + 1 < len(row_codes) or candidate.key == "uniqueid":
            codes[candidate] = row_codes
        candidate.spare |= candidate.words[-1:] == ["id"]  # a code is not a series, even if it is not the id
    return codes


def _has_fractions(candidate: CandidateColumn) -> bool:
    return any(not cell.isdecimal() and cells.kind(cell) == "number" for cell in candidate.shown())


def _is_named_id(candidate: CandidateColumn, codes: Ints) -> bool:
    """Whether the column's name marks it as an id, as "sensor" and "store_id" do.

    Columns such as "day_name" and "weather_id" describe a row, so they count only if they never change.
    """
    if not _ID_WORDS.intersection(candidate.words[-1:]) or "time" in candidate.words:
        return candidate.key == "uniqueid"
    if candidate.kind == "number" and candidate.words[-1] != "id":
        # "meter" may hold readings. It is an id only if each number fills one long block of rows.
        return len(candidate.words) == 1 and np.count_nonzero(np.diff(codes)) == codes.max() < len(codes) / 20
    plain = candidate.words[-1] not in ("id", "name") or set(candidate.words) <= _ID_WORDS
    return candidate.key == "uniqueid" or (candidate.kind != "missing" and (plain or not codes.any()))


def _resolving_repeats(
    times: Ints, codes: dict[CandidateColumn, Ints], named: list[CandidateColumn]
) -> list[CandidateColumn]:
    """The fewest columns that leave no two rows with the same time, if many rows share one."""
    rows = len(times)
    sample = np.flatnonzero(np.isin(times, times[sample_rows(rows, 50)])) if rows > 20_000 else np.arange(rows)

    def repeats(group: tuple[CandidateColumn, ...]) -> float:
        keys = np.column_stack([times[sample], *(codes[candidate][sample] for candidate in group)])
        return 1 - len(np.unique(keys, axis=0)) / len(sample)

    if (shared := repeats(())) <= 0.1:
        return []
    # A number is a label only if about every value of it occurs at every time.
    order = [
        candidate
        for candidate in codes
        if candidate in named or candidate.kind != "number" or codes[candidate].max() < 2 / (1 - shared)
    ]
    order.sort(key=lambda candidate: (candidate not in named, candidate.kind == "number"))
    # A number may only count the series in this export, and a flag describes a row, so names are tried before them.
    names = [candidate for candidate in order if candidate.kind != "number" and not is_flag(candidate)]
    hinted = [candidate for candidate in order if _ID_WORDS.intersection(candidate.words[-1:])]
    repeat_shares: dict[tuple[CandidateColumn, ...], float] = {}
    for pool, size in product((hinted[:6], names[:6], order[:6]), (1, 2, 3)):
        if min(repeat_shares.values(), default=1) > 0:
            repeat_shares |= {group: repeats(group) for group in combinations(pool, size) if group not in repeat_shares}
    resolving = (
        group
        for group, share in repeat_shares.items()
        if share <= min(repeat_shares.values()) + 0.01 and share < shared / 3
    )
    return list(next(resolving, ()))


def _is_even(times: Ints) -> bool:
    gaps = np.diff(np.sort(times[:1_000_000]))
    return len(gaps) > 3 and bool((np.abs(gaps - np.median(gaps)) <= 0.2 * np.median(gaps)).mean() > 0.7)


def _has_even_times_per_label(times: Ints, codes: Ints) -> bool:
    """Whether the rows of each of the first few labels are evenly spaced in time."""
    return bool(codes.any()) and all(_is_even(times[codes == code]) for code in range(min(codes.max() + 1, 5)))
