"""The clock and the covariates' periods, as the kernel's `sc_clock` and `sc_covariates` take them."""

from datetime import date
from math import ceil, floor
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.clock import DAY, MINUTE, SECOND, YEAR, Frequency
from sparecast.core.clock.zones import offsets_at, zone
from sparecast.core.covariates import FUTURE, Covariate, Design
from sparecast.core.errors import InputError, quoted
from sparecast.export.firmware.literals import Structs
from sparecast.kernel.checked import Fields

YEARS_AHEAD = 30  # of daylight saving
SPARE_PERIODS = 48  # how far a covariate may be sent ahead of its window
_COVARIATE = np.dtype(
    [(name, np.int64) for name in ("length", "origin", "reach")]
    + [(name, np.int32) for name in ("size", "ahead", "slots", "follows_wall", "fills_holes", "first_word", "words")]
)


def check_steps(bundle: Bundle) -> None:
    """The kernel's clock knows only steps of a fixed length."""
    if not _is_fixed(step := bundle.clock.frequency):
        raise InputError(
            f"--c needs steps of a fixed length, but this bundle's are {step}. Train with a --freq such as 1h, 1d or "
            "1w, or run it on a device with `sparecast run`."
        )
    for covariate in bundle.design.covariates:
        if covariate.periods.hours or not _is_fixed(covariate.periods.frequency):
            steps = "the opening hours" if covariate.periods.hours else f"steps of {covariate.periods.frequency}"
            raise InputError(
                f"--c needs covariates in steps of a fixed length, but {quoted(covariate.name)} follows {steps}. Give "
                "it by the day or around the clock, or train without it."
            )


def clock_fields(bundle: Bundle, rows: Ints) -> Fields:
    margins = bundle.read_plan.margins
    arrays = bundle.arrays
    origins = arrays["series.grid"][rows, 0].astype(np.int64)
    changes, offsets = _changes_of_offset(bundle, int(origins.min()), int(arrays["series.seen"][rows].max()))
    return {
        "step": int(bundle.clock.frequency.length),
        "per_second": bundle.ticks_per_second,
        "first_margin": floor(margins[0]) if margins else 0,
        "last_margin": ceil(margins[1]) if margins else 0,
        "aggregates": margins is not None,
        "has_hours": bundle.read_plan.has_hours,
        "changes": len(changes),
        "change": changes,
        "offset": offsets,
        "origin": origins,
    }


def covariate_fields(design: Design, centers: Floats) -> Fields:
    """`centers` are [series, covariates]."""
    sentinels = padded([list(covariate.sentinels) for covariate in design.covariates])
    rows = np.array([_covariate_row(design, covariate) for covariate in design.covariates], _COVARIATE)
    sizes = {"count": len(rows), "sentinels": sentinels.shape[1]}
    return sizes | {"covariate": Structs("sc_covariate", rows), "center": centers, "sentinel": sentinels}


def padded(rows: list[list[float]]) -> Floats:
    """With NaN, which equals no value."""
    width = max(map(len, rows), default=0)
    return np.array([row + [np.nan] * (width - len(row)) for row in rows], dtype=np.float64).reshape(len(rows), width)


def _is_fixed(frequency: Frequency) -> bool:
    return frequency.unit in ("step", "microsecond", "day")


def _covariate_row(design: Design, covariate: Covariate) -> tuple[int, ...]:
    """It says in a few numbers what `Design.last_periods` works out."""
    step = int(design.clock.frequency.length)
    length = int(covariate.periods.frequency.length)
    origin = covariate.periods.for_step(design.clock.frequency).origin
    if covariate.known == FUTURE:
        reach = (step - 1) * (length < step)
    else:
        reach = origin - covariate.periods.by_date.origin - length * (length > step)
    follows_wall = covariate.periods.frequency.unit == "day"
    first_word = sum(len(other.words) for other in design.covariates[: design.covariates.index(covariate)])
    sizes = covariate.size, covariate.ahead, covariate.size + SPARE_PERIODS
    return length, origin, reach, *sizes, follows_wall, covariate.fills_holes, first_word, len(covariate.words)


def _changes_of_offset(bundle: Bundle, first_tick: int, last_tick: int) -> tuple[Ints, Any]:
    """The ticks at which the offset from UTC changes, and the offsets in seconds before, between and after them."""
    if not (bundle.clock.ticks_in_utc and bundle.clock.timezone):
        return np.empty(0, np.int64), np.empty(0, np.int32)
    tz = zone(bundle.clock.timezone)
    this_year = (date.today().year - 1969) * YEAR
    days = np.arange(first_tick // DAY - 366, (max(last_tick, this_year) + YEARS_AHEAD * YEAR) // DAY) * DAY
    offsets = offsets_at(days, tz)
    changed = np.flatnonzero(np.diff(offsets))
    minutes = days[changed, None] + np.arange(0, DAY + 1, MINUTE)
    is_after = offsets_at(minutes.ravel(), tz).reshape(minutes.shape) != offsets[changed, None]
    changes = minutes[np.arange(len(changed)), is_after.argmax(axis=1)]
    return changes, (offsets[np.append(0, changed + 1)] // SECOND).astype(np.int32)
