"""A bundle's effects as the kernel's `sc_effects`, once every index into their tables has been checked."""

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.effects import CovariateTerm, DayTerm, Effects
from sparecast.core.effects.terms import DAYS_OF_WEEK, HOURS_OF_DAY, WeekTerm
from sparecast.core.effects.timeline import DAY_SECONDS, WEEK_SECONDS
from sparecast.kernel.checked import NONE, CheckedArrays, Fields, require

DAY_TERM = np.dtype([(name, np.int32) for name in "start points profile lookup days first_day repeats".split()])
COVARIATE_TERM = np.dtype(
    [("period", np.float64), ("origin", np.float64)]
    + [(name, np.int32) for name in "start points parts has_words shift span known_ahead on_wall last columns".split()]
)
_SIZES = "size unseen groups peers week_start week_points day_terms covariate_terms changes skips_closed".split()
_SIZES += ["cleans_ordinary", "calendar_step"]
_LARGEST = 10**7  # of a day's number, a shift or a span, so that sums of them stay within 32 bits


def effect_fields(bundle: Bundle, rows: Ints | None) -> Fields:
    """With `rows`, for only those series."""
    if (effects := bundle.effects) is None:
        tables = dict.fromkeys(("table", "by_day", "change"), np.empty(0))
        no_terms = {"day_term": np.empty(0, DAY_TERM), "covariate_term": np.empty(0, COVARIATE_TERM)}
        return dict.fromkeys(_SIZES, 0) | {"step": 0.0} | tables | no_terms
    terms, week = effects.terms, effects.terms.week
    arrays = CheckedArrays({"effects": effects.table, "by_day": effects.by_day, "changes": effects.timeline.changes})
    table, changes = arrays.reals("effects", None, None), arrays.reals("changes", None, 3)
    by_day = arrays.whole("by_day", None, below=2**15, dtype=np.int16)
    step = _calendar_step(effects)
    require(effects.unknown == bundle.unknown and len(changes), "its effects have the wrong shape")
    require(
        (np.abs(changes[:, 1:]) <= DAY_SECONDS).all() and (terms.step > 0 or not changes.any()),
        "its clock changes are wrong",
    )
    require(terms.peers in (None, bundle.design.width - 1) and terms.peers != NONE, "effects.peers is no column")
    for term in terms.all:
        require(
            term.start > 0 and term.points > 0 and term.start + term.size <= table.shape[1],
            "an effect lies outside its table",
        )
        if isinstance(term, DayTerm):
            _check_days(term, by_day, step)
        elif isinstance(term, CovariateTerm):
            _check_covariate(term, bundle.design.width)
    require(not week or _fills_week(week.points, step), "effects.week does not fit its step")
    sizes = (
        table.shape[1],
        bundle.unknown,
        len(table) - 1 - bundle.unknown,
        NONE if terms.peers is None or rows is not None else terms.peers,
        *((week.start, week.points) if week else (0, 0)),
        len(terms.days),
        len(terms.covariates),
        len(changes) * bool(changes[:, 1:].any()),
        effects.timeline.schedule is not None,
        bundle.manifest.window.cleans_ordinary,
        step,
    )
    return dict(zip(_SIZES, sizes, strict=True)) | {
        "step": float(terms.step),
        "table": _with_week_in_range(table if rows is None else table[rows], week),
        "by_day": by_day,
        "change": changes,
        "day_term": _as_structs(terms.days, DAY_TERM),
        "covariate_term": _as_structs(terms.covariates, COVARIATE_TERM),
    }


def _with_week_in_range(table: Floats, week: WeekTerm | None) -> Floats:
    """No share takes away more than all. With that settled here, the kernel just copies the week."""
    if week is None:
        return table
    shares = table[:, 0] > 0, slice(week.start, week.start + week.points)
    if table[shares].min(initial=0) < -1:
        table = table.copy()
        table[shares] = np.maximum(table[shares], -1)
    return table


def _calendar_step(effects: Effects) -> int:
    terms, schedule = effects.terms, effects.timeline.schedule
    if not (terms.week or terms.days or any(term.parts > 1 for term in terms.covariates)):
        return 0
    step = schedule.slot_seconds if schedule else terms.step
    require(1 <= step <= WEEK_SECONDS and step == int(step), "effects.step does not fit a calendar")
    return int(step)


def _fills_week(slots: int, step: int) -> bool:
    return slots * step == WEEK_SECONDS and slots % 7 == 0


def _check_days(term: DayTerm, by_day: Ints, step: int) -> None:
    is_inside = 0 <= term.lookup < term.lookup + term.days <= len(by_day) and abs(term.first_day) < _LARGEST
    require(
        is_inside and by_day[term.lookup :][: term.days].max() < term.points, f"the days of the {term.name} are wrong"
    )
    require(
        not term.profile or _fills_week(term.profile, step), f"the profile of the {term.name} does not fit its step"
    )


def _check_covariate(term: CovariateTerm, width: int) -> None:
    is_inside = 0 < term.columns <= term.last + 1 <= width and 0 < term.span < _LARGEST and abs(term.shift) < _LARGEST
    is_curve = term.parts in (1, DAYS_OF_WEEK, HOURS_OF_DAY) and (term.points > 1 or term.has_words)
    require(is_inside and is_curve and term.period >= 0, "the effect of a covariate does not fit its columns")


def _as_structs(terms: tuple[DayTerm, ...] | tuple[CovariateTerm, ...], kind: np.dtype[np.void]) -> np.ndarray:
    return np.array([tuple(getattr(term, name) for name in kind.names or ()) for term in terms], kind)
