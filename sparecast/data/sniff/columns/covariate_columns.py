"""Which columns are covariates, and which of those hold words."""

from dataclasses import replace

from sparecast.core.covariates import FLAGS
from sparecast.core.covariates.words import plain_word
from sparecast.data.apply.observe import ACROSS_NAMES
from sparecast.data.formats import cells
from sparecast.data.formats.table import Table
from sparecast.data.observations import CovariateRequest
from sparecast.data.schema import Request
from sparecast.data.sniff.columns.profile import Profile
from sparecast.data.sniff.columns.time_columns import TimeParts, repeats_the_time


def covariates_of(
    table: Table, free: list[Profile], time: TimeParts, is_across: bool, request: Request
) -> CovariateRequest:
    """The request, as this table can meet it."""
    wanted = request.covariates
    if wanted.alone and not wanted.names and not table.found(wanted.static):
        names = ACROSS_NAMES[:1] if is_across else tuple(one.name for one in free if _varies(one, time))
        wanted = replace(wanted, names=names)
    present = [name for name in wanted.names if table.matches(name)]
    if wanted.with_words is None:
        worded = (name for name in present if _holds_words(Profile(0, table.column(name), request.options.na)))
        return replace(wanted, with_words=tuple(worded))
    return replace(wanted, with_words=tuple(name for name in present if name in wanted.with_words))


def _varies(profile: Profile, time: TimeParts) -> bool:
    is_measured = profile.kind == "number" and profile.last_word != "id" and not repeats_the_time(profile, time)
    return is_measured and not profile.column.is_unnamed and len(profile.column.codes()[1]) > 1


def _holds_words(profile: Profile) -> bool:
    """Numbers with a few stray words are numbers, so that those words are an error and not categories."""
    if profile.kind == "number" or not profile.column.is_text:
        return False
    words = {plain_word(cell).lower() for cell in profile.column.codes()[1]}
    words -= {*FLAGS, *cells.MISSING_WORDS, "", *map(str.lower, profile.na)}
    return 2 * sum(cells.kind(word) != "number" for word in words) > len(words)
