"""What a series remembers of the observations that it has counted, so that it counts none of them twice.

`Receipts` are exact, and cover the latest observations. The `Trail` is a sample, and reaches much further back. The
kernel has both too, in sc_receipts.h.
"""

import struct
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

MOST_RECEIPTS = 128
TRAIL_BLOCKS = 512
NEVER = -(2**62)

# The step's position, modulo 2**32; how many observations it had with this one; this one's tick and value; the
# latest tick of those before it in the step; and the step's value with it.
_RECEIPT = struct.Struct("<IIqdqd")
_TABLE = np.dtype("<u4,<u4,<i8,<f8,<i8,<f8")
_OBSERVATION = struct.Struct("<qd")


class Tally(NamedTuple):
    """What went into a step's value: `count` observations, the `latest` at that tick.

    Those that are `remembered` are pairs of a tick and a value. The others came no later than the tick `forgotten`.
    """

    count: int  # type: ignore[assignment]
    latest: int
    forgotten: int
    remembered: list[tuple[int, float]]

    def lacks(self, tick: int, value: float) -> bool:
        """Whether it is certain that the observation is not among them."""
        return tick > self.forgotten and (tick, value) not in self.remembered

    def combined(self, agg: str, so_far: float, tick: int, value: float) -> float:
        """The step's value with one more observation, whatever the order in which they came."""
        match agg:
            case _ if not self.count:
                return value
            case "mean":
                return so_far + (value - so_far) / (self.count + 1)
            case "sum":
                return so_far + value
            case "first":
                return value if self.forgotten == NEVER and tick < min(self.remembered)[0] else so_far
            case "last":
                return value if tick >= self.latest else so_far
        return min(so_far, value) if agg == "min" else max(so_far, value)


EMPTY, SEALED = Tally(0, NEVER, NEVER, []), Tally(1, -NEVER, -NEVER, [])  # no observation can join the latter


@dataclass(slots=True)
class Receipts:
    """A ring of the latest receipts, out of all that were `written`."""

    ring: bytearray = field(default_factory=bytearray)
    written: int = 0

    def add(self, position: int, tally: Tally, tick: int, value: float, result: float) -> None:
        """For an observation that joins the step whose `tally` this was."""
        start = self.written % MOST_RECEIPTS * _RECEIPT.size
        receipt = _RECEIPT.pack(position % 2**32, min(tally.count + 1, 2**32 - 1), tick, value, tally.latest, result)
        self.ring[start : start + _RECEIPT.size] = receipt
        self.written += 1

    def holds(self, tick: int, value: float) -> bool:
        return _OBSERVATION.pack(tick, value) in self.ring

    def tally(self, position: int, held: float) -> Tally | None:
        """None if no receipt is left of how that step came to the value that it has `held` since."""
        table, turn = np.frombuffer(bytes(self.ring), _TABLE), self.written % MOST_RECEIPTS
        at = np.flatnonzero(table["f0"] == position % 2**32)
        receipts = table[np.concatenate([at[at >= turn], at[at < turn]])].tolist()
        if not receipts or receipts[-1][-1] != held:
            return None
        _, count, tick, _, before, _ = receipts[-1]
        receipts = receipts[-count:]  # any earlier ones went into a value that was replaced
        return Tally(count, max(tick, before), receipts[0][4], [receipt[2:4] for receipt in receipts])


@dataclass(slots=True)
class Trail:
    """One byte for each of the latest blocks of steps: a fingerprint of the first observation in that block.

    Old lines that are sent again match it. Observations from a clock that was set back do not.
    """

    fingerprints: bytearray = field(default_factory=lambda: bytearray(TRAIL_BLOCKS))

    def mark(self, block: int, tick: int, value: float) -> None:
        self.fingerprints[block % TRAIL_BLOCKS] = _fingerprint(tick, value)

    def has(self, block: int) -> bool:
        return self.fingerprints[block % TRAIL_BLOCKS] != 0

    def matches(self, block: int, tick: int, value: float) -> bool:
        return self.fingerprints[block % TRAIL_BLOCKS] == _fingerprint(tick, value)


def _fingerprint(tick: int, value: float) -> int:
    """Never 0, which stands for a block that had no observation."""
    return 1 + zlib.crc32(_OBSERVATION.pack(tick, value)) % 255
