"""Moves a series' window to wherever its sender's clock is. The kernel does the same in sc_segments.h.

A jump in time may be true, or come from a wrong clock or a backlog, and only later observations tell. So the series
goes on at the new time, and keeps the segment that it left. Every new window is cut from both.
"""

from dataclasses import replace

import numpy as np

from sparecast.core.arrays import Bools, Floats
from sparecast.edge.streaming.state import UNSTARTED, Segment, SeriesState

_FEWEST_GAP_STEPS = 12
_HARMLESS_GAP = 2  # steps. A time that is wrong by so little makes one observation late, and no more.


class Segments:
    """A jump of over `max_gap` steps is far. A `block` of steps is the most that a window may lack."""

    def __init__(self, lags: int, absent: str | None) -> None:
        self.max_gap = max(lags, _FEWEST_GAP_STEPS)
        self.block, self._absent = self.max_gap // 3, absent

    def home_of(self, state: SeriesState, position: int) -> Segment | None:
        """The segment that a step lies in or follows. None if it is far from both, and not in the series' past."""
        current, other = state.current, state.other
        if other and self._reaches(other, position):
            lead = 1 if position >= other.position else self.block
            is_nearer = current.position < other.position and position > current.position + lead
            was_just_left = current.position - other.position <= self.max_gap or position < current.since
            only_other_holds = was_just_left and other.position < position <= current.position - len(current.window)
            if is_nearer or only_other_holds or not self._reaches(current, position):
                return other
        is_past = state.start <= position < min(current.since, (other or current).since)
        is_past = is_past and state.trail.has(position // self.block)
        return current if is_past or self._reaches(current, position) else None

    def move(self, state: SeriesState, home: Segment | None, position: int) -> None:
        """Make the current segment end at `position`. That step holds what either segment had for it, or NaN."""
        current, other = state.current, state.other
        other_has_step = other and 0 <= other.position - position < len(other.window)
        if home is current and 0 <= position - current.position <= 1 and not other_has_step:
            current.move_to(position)
            return
        behind = [segment for segment in (other, current) if segment and segment.position <= position]
        base = home if home and home.position <= position else max(behind, key=_end, default=None)
        moved = replace(base) if base else Segment.before(position + 1, len(current.window))
        moved.move_to(position, keep_window=True)
        joined = [segment for segment in behind if self._reaches(segment, position)]
        moved.window = self._merged([current, other] if other else [current], base, position)
        moved.since = min([position, *(segment.since for segment in (home, *joined) if segment)])
        moved.seen_until = home.seen_until if home else -UNSTARTED
        if base and moved.count:
            moved.window[-1] = base.window[-1]
        if self.keeps_current(state, home, position):
            state.other = current
        state.current, state.furthest = moved, max(state.furthest, current.position)

    def keeps_current(self, state: SeriesState, home: Segment | None, position: int) -> bool:
        """Whether the segment that a move to `position` leaves is worth more than the one that was kept before."""
        current, other = state.current, state.other
        gap = position - current.position
        goes_on_behind_other = home is other and other and position < other.position and 0 <= gap <= self.max_gap
        if goes_on_behind_other or (home is current and 0 <= gap <= _HARMLESS_GAP):
            return False  # all that it has is in the new window
        if other is None or (0 <= position - other.position <= self.max_gap and (home is other or gap < 0)):
            return True  # all that the other has is in the new window
        is_ahead = other.position >= max(position, current.position)
        if home is current and is_ahead and (abs(gap) <= self.block or self._reaches(other, position)):
            return False  # the other may be the live one, which a backlog is catching up with
        return current.length >= min(self.max_gap, other.length)

    def can_go_back(self, state: SeriesState, home: Segment, position: int) -> bool:
        """Whether the `home` segment would be kept, with its later steps."""
        if home is state.current:
            return self.keeps_current(state, home, position)
        return 0 <= position - state.current.position <= self.max_gap

    def unsent_value(self, segment: Segment) -> float:
        """What a step holds that follows `segment` and has no observation."""
        return 0.0 if self._absent == "zero" else segment.window.item(-1) if self._absent == "previous" else np.nan

    def is_empty(self, segment: Segment, position: int) -> bool:
        """Whether a step of the window holds no more than it would without an observation."""
        at = len(segment.window) - 1 - (segment.position - position)
        steps = segment.window[max(at - 1, 0) : at + 1]
        return bool(np.isnan(steps[-1]) or self._are_unsent(steps)[-1])

    def store_late(self, segment: Segment, position: int, value: float) -> None:
        """With --absent previous, the steps that repeated the old value repeat the new one."""
        window, at = segment.window, len(segment.window) - 1 - (segment.position - position)
        repeats = int(np.append(window[at + 1 : -1] == window[at], False).argmin()) if self._absent == "previous" else 0
        window[at : at + 1 + repeats] = value

    def _reaches(self, segment: Segment, position: int) -> bool:
        return min(segment.since, segment.position - self.max_gap) <= position <= segment.position + self.max_gap

    def _merged(self, segments: list[Segment], base: Segment | None, position: int) -> Floats:
        """The window that ends at `position`. Where both segments have an observation, the first one's stands."""
        first, *rest = (
            self._window_at(segment, position, segment is base or self._reaches(segment, position))
            for segment in segments
        )
        is_unsent = self._are_unsent(first)
        for second in rest:
            is_unsent_too = self._are_unsent(second)
            if self._absent == "previous":  # a value with none before it may have been carried from further back
                is_unsent_too[1:] |= np.isnan(second[:-1]) & ~np.isnan(second[1:])
            taken = np.isnan(first) | (is_unsent & ~is_unsent_too & ~np.isnan(second))
            first, is_unsent = np.where(taken, second, first), np.where(taken, is_unsent_too, is_unsent)
        if self._absent == "previous":
            repeats = is_unsent & np.append(False, ~np.isnan(first[:-1]))
            first = first[np.maximum.accumulate(np.where(repeats, 0, np.arange(len(first))))]
        if is_unsent[-1]:
            first[-1] = np.nan
        return first

    def _window_at(self, segment: Segment, position: int, goes_on: bool) -> Floats:
        """If it `goes_on`, the steps between its end and `position` were skipped."""
        length = len(segment.window)
        window, steps = np.full(length, np.nan), min(max(position - segment.position, -length), length)
        if steps >= 0:
            window[: length - steps] = segment.window[steps:]
            window[length - steps : -1] = self.unsent_value(segment) if goes_on else np.nan
        else:
            window[-steps:] = segment.window[:steps]
        return window

    def _are_unsent(self, window: Floats) -> Bools:
        """The steps that --absent may have filled. They look like ones that were sent with that value."""
        if self._absent == "previous":
            return np.append(False, window[1:] == window[:-1])
        return window == 0 if self._absent == "zero" else np.zeros(len(window), bool)


def _end(segment: Segment) -> int:
    return segment.position
