"""Time, shared by every stage so that a moment means the same in training and on the edge.

Times are held as integers. A *wall* time is microseconds since 1970 on the local clock. A *tick* is the same, except
that a clock with a time zone and a step under a day counts in UTC, where its grid is regular, and a clock of integer
steps counts steps.
"""

from sparecast.core.clock.clock import Clock
from sparecast.core.clock.frequency import DAY, HOUR, MINUTE, SECOND, WEEK, YEAR, Frequency
from sparecast.core.clock.grid import Grid
from sparecast.core.clock.uneven import OpeningHours

__all__ = ["DAY", "HOUR", "MINUTE", "SECOND", "WEEK", "YEAR", "Clock", "Frequency", "Grid", "OpeningHours"]
