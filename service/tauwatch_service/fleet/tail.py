"""A clock's newest samples, until they are in a chunk."""

import numpy as np

from tauwatch.kernel import State
from tauwatch.lane import SAMPLE
from tauwatch.series.samples import Samples

# The open block, which a kernel may add to.
BLOCK = np.dtype([("address", np.int64), ("length", np.int64), ("filled", np.int64)])
# A new block is as long as the tail, within these counts. A longer batch is a part by itself.
SHORTEST_BLOCK, LONGEST_BLOCK = 64, 8192

_NO_BLOCK = np.empty(0, SAMPLE)


class Tail:
    """A sample that has been added is never written to again, so copies share it."""

    __slots__ = ("_block", "_parts", "_state", "address")

    def __init__(self) -> None:
        self._parts: list[Samples] = []
        self._block = _NO_BLOCK  # after the parts
        states = np.zeros(1, BLOCK)
        self._state: State = states[0]
        self.address = states.ctypes.data

    @property
    def size(self) -> int:
        return sum(part.size for part in self._parts) + self._filled

    @property
    def _filled(self) -> int:
        return int(self._state["filled"])

    def make_room(self, count: int) -> bool:
        """Returns whether there was too little."""
        if self._filled + count <= len(self._block):
            return False
        length = max(count, SHORTEST_BLOCK, min(self.size, LONGEST_BLOCK))
        self._close()
        self._block = np.empty(length, SAMPLE)
        self._state["address"], self._state["length"] = self._block.ctypes.data, length
        return True

    def extend(self, samples: Samples) -> None:
        if samples.size > LONGEST_BLOCK:
            self._close()
            self._parts.append(samples)
            return
        self.make_room(samples.size)
        start = self._filled
        room = self._block[start : start + samples.size]
        room["slot"], room["time"], room["value"] = samples
        self._state["filled"] = start + samples.size

    def newest(self, count: int) -> Samples:
        """A copy, of no more than the open block holds."""
        return Samples._make(map(np.ndarray.copy, _columns(self._block[self._filled - count : self._filled])))

    def copy(self) -> list[Samples]:
        filled = self._filled
        return [*self._parts, _columns(self._block[:filled])] if filled else [*self._parts]

    def drop(self, count: int) -> None:
        """The oldest. What is left is copied, so that a few samples do not keep a long block alive."""
        self._close()
        parts, self._parts = self._parts, []
        for part in parts:
            if count < part.size:
                self.extend(part.part(count))
            count = max(count - part.size, 0)

    def _close(self) -> None:
        self._parts, self._block = self.copy(), _NO_BLOCK
        self._state["length"] = self._state["filled"] = 0


def _columns(block: State) -> Samples:
    return Samples(block["slot"], block["time"], block["value"])
