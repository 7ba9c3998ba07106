"""The ring as detection sees it: the last REACH slots, with what has been flagged cut out."""

from collections.abc import Sequence

import numpy as np

from tauwatch.arrays import Integers
from tauwatch.detection.detector_state import BRIDGE, REACH
from tauwatch.series.phase import Phase
from tauwatch.series.ring import Ring

# The points in slots first to last are unusable, and no term may span them. With last = first - 1
# it is a clean break before `first`.
Cut = tuple[int, int]


class History:
    __slots__ = ("cuts", "ring")

    def __init__(self, ring: Ring) -> None:
        self.ring = ring
        self.cuts: list[Cut] = []  # jumps and flatlines

    @property
    def oldest(self) -> int:
        return max(self.ring.oldest, self.ring.slot - REACH + 1)

    @property
    def after_last_cut(self) -> int:
        return max(self.cuts[-1][1] + 1, self.oldest) if self.cuts else self.oldest

    def cut(self, first: int, last: int) -> None:
        if self.cuts and self.cuts[0][1] < self.oldest - REACH:
            self.cuts = [cut for cut in self.cuts if cut[1] >= self.oldest]
        self.cuts.append((first, last))

    def raw(self, first: int, last: int) -> Phase:
        return self.ring.copy(max(first, self.oldest), last)

    def clean(self, first: int, last: int, more_cuts: list[Cut] | None = None) -> Phase:
        phase = self.raw(first, last)
        first = last - phase.size + 1
        cuts = [(a - first, b - first) for a, b in self.cuts + (more_cuts or []) if b >= first and a <= last]
        present = np.flatnonzero(~np.isnan(phase.high))
        return cut_out(phase, cuts, present[1:][np.diff(present) > BRIDGE])


def cut_out(phase: Phase, cuts: list[Cut], breaks: Integers | Sequence[int] = ()) -> Phase:
    """Apply cuts, and clean breaks before other points, all given as indices, in place."""
    if cuts or len(breaks):
        starts = np.zeros(phase.size, np.int32)
        starts[np.asarray(breaks, np.int64)] = 1
        for first, last in cuts:
            phase.high[max(first, 0) : last + 1] = np.nan
            starts[max(first, 0)] = 1
        np.add(phase.segment, np.cumsum(starts, dtype=np.int32), out=phase.segment)
    return phase
