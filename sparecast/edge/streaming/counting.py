"""Counts each observation in its step, once. The kernel does the same in sc_counting.h."""

import numpy as np

from sparecast.core.read_plan import ReadPlan
from sparecast.edge.streaming.answer_log import counted
from sparecast.edge.streaming.receipts import EMPTY, SEALED, Tally
from sparecast.edge.streaming.segments import Segments
from sparecast.edge.streaming.state import UNSTARTED, Segment, SeriesState


class StepCounter:
    """If training combined several observations into a step, steps *gather* them. With `sums`, one is only a part."""

    def __init__(self, plan: ReadPlan, segments: Segments) -> None:
        self._segments, self._agg, self._gathers = segments, plan.agg or "mean", plan.gathers
        self.sums = plan.margins is not None and plan.agg == "sum"

    def count(self, state: SeriesState, tally: Tally, tick: int, value: float) -> None:
        """Add an observation to the newest step, whose `tally` that was."""
        segment = state.current
        if tally.count:
            segment.window[-1] = result = tally.combined(self._agg, segment.window.item(-1), tick, value)
            segment.count, segment.tick = tally.count + 1, max(tally.latest, tick)
        else:
            segment.window[-1] = result = value
            segment.count, segment.tick = 1, tick
        if tally.count or self._gathers:
            state.receipts.add(segment.position, tally, tick, value, result)
        if segment.position < state.start:
            state.start = segment.position

    def reach(self, state: SeriesState, home: Segment | None, position: int, tick: int, value: float) -> Tally | None:
        """Make the observation's step the newest one, and return what that holds. None if the observation is late."""
        segments = self._segments
        if home and position == home.position:
            if not (tally := self._tally(state, home, tick)).lacks(tick, value):
                return None
            segments.move(state, home, position)
            return tally
        seen_until: int | None = -UNSTARTED
        if home and position < home.position:
            seen_until = self._goes_back(state, home, position, tick, value)
        if seen_until is None:
            assert home
            self._accept_late(state, home, position, tick, value)
            return None
        follows = position == state.current.position + 1
        segments.move(state, home, position)
        state.current.seen_until = max(state.current.seen_until, seen_until)
        tally = self._take_over_step(state, value, follows)
        return tally if tally.lacks(tick, value) else None

    def _goes_back(self, state: SeriesState, home: Segment, position: int, tick: int, value: float) -> int | None:
        """None unless a late observation shows that the sender's clock is there now. Then it is the position up to
        which the steps from there on have been closed already."""
        is_in_gap = self._is_in_gap(home, position, value)
        is_far = home.position - position >= 2 * self._segments.block
        if not (is_in_gap or is_far) or (behind := self._note_late(state, position)) is None:
            return None
        if is_in_gap and self._segments.can_go_back(state, home, position):
            return -UNSTARTED
        if is_far and self._leaves_trail(state, behind, position, tick, value):
            return home.position if position >= home.since else -UNSTARTED
        return None

    def _note_late(self, state: SeriesState, position: int) -> int | None:
        """The step of the late observation that this one follows, if there is one."""
        behind, block = state.behind, self._segments.block
        if not 0 <= behind - position <= block:  # a little disorder does not end a run
            state.behind = position
        return behind if 0 < position - behind <= block else None

    def _is_in_gap(self, home: Segment, position: int, value: float) -> bool:
        """Whether it brings a value to empty steps in the window, which a jump forward has skipped."""
        age = home.position - position
        if not 1 < age < len(home.window) or value != value or value == home.window[-1 - age]:
            return False
        return self._segments.is_empty(home, position) and self._segments.is_empty(home, position + 1)

    def _leaves_trail(self, state: SeriesState, behind: int, position: int, tick: int, value: float) -> bool:
        """Whether it begins a block, and is not the observation that began that block before."""
        block = position // self._segments.block
        return block != behind // self._segments.block and not state.trail.matches(block, tick, value)

    def _accept_late(self, state: SeriesState, home: Segment, position: int, tick: int, value: float) -> None:
        """It fills its step if that is empty. It joins a step that gathers observations, while their receipts last."""
        age = home.position - position
        if age >= len(home.window) or value != value or (self.sums and position < state.start):
            return
        so_far = home.window.item(-1 - age)
        tally = state.receipts.tally(position, so_far) if self._gathers else None
        if tally is None and self._segments.is_empty(home, position):
            tally = EMPTY
        if tally and tally.lacks(tick, value):
            result = tally.combined(self._agg, so_far, tick, value)
            self._segments.store_late(home, position, result)
            state.start = min(state.start, position)
            if self._gathers:
                state.receipts.add(position, tally, tick, value, result)

    def _take_over_step(self, state: SeriesState, value: float, follows: bool) -> Tally:
        """For a step that the window has just moved to, which may have a value from before a jump.

        Observations that are gathered join that value, while their receipts last. Otherwise it came before its time,
        and gives way. A gathered one does so only if the step `follows` the newest, and so is seen from its start.
        """
        segment, tally = state.current, EMPTY
        held = segment.window.item(-1)
        if self._gathers and held == held:
            tally = state.receipts.tally(segment.position, held) or (EMPTY if follows else SEALED)
        segment.count, segment.tick, segment.closed = tally.count, tally.latest, held == value
        if not tally.count:
            segment.window[-1] = np.nan
        return tally

    def may_have_counted(self, state: SeriesState, position: int, tick: int, value: float, second: int) -> bool:
        """For a time that comes twice: in the step at `position`, and in that at `second`."""
        segment = state.current
        if self._gathers:
            return second < segment.position or state.receipts.holds(tick, value)
        return (
            segment.position - position < len(segment.window)
            and value == segment.window[position - segment.position - 1]
        )

    def was_replaced(self, state: SeriesState, position: int, tick: int, value: float) -> bool:
        """Whether an observation that was answered before is surely missing from a step that is being gathered anew."""
        segment = state.current
        if not (self._gathers and state.other and position == segment.position <= state.furthest and segment.count):
            return False
        return value == value and self._tally(state, segment, tick).lacks(tick, value)

    def _tally(self, state: SeriesState, segment: Segment, tick: int) -> Tally:
        """Of the segment's newest step, in as much detail as an observation at `tick` needs.

        A lone observation gets its receipt only now, to keep the common case quick. So do those in the state of an
        earlier release, which had only the log of answers.
        """
        if not segment.count:
            return EMPTY
        unknown = Tally(segment.count, segment.tick, segment.tick, [])
        if self._gathers and (tick > segment.tick or segment.tick == SEALED.latest):
            return unknown
        held = segment.window.item(-1)
        tally = state.receipts.tally(segment.position, held)
        if tally and (tally.count, tally.latest) == (segment.count, segment.tick):
            return tally
        earlier = [(segment.tick, held)] if segment.count == 1 else []
        if not earlier and not state.receipts.written:
            earlier = counted(state.answers)[-segment.count :]
        if len(earlier) != segment.count:
            return unknown
        tally = EMPTY
        for earlier_tick, value in earlier:
            state.receipts.add(segment.position, tally, earlier_tick, value, held)
            tally = Tally(tally.count + 1, max(tally.latest, earlier_tick), tally.forgotten, earlier)
        return tally
