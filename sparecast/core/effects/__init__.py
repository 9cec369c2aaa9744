"""What the calendar and the covariates add to a series. They are taken out of the window and put into the forecast."""

from sparecast.core.effects.effects import LEAST_FACTOR, Effects, put_back, taken_out
from sparecast.core.effects.terms import CovariateTerm, DayTerm, Terms, WeekTerm
from sparecast.core.effects.timeline import Timeline

__all__ = [
    "LEAST_FACTOR",
    "CovariateTerm",
    "DayTerm",
    "Effects",
    "Terms",
    "Timeline",
    "WeekTerm",
    "put_back",
    "taken_out",
]
