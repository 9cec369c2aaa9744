"""`sparecast run`: a line in, a line out."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import chain, islice
from typing import Any, BinaryIO, NamedTuple

from sparecast.core.errors import InputError
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecast, json_fields
from sparecast.edge.streaming.lines import LineReader
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.outcomes import LATE, MissingCovariate, Outcome
from sparecast.edge.streaming.state import Store
from sparecast.edge.streaming.stream import MemoryStore, observe, observe_without_storing, open_store
from sparecast.edge.streaming.watcher import Watcher

_HEADER = {"header": True, "values": None, "route": None}
# Reading and writing a series' record costs as much as several forecasts, so a batch should hold several lines of
# each series. It may be this many times as long as one series' log of answers, which takes up to some 10 MB of memory.
_LOGS_IN_A_BATCH = 100
# Enough to share the wait for the disk, and so few that other processes are not locked out of the file for long.
_LINES_IN_A_WRITE = 256


def run(
    watcher: Watcher,
    make_observer: Callable[[Pipeline], Observer],
    state: str | None,
    lines: Iterable[tuple[bytes, bool] | None],
    output: BinaryIO,
    from_file: bool,
) -> None:
    """The `lines` that are waiting, as `arrivals` gives them, are stored together, and answered once on the disk.

    Unless the input is `from_file`, its sender may have died within the last line. That is answered, but not stored.
    """
    observer = make_observer(watcher.pipeline)
    with closing(open_store(state, observer)) as store:
        reader, batch, number = LineReader(observer.bundle), _Batch(observer, store, output), 0
        # A sender that resumes after a crash does not send its header again.
        keep_header = getattr(store, "header", lambda _=None: None)
        if header := keep_header():
            _parse(0, header, reader, observer)
        has_warned = False
        for arrival in lines:
            if arrival is None:
                batch.answer()
                continue
            if batch.is_empty and watcher.poll():
                observer = make_observer(watcher.pipeline)
                reader.expect_covariates(observer.bundle)
                batch = _Batch(observer, store, output)
            (line, is_whole), number = arrival, number + 1
            parsed = _parse(number, line, reader, observer)
            if not (is_whole or from_file or state is None):
                if isinstance(parsed, _Sent):
                    parsed = parsed.answer(observe_without_storing(observer, store, parsed.observation))
                parsed = parsed | {"stored": False}
                watcher.note("The last line has no line end and may be cut short, so it was not stored. Send it again.")
            elif parsed is _HEADER:
                batch.answer()  # if the lines before a header were sent again, they would be read in its order
                keep_header(line)
            if isinstance(parsed, dict) and "error" in parsed and not has_warned:  # the answers may go unread
                watcher.note(f"Line {number} was refused, and the answers name any others. {parsed['error']}")
                has_warned = True
            batch.add(parsed)


class _Sent(NamedTuple):
    """The observation in the line with that `number`, and its `time` as it was sent."""

    number: int
    observation: Observation
    time: Any

    def answer(self, outcome: Outcome | InputError) -> dict[str, Any]:
        if isinstance(outcome, InputError):
            return {"line": self.number, "error": str(outcome)}
        return {"series": self.observation.series, "time": self.time} | answer_fields(outcome)


class _Batch:
    """The lines that wait for their answers. It answers them by itself when it is full."""

    def __init__(self, observer: Observer, store: Store, output: BinaryIO) -> None:
        self._observer, self._store, self._output = observer, store, output
        self._lines: list[Any] = []  # an answer's text takes the place of each `_Sent`, to save memory
        self._places = defaultdict[str, list[int]](list)  # of each series' lines
        # A longer batch delays its first answer. That gains nothing with no file, or beside a costly deep model.
        saves_writes = not (isinstance(store, MemoryStore) or observer.answerer.pipeline.carrier)
        self._most_lines = observer.remembered * (_LOGS_IN_A_BATCH if saves_writes else 1)
        self._lacks_a_time = False

    @property
    def is_empty(self) -> bool:
        return not self._lines

    def add(self, line: _Sent | dict[str, Any]) -> None:
        """An observation, or the answer to a line that has none."""
        places = []
        if isinstance(line, _Sent):
            # A line with no time counts again if it is sent again. So no failed write may come between its own and its
            # answer, and its batch is kept to one write.
            if line.observation.tick is None:
                if len(self._lines) >= _LINES_IN_A_WRITE:
                    self.answer()
                self._lacks_a_time = True
            (places := self._places[line.observation.series]).append(len(self._lines))
        self._lines.append(line if places else json.dumps(line) + "\n")
        # No series gets more lines than its log holds, so all that a crash left unanswered can be answered again.
        most_lines = min(self._most_lines, _LINES_IN_A_WRITE) if self._lacks_a_time else self._most_lines
        if len(places) >= self._observer.remembered or len(self._lines) >= most_lines:
            self.answer()

    def answer(self) -> None:
        """Series do not affect each other, so the lines are stored series by series. They are answered as they came."""
        lines, by_series = self._lines, chain.from_iterable(self._places.values())
        while places := list(islice(by_series, _LINES_IN_A_WRITE)):
            outcomes = observe(self._observer, self._store, [lines[place].observation for place in places], whole=False)
            for place, outcome in zip(places, outcomes, strict=True):
                lines[place] = json.dumps(lines[place].answer(outcome)) + "\n"
        for start in range(0, len(lines), _LINES_IN_A_WRITE):
            self._output.write("".join(lines[start : start + _LINES_IN_A_WRITE]).encode())
        self._output.flush()
        self._places.clear()
        lines.clear()
        self._lacks_a_time = False


def answer_fields(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, MissingCovariate):
        return {"values": None, "route": None, "drift": False, "error": outcome.message} | _alarm_fields(outcome)
    if not isinstance(outcome, Forecast):
        fields = {"values": None, "route": None, "drift": False, "anomaly": False, "anomaly_score": None}
        return fields | ({"late": True} if outcome is LATE else {})
    return (
        json_fields(outcome) | {"drift": outcome.drift, "recent_error": outcome.recent_error} | _alarm_fields(outcome)
    )


def _alarm_fields(outcome: Forecast | MissingCovariate) -> dict[str, Any]:
    fields = {"anomaly": outcome.anomaly_reason is not None, "anomaly_score": outcome.anomaly_score}
    return fields | {"anomaly_reason": outcome.anomaly_reason} if outcome.anomaly_reason else fields


def _parse(number: int, line: bytes, reader: LineReader, observer: Observer) -> _Sent | dict[str, Any]:
    """The line's observation, or the answer to a header or a bad line."""
    try:
        if (fields := reader.fields(line)) is None:
            return _HEADER
        time = fields.get("time")
        observation = observer.check(fields.get("series"), fields["value"], time, fields.get("covariates"))
    except InputError as error:
        return {"line": number, "error": str(error)}
    is_step = time is not None and observer.bundle.clock.counts_steps
    return _Sent(number, observation, observation.tick if is_step else time)
