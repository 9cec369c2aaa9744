"""`sparecast run`: a line in, a line out."""

import json
from collections.abc import Callable
from typing import Any, BinaryIO

from sparecast.core.errors import InputError
from sparecast.edge.pipeline import Pipeline
from sparecast.edge.results import Forecast, json_fields
from sparecast.edge.streaming.lines import LineReader, batches
from sparecast.edge.streaming.observations import Observation
from sparecast.edge.streaming.observer import Observer
from sparecast.edge.streaming.outcomes import LATE, MissingCovariate, Outcome
from sparecast.edge.streaming.stream import observe, observe_without_storing, open_store
from sparecast.edge.streaming.watcher import Watcher


def run(
    watcher: Watcher,
    make_observer: Callable[[Pipeline], Observer],
    state: str | None,
    read: Callable[[int], bytes],
    output: BinaryIO,
    from_file: bool,
) -> None:
    """Lines that arrive together are stored in one write, and answered only once it is on the disk.

    Unless the input is `from_file`, its sender may have died within the last line. That is answered, but not stored.
    """
    observer = make_observer(watcher.pipeline)
    store = open_store(state, observer)
    reader, number = LineReader(observer.bundle), 0
    # A sender that resumes after a crash does not send its header again.
    keep_header = getattr(store, "header", lambda _=None: None)
    try:
        if header := keep_header():
            _parse(header, reader, observer)
        # A batch is no longer than the log of answers, so all that a crash left unanswered can be answered again.
        for lines, whole in batches(read, lambda: observer.remembered):  # noqa: B023 (the latest observer is meant)
            if watcher.poll():
                observer = make_observer(watcher.pipeline)
                reader.expect_covariates(observer.bundle)
            parsed_lines = [_parse(line, reader, observer) for line in lines]
            may_store = whole or from_file or state is None
            for line, parsed_line in zip(lines, parsed_lines, strict=True):
                if parsed_line is None and may_store:
                    keep_header(line)
            observations = [parsed_line[0] for parsed_line in parsed_lines if isinstance(parsed_line, tuple)]
            if may_store:
                outcomes = iter(observe(observer, store, observations, whole=False) if observations else ())
            else:
                outcomes = (observe_without_storing(observer, store, observation) for observation in observations)
            answers = []
            for parsed_line in parsed_lines:
                number += 1
                outcome = next(outcomes) if isinstance(parsed_line, tuple) else parsed_line
                if isinstance(outcome, InputError):
                    answers.append({"line": number, "error": str(outcome)})
                elif isinstance(parsed_line, tuple):
                    answers.append({"series": parsed_line[0].series, "time": parsed_line[1]} | answer_fields(outcome))
                else:
                    answers.append({"header": True, "values": None, "route": None})
            if not may_store:
                answers[-1]["stored"] = False
                watcher.note("The last line has no line end and may be cut short, so it was not stored. Send it again.")
            output.write("".join(json.dumps(answer) + "\n" for answer in answers).encode())
            output.flush()
    finally:
        store.close()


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


def _parse(line: bytes, reader: LineReader, observer: Observer) -> tuple[Observation, Any] | InputError | None:
    """The observation and its time as it was sent, the line's fault, or None for a header."""
    try:
        if (fields := reader.fields(line)) is None:
            return None
        time = fields.get("time")
        observation = observer.check(fields.get("series"), fields["value"], time, fields.get("covariates"))
    except InputError as error:
        return error
    return observation, observation.tick if time is not None and observer.bundle.clock.counts_steps else time
