"""Shows long work going on."""

import sys
import threading
from time import monotonic

_PAUSE_SECONDS = 4


class StandardErrorProgress:
    """Plain lines with the time so far, which read as well in a log or a notebook as in a terminal."""

    def __init__(self, shown: bool = True) -> None:
        self._shown = shown
        self._start = self._last = monotonic()
        self._lock = threading.Lock()

    def __call__(self, message: str, passing: bool = False) -> None:
        with self._lock:
            now = monotonic()
            if self._shown and (not passing or now - self._last >= _PAUSE_SECONDS):
                self._last = now
                print(f"[{now - self._start:3.0f} s] {message}", file=sys.stderr, flush=True)
