"""The ring as detection sees it: the last REACH slots, with what has been flagged cut out."""

import numpy as np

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
        return cut_out(phase, cuts + _outages(phase))


def _outages(phase: Phase) -> list[Cut]:
    missing = np.isnan(phase.high)
    if not missing.any():
        return []
    present = np.flatnonzero(~missing)
    return [(i, i - 1) for i in present[1:][np.diff(present) > BRIDGE].tolist()]


def cut_out(phase: Phase, cuts: list[Cut]) -> Phase:
    """Apply cuts, given as indices, in place."""
    if cuts:
        breaks = np.zeros(phase.size, np.int32)
        for first, last in cuts:
            phase.high[max(first, 0) : last + 1] = np.nan
            breaks[max(first, 0)] = 1
        np.add(phase.segment, np.cumsum(breaks, dtype=np.int32), out=phase.segment)
    return phase
