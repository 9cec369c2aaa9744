"""Processes that answer a worker's large requests.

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
from functools import cache
from typing import IO, Any

from sparecast.core.bundle import Bundle
from sparecast.core.errors import InputError, SparecastError, StateError, StateUnavailableError
from sparecast.edge.pipeline import Pipeline
from sparecast.serving import limits, settings
from sparecast.serving.answers import Answers, Reply, Usage

_MOST_HELPERS = 2  # so that a middling request need not wait for a huge one
_LENGTH = struct.Struct("<Q")
_ERRORS = (limits.TooLargeError, StateError, StateUnavailableError, InputError)  # the most specific first
# It ignores the signals that stop the service, so that a request in progress can finish.
_PROGRAM = """import json, signal, sys
for number in (signal.SIGINT, signal.SIGTERM): signal.signal(number, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
from sparecast.serving.helpers import serve; serve()"""


class Helpers:
    """They start when they are first needed. `state` is where the worker keeps that of /observe."""

    def __init__(self, state: str) -> None:
        self._state = state
        self._idle: list[_Helper] = []
        self._room = asyncio.Semaphore(_MOST_HELPERS)

    async def reply(self, bundle: Bundle, path: str, content: bytes, query: bytes) -> Reply:
        async with self._room:
            self._idle = [helper for helper in self._idle if helper.process.poll() is None]
            helper = self._idle.pop() if self._idle else _Helper(self._state)
            try:
                await asyncio.shield(helper.started)
            except asyncio.CancelledError:  # with a short timeout, none would ever finish starting
                self._idle.append(helper)
                raise
            try:
                head, answer = await asyncio.to_thread(helper.ask, bundle, path, content, query)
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
    def __init__(self, state: str) -> None:
        variables = os.environ | {"SPARECAST_STATE": state, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-c", _PROGRAM, json.dumps(sys.path)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)
        assert self.process.stdin and self.process.stdout
        self._to, self._from = self.process.stdin, self.process.stdout
        self._bundle: Bundle | None = None
        self.started = asyncio.ensure_future(asyncio.to_thread(_receive, self._from))

    def ask(self, bundle: Bundle, path: str, content: bytes, query: bytes) -> tuple[dict[str, Any], bytes]:
        """The bundle goes along whenever it is new, so that the helper answers as its worker would."""
        if bundle is not self._bundle:
            files = bundle.files()
            _send(self._to, {"bundle": bundle.name, "files": list(files)}, *files.values())
            self._bundle = bundle
        _send(self._to, {"path": path}, content, query)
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
    store = cache(lambda: settings.open_state(answers.bundle))
    with suppress(EOFError, BrokenPipeError):
        _send(replies, {})
        while True:
            head, parts = _receive(requests)
            if "bundle" in head:
                pipeline = Pipeline(Bundle.from_files(head["bundle"], dict(zip(head["files"], parts, strict=True))))
                answers: Answers = Answers(pipeline, settings.observer_for(pipeline), store, only_quick=False)
            else:
                _send(replies, *_answer(answers, head["path"], *parts))


def _answer(answers: Answers, path: str, content: bytes, query: bytes) -> tuple[dict[str, Any], bytes]:
    try:
        reply = answers.reply(path, content, query)
    except (SparecastError, StateUnavailableError) as error:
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
