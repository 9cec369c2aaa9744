"""Decides which columns name the series."""

from itertools import chain, combinations, islice, product

import numpy as np
import pyarrow as pa

from sparecast.core.arrays import Ints
from sparecast.data.formats import cells
from sparecast.data.formats.table import sample_rows
from sparecast.data.sniff.columns.profile import VALUE_NAMES, Profile
from sparecast.data.sniff.columns.value_columns import is_flag

_ID_WORDS = frozenset(
    "id series sensor station store site meter device location room city country product item sku region ticker "
    "symbol name entity host variable metric channel key customer building zone unique".split()
)
_MOST_TRIED = 12


def id_columns(free: list[Profile], times: Ints | None, has_values: bool) -> tuple[list[Profile], list[Profile]]:
    """Those that are named like ids, or that tell apart the rows which share a time. Then the latter alone.

    With `has_values`, the values are in other columns, so even the only free column of numbers may be an id.
    """
    if tidy := [profile for profile in free if profile.key == "uniqueid"]:
        return tidy[:1], []
    codes = _labels(free)
    named = [profile for profile in codes if is_named_id(profile)]
    codes = _labels(free, numbers_too=True) if has_values else codes
    if times is None or not codes:
        return named[:1], []
    ids = _resolving_repeats(times, codes, named) or [one for one in named if _needs_no_proof(one, times)][:1]
    if not ids and not _is_even(times):  # series logged at different moments
        names = (one for one in codes if (one.kind == "text" or one.last_word in ("id", "name")) and not is_flag(one))
        ids = [profile for profile in names if _has_even_times_per_label(times, codes[profile])][:1]
    return sorted(ids, key=lambda profile: profile.at), [profile for profile in ids if profile not in named]


def _needs_no_proof(named: Profile, times: Ints) -> bool:
    """In a file of sales, "Store" names the series, but "Billing city" or "Lineitem sku" may only describe a sale."""
    codes, is_plain = named.column.codes()[0], set(named.words) <= _ID_WORDS
    if named.column.empty().mean() > 0.25:  # if times repeat, it is written only in a series' first row
        return len(np.unique(times)) < 0.6 * len(times)
    return not codes.any() or (is_plain and codes.max() < len(codes) / 2) or _has_even_times_per_label(times, codes)


def telling_apart(free: list[Profile], keys: Ints) -> list[Profile]:
    """The columns of names that tell apart the rows which share one of the `keys`, if many do."""
    codes = _labels([profile for profile in free if profile.kind == "text" or is_id_word(profile)], numbers_too=True)
    return _resolving_repeats(keys, codes, []) if codes else []


def row_names(free: list[Profile]) -> list[Profile]:
    """Where each row is a series: the fewest columns that give each a name of its own, or else the first."""
    names = [one for one in free if one.kind == "text" or (one.kind == "number" and not _has_fractions(one))]
    names = sorted(names, key=lambda profile: profile.kind != "text" and not is_id_word(profile))[:_MOST_TRIED]
    for group in chain(*(combinations(names, size) for size in (1, 2, 3)), [names] * bool(names)):
        keys = np.zeros(len(group[0].column.cells), np.int64)
        for profile in group:
            keys = np.unique(keys * len(keys) + profile.column.codes()[0], return_inverse=True)[1]
        if keys.max() + 1 == len(keys) and not all(profile.column.empty().any() for profile in group):
            return list(group)
    return names[:1]


def is_id_word(profile: Profile) -> bool:
    return profile.last_word in _ID_WORDS


def _labels(free: list[Profile], numbers_too: bool = False) -> dict[Profile, Ints]:
    """The columns that could be labels, with each row's code."""
    numeric = [profile for profile in free if profile.kind == "number"]

    def could_be_label(profile: Profile) -> bool:
        if profile.kind == "number":
            is_whole = is_id_word(profile) or (profile in numeric[:3] and not _has_fractions(profile))
            return is_whole and (len(numeric) > 1 or numbers_too)
        return profile.kind in ("text", "missing") and not pa.types.is_nested(profile.column.cells.type)

    labels = (
        profile
        for profile in sorted(free, key=lambda profile: not is_id_word(profile))
        if could_be_label(profile) and profile.key not in VALUE_NAMES
        if is_id_word(profile) or profile.column.empty().mean() <= 0.25  # or else remarks
        if len(profile.column.codes()[1]) < len(profile.column.cells)
    )
    return {profile: profile.column.codes()[0] for profile in islice(labels, _MOST_TRIED)}


def _has_fractions(profile: Profile) -> bool:
    return any(not cell.isdecimal() and cells.kind(cell) == "number" for cell in profile.shown())


def is_named_id(profile: Profile) -> bool:
    """Whether the column's name marks it as an id, as "sensor" and "store_id" do.

    Columns such as "day_name" and "weather_id" describe a row, so they count only if they never change.
    """
    if not is_id_word(profile) or "time" in profile.words:
        return False
    codes = profile.column.codes()[0]
    if profile.kind == "number" and profile.words[-1] != "id":
        # "meter" may hold readings. It is an id only if each number fills one long block of rows.
        return len(profile.words) == 1 and np.count_nonzero(np.diff(codes)) == codes.max() < len(codes) / 20
    plain = profile.words[-1] not in ("id", "name") or set(profile.words) <= _ID_WORDS
    return profile.kind != "missing" and (plain or not codes.any())


def _resolving_repeats(times: Ints, codes: dict[Profile, Ints], named: list[Profile]) -> list[Profile]:
    """The fewest columns that leave no two rows with the same time, if many rows share one."""
    rows = len(times)
    sample = np.flatnonzero(np.isin(times, times[sample_rows(rows, 50)])) if rows > 20_000 else np.arange(rows)

    def repeats(group: tuple[Profile, ...]) -> float:
        keys = np.column_stack([times[sample], *(codes[profile][sample] for profile in group)])
        return 1 - len(np.unique(keys, axis=0)) / len(sample)

    if (shared := repeats(())) <= 0.1:
        return []
    # A number is a label only if about every value of it occurs at every time.
    order = [
        profile
        for profile in codes
        if profile in named or profile.kind != "number" or codes[profile].max() < 2 / (1 - shared)
    ]
    order.sort(key=lambda profile: (profile not in named, profile.kind == "number"))
    # A number may only count the series in this export, and a flag describes a row, so names are tried before them.
    names = [profile for profile in order if profile.kind != "number" and not is_flag(profile)]
    hinted = [profile for profile in order if is_id_word(profile)]
    repeat_shares: dict[tuple[Profile, ...], float] = {}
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
