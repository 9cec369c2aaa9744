"""Processes that answer a worker's large requests, and those that call a pretrained model.

A thread would not do: parsing and writing JSON hold the GIL, so probes would wait, and a thread cannot be stopped at
the timeout. A helper reads messages from its standard input, and ends when that closes.
"""

import asyncio
import json
import os
import struct
import subprocess
import sys
from contextlib import suppress
from enum import StrEnum
from functools import cache
from typing import IO, Any

from sparecast.core.bundle import Bundle
from sparecast.core.deep import DeepModel
from sparecast.core.errors import InputError, SparecastError, StateError, StateUnavailableError
from sparecast.edge.deep.calls import DeepCallNeededError, Deferring, Failing
from sparecast.edge.pipeline import Pipeline
from sparecast.serving import limits, settings
from sparecast.serving.answers import Answers, Reply, Usage

_MOST_HELPERS = 2  # so that a middling request need not wait for a huge one
_PATIENCE = 10  # as for the command nice
_LENGTH = struct.Struct("<Q")
_ERRORS = (
    limits.TooLargeError,
    StateError,
    StateUnavailableError,
    DeepCallNeededError,
    InputError,
)  # the most specific first
# It ignores the signals that stop the service, so that a request in progress can finish.
_PROGRAM = """import json, signal, sys
for number in (signal.SIGINT, signal.SIGTERM): signal.signal(number, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
from sparecast.serving.helpers import serve; serve()"""


class DeepCalls(StrEnum):
    """What a helper does where a forecast needs a costly deep model."""

    MADE, DEFERRED, FAILED = "made", "deferred", "failed"


class HelperLostError(Exception):
    """A helper ended before it answered, as when the system runs out of memory."""


class Helpers:
    """They start when they are first needed. `state` is where the worker keeps that of /observe. Those that
    `are_patient` leave the processor to others when it is busy."""

    def __init__(self, state: str, are_patient: bool = False) -> None:
        self._state, self._are_patient = state, are_patient
        self._idle: list[_Helper] = []
        self._room = asyncio.Semaphore(_MOST_HELPERS)

    async def reply(self, pipeline: Pipeline, calls: DeepCalls, path: str, content: bytes, query: bytes) -> Reply:
        async with self._room:
            self._idle = [helper for helper in self._idle if helper.process.poll() is None]
            helper = self._idle.pop() if self._idle else _Helper(self._state, self._are_patient)
            try:
                await asyncio.shield(helper.started)
            except asyncio.CancelledError:  # with a short timeout, none would ever finish starting
                self._idle.append(helper)
                raise
            except EOFError as error:
                raise HelperLostError from error
            try:
                head, answer = await asyncio.to_thread(helper.ask, pipeline, calls, path, content, query)
            except (EOFError, OSError) as error:
                helper.stop()
                raise HelperLostError from error
            except BaseException:  # the timeout has struck, or the helper has failed
                helper.stop()
                raise
            self._idle.append(helper)
        if "error" in head:
            raise _ERRORS[head["kind"]](head["error"])
        return Reply(answer, head["media_type"], Usage(**head["usage"]))

    def close(self) -> None:
        while self._idle:
            self._idle.pop().stop()


class _Helper:
    def __init__(self, state: str, is_patient: bool) -> None:
        variables = os.environ | {"SPARECAST_STATE": state, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", _PROGRAM, json.dumps(sys.path)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)
        assert self.process.stdin and self.process.stdout
        if is_patient and hasattr(os, "setpriority"):
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, os.getpriority(os.PRIO_PROCESS, 0) + _PATIENCE)
        self._to, self._from = self.process.stdin, self.process.stdout
        self._bundle: Bundle | None = None
        self.started = asyncio.ensure_future(asyncio.to_thread(_receive, self._from))

    def ask(
        self, pipeline: Pipeline, calls: DeepCalls, path: str, content: bytes, query: bytes
    ) -> tuple[dict[str, Any], bytes]:
        """The bundle goes along whenever it is new, so that the helper answers as its worker would."""
        if (bundle := pipeline.bundle) is not self._bundle:
            files = bundle.files()
            _send(
                self._to,
                {"bundle": bundle.name, "files": list(files), "budget": pipeline.policy.budget},
                *files.values(),
            )
            self._bundle = bundle
        _send(self._to, {"path": path, "calls": calls}, content, query)
        head, (answer,) = _receive(self._from)
        return head, answer

    def stop(self) -> None:
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(0.05)


def serve() -> None:
    """The helper's side."""
    requests = sys.stdin.buffer
    replies = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints must not end up among the replies
    store, by_calls = cache(lambda: settings.open_state(bundle)), dict[str, Answers]()
    with suppress(EOFError, BrokenPipeError):
        _send(replies, {})
        while True:
            head, parts = _receive(requests)
            if "bundle" in head:
                bundle: Bundle = Bundle.from_files(head["bundle"], dict(zip(head["files"], parts, strict=True)))
                budget, by_calls = head["budget"], {}
                continue
            if (calls := head["calls"]) not in by_calls:
                pipeline = Pipeline(bundle, budget, deep_model=_stand_in(bundle, calls))
                by_calls[calls] = Answers(pipeline, store, only_quick=False)
            _send(replies, *_answer(by_calls[calls], head["path"], *parts))


def _stand_in(bundle: Bundle, calls: str) -> DeepModel | None:
    deep = bundle.manifest.deep
    if not (deep and deep.is_costly) or calls == DeepCalls.MADE:
        return None
    return Deferring(deep) if calls == DeepCalls.DEFERRED else Failing(deep)


def _answer(answers: Answers, path: str, content: bytes, query: bytes) -> tuple[dict[str, Any], bytes]:
    try:
        reply = answers.reply(path, content, query)
    except (SparecastError, StateUnavailableError, DeepCallNeededError) as error:
        kind = next((kind for kind, known in enumerate(_ERRORS) if isinstance(error, known)), -1)
        return {"error": str(error), "kind": kind}, b""
    return {"media_type": reply.media_type, "usage": vars(reply.usage)}, reply.content


def _send(pipe: IO[bytes], head: dict[str, Any], *parts: bytes) -> None:
    text = json.dumps([head, list(map(len, parts))]).encode()
    pipe.writelines([_LENGTH.pack(len(text)), text, *parts])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> tuple[dict[str, Any], list[bytes]]:
    def read(size: int) -> bytes:
        if len(content := pipe.read(size)) < size:
            raise EOFError("The process at the other end of the pipe has ended.")
        return content

    head, sizes = json.loads(read(*_LENGTH.unpack(read(_LENGTH.size))))
    return head, list(map(read, sizes))
