"""The samples that a bank has accepted and its owner has yet to store.

All clocks share one array, in order of arrival, so that a row of a fleet is one run of writes. Each
sample points back to its clock's previous one. None is ever changed, so any thread may read them.
"""

from typing import NamedTuple

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.kernel import State, inlined, kernel
from tauwatch.series.samples import Run, no_corrections

_SAMPLE = np.dtype([("time", np.float64), ("value", np.float64), ("back", np.uint32)])
# A clock's share: how many samples it has in the tail, and the number of the newest.
SHARE = np.dtype([("unstored", np.int64), ("newest", np.int64)])
# The number of the array's first sample, and how many it holds.
_EXTENT = np.dtype([("first", np.int64), ("length", np.int64)])

# An array up to so long is made as long again after a checkpoint. It takes memory only as it fills.
_USUAL_LENGTH = 1 << 22


class Unstored(NamedTuple):
    """One clock's samples in the tail, as they stood at one moment."""

    samples: State
    corrections: Floats
    newest: int  # index
    size: int

    def read(self) -> Run:
        times, values = np.empty(self.size), np.empty(self.size)
        added = np.empty(self.size if len(self.corrections) else 0)
        _follow(self.samples, self.corrections, self.newest, times, values, added)
        return Run(times, values, added if added.any() else no_corrections(self.size))


class Tail:
    def __init__(self) -> None:
        self.samples = np.empty(0, _SAMPLE)
        self.corrections = np.empty(0)  # one for each sample, from the first batch that has any
        self.extents = np.zeros(1, _EXTENT)
        self._extent: State = self.extents[0]

    @property
    def end(self) -> int:
        """The number of the next sample."""
        return int(sum(self._extent.item()))

    def of(self, share: State) -> Unstored:
        return Unstored(
            self.samples,
            self.corrections,
            int(share["newest"] - self._extent["first"]),
            int(share["unstored"]),
        )

    def make_room(self, count: int) -> None:
        if (size := self.extents.item()[1]) + count > len(self.samples):
            self._move(0, 4 * size + count)

    def kept_corrections(self) -> Floats:
        if not len(self.corrections):
            self.corrections = np.zeros(len(self.samples))
        return self.corrections

    def drop_before(self, number: int) -> None:
        length = max(min(len(self.samples), _USUAL_LENGTH), self.end - number)
        self._move(number - int(self._extent["first"]), length)

    def clear(self) -> None:
        """Unlike `drop_before`, this spoils what `of` has given."""
        self._extent["length"], self.corrections = 0, self.corrections[:0]

    def _move(self, start: int, length: int) -> None:
        first, size = self._extent.item()
        samples = np.empty(length, _SAMPLE)
        samples[: size - start].view(np.uint8)[:] = self.samples[start:size].view(np.uint8)
        kept, self.corrections = self.corrections[start:size], np.empty(0)
        if kept.any():
            self.corrections = np.zeros(length)
            self.corrections[: len(kept)] = kept
        self.samples, self.extents[0] = samples, (first + start, size - start)


@inlined
def append(samples: State, extent: State, share: State, time: float, value: float) -> None:
    sample, number = samples[np.uint64(extent.length)], extent.first + extent.length
    sample.time, sample.value, sample.back = time, value, number - share.newest
    share.newest, share.unstored = number, share.unstored + 1
    extent.length += 1


@kernel
def _follow(
    samples: State, corrections: Floats, newest: int, times: Floats, values: Floats, added: Floats
) -> None:
    for i in range(len(times) - 1, -1, -1):
        sample = samples[np.uint64(newest)]
        if len(added):
            added[i] = corrections[np.uint64(newest)]
        times[i], values[i], newest = sample.time, sample.value, newest - sample.back
