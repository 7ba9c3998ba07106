"""The ring as detection sees it: the last REACH slots, with what has been flagged cut out."""

from collections.abc import Sequence

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.detection.detector_state import BRIDGE, OCTAVES, REACH
from tauwatch.kernel import State, brief_kernel
from tauwatch.series.phase import Phase
from tauwatch.series.ring import Ring, index_before, phase_of
from tauwatch.stability.recursion import sum_over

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

    def cut_out(self, first: int, last: int) -> Phase:
        """Unlike `clean`, it lets terms span an outage."""
        phase = self.raw(first, last)
        return cut_out(phase, self._cuts_in(phase, last, []))

    def points(self, first: int, last: int) -> tuple[Integers, Floats, Floats]:
        """The samples that are present and not cut out: slots, times in tau0, and phase or readings of frequency."""
        ring = self.ring
        phase = self.raw(first - ring.frequency, last)
        values = phase.high + phase.low
        if ring.frequency:
            values = np.diff(phase.high, prepend=np.nan) + np.diff(phase.low, prepend=0.0)
            values[1:][np.diff(phase.segment) != 0] = np.nan
        for start, end in self._cuts_in(phase, last, []):
            values[max(start, 0) : max(end, start - (not ring.frequency)) + 1] = np.nan
        present = np.flatnonzero(~np.isnan(values))
        slots = present + (last - phase.size + 1)
        times = (
            ring.times(last - phase.size + 1, last)[present] / ring.tau0
            if ring.irregular
            else slots.astype(np.float64)
        )
        return slots, times, values[present]

    def _cuts_in(self, phase: Phase, last: int, more_cuts: list[Cut]) -> list[Cut]:
        """As indices of a stretch that ends in this slot."""
        first = last - phase.size + 1
        return [(a - first, b - first) for a, b in self.cuts + more_cuts if b >= first and a <= last]

    def clean(self, first: int, last: int, more_cuts: list[Cut] | None = None) -> Phase:
        phase = self.raw(first, last)
        cuts = self._cuts_in(phase, last, more_cuts or [])
        present = np.flatnonzero(~np.isnan(phase.high))
        return cut_out(phase, cuts, present[1:][np.diff(present) > BRIDGE])

    def totals(self, first: int, new: int, last: int, more_cuts: list[Cut], octaves: int) -> Floats:
        """Two rows, by octave: the sum of the clean squared terms that end in slots `new` to `last`, and their number.

        `octaves` has a bit for each that is wanted.
        """
        totals, start = np.zeros((2, OCTAVES)), max(first, self.oldest)
        for cut in (*sorted(self.cuts + more_cuts), (last + 1, last)):
            if (end := min(cut[0] - 1, last)) >= max(new, start):
                _add_totals(self.ring.cursor, start, new, end, octaves, totals)
            start = max(start, cut[1] + 1)
        return totals


@brief_kernel
def _add_totals(cursor: State, start: int, new: int, end: int, octaves: int, totals: Floats) -> None:
    """Stretch by stretch between outages, newest first. `oldest` and `newest` are ages."""
    phase, head, oldest, newest = phase_of(cursor), cursor.head, cursor.slot - start, cursor.slot - end
    while newest <= cursor.slot - new and newest < oldest:
        age, missing = oldest if cursor.frequency else newest, 0
        while age < oldest and missing < BRIDGE:
            age += 1
            missing = missing + 1 if np.isnan(phase.high[np.uint64(index_before(head, phase, age))]) else 0
        for octave in range(OCTAVES):
            if octaves >> octave & 1:
                m = 1 << octave
                since = min(age, cursor.slot - new + 2 * m)
                squares, terms = sum_over(head, cursor.filled, phase, m, since, newest + 2 * m)
                totals[0, octave] += squares
                totals[1, octave] += terms
        newest = age + 1


def cut_out(phase: Phase, cuts: list[Cut], breaks: Integers | Sequence[int] = ()) -> Phase:
    """Apply cuts, and clean breaks before other points, all given as indices, in place."""
    if phase.size and (cuts or len(breaks)):
        starts = np.zeros(phase.size, np.int32)
        starts[np.asarray(breaks, np.int64)] = 1
        for first, last in cuts:
            phase.high[max(first, 0) : last + 1] = np.nan
            starts[max(first, 0)] = 1
        np.add(phase.segment, np.cumsum(starts, dtype=np.int32), out=phase.segment)
    return phase
