"""The ring buffer: a clock's newest phase points, one a slot.

Values stay in the clock's own unit, so that no conversion rounds them; `Ring.scale` turns a
second difference into seconds.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats, Integers
from tauwatch.kernel import State, inlined, kernel
from tauwatch.series import units
from tauwatch.series.phase import Phase, two_sum
from tauwatch.series.quantity import Quantity

CURSOR = np.dtype(
    [
        ("slot", np.int64),  # the newest
        ("head", np.int64),  # its index
        ("filled", np.int64),  # slots held; any before them are missing or forgotten
        ("segment", np.int64),
        ("frequency", np.int64),  # 1 if values are integrated
        ("nominal", np.float64),  # taken off each frequency value
        ("wrap", np.float64),  # period of the phase in its own unit; 0 for none
        ("turns", np.float64),  # periods added so far
        ("previous", np.float64),  # the last value as sent
    ]
)

# Two floats hold 32 digits. An integral this many times the newest value leaves that value 20.
REBASE_RATIO = 1e12


class Ring:
    def __init__(self, quantity: Quantity, capacity: int) -> None:
        frequency = quantity.kind == "frequency"
        unit = units.scale(quantity.unit, quantity.nominal_hz)
        self.tau0 = quantity.tau0
        self.frequency = frequency
        self.scale = unit * quantity.tau0 if frequency else unit
        self.phase = Phase.zeros(capacity)
        for column in self.phase:
            column[0] = 0  # a fresh page that is read first is faulted in twice
        self.cursors = np.zeros(1, CURSOR)
        self.cursor: State = self.cursors[0]
        # The first frequency value rises from a phase point of its own, in slot -1.
        self.cursors[0] = (
            *(-1, frequency - 1, frequency, 0, frequency),
            *(quantity.nominal_hz or 0.0, (quantity.wrap or 0.0) / unit, 0.0, np.nan),
        )

    @property
    def slot(self) -> int:
        return int(self.cursor["slot"])

    @property
    def oldest(self) -> int:
        return self.slot - int(self.cursor["filled"]) + 1

    def extend(self, slots: Integers, values: Floats) -> None:
        _extend(self.cursors, *self.phase, slots, values)

    def skip_to(self, slot: int) -> None:
        """Mark every slot up to this one as missing."""
        _skip_to(self.cursors, *self.phase, slot)

    def copy(self, first: int, last: int) -> Phase:
        """The points from slot `first`, or the oldest held, to slot `last`, oldest first."""
        length = max(last - max(first, self.oldest) + 1, 0)
        start = (int(self.cursor["head"]) - (self.slot - last) - length + 1) % self.phase.size
        wrapped = max(start + length - self.phase.size, 0)
        return Phase._make(np.concatenate((a[start : start + length], a[:wrapped])) for a in self.phase)

    def load(self, phase: Phase) -> None:
        """Hold these as the newest points; the rest of the cursor is the caller's to set."""
        length = min(phase.size, self.phase.size)
        self.phase.high[:length], self.phase.low[:length], self.phase.segment[:length] = phase.part(
            phase.size - length
        )
        self.cursor["head"], self.cursor["filled"] = length - 1, length


@inlined
def index_before(head: int, phase: Phase, age: int) -> int:
    index = head - age
    return index + len(phase.high) if index < 0 else index


@inlined
def index_of(cursor: State, phase: Phase, slot: int) -> int:
    return index_before(cursor.head, phase, cursor.slot - slot)


@inlined
def _append(cursor: State, phase: Phase, high: float, low: float) -> None:
    capacity, segment = len(phase.high), cursor.segment
    head = cursor.head + 1 if cursor.head + 1 < capacity else 0
    cursor.slot, cursor.head, cursor.filled = cursor.slot + 1, head, min(cursor.filled + 1, capacity)
    at = np.uint64(head)  # unsigned: no test for negative indices
    phase.high[at], phase.low[at], phase.segment[at] = high, low, segment


@kernel
def skip_to(cursor: State, phase: Phase, slot: int) -> None:
    if slot - cursor.slot >= len(phase.high):
        cursor.slot, cursor.filled = slot - 1, 0
    while cursor.slot < slot:
        cursor.segment += cursor.frequency
        _append(cursor, phase, 0.0 if cursor.frequency else np.nan, 0.0)


@kernel
def _rebase(cursor: State, phase: Phase) -> None:
    """Shift the newest segment so that it ends at zero.

    Points before a wild reading lose digits, but any window that holds them also holds that
    reading, which outweighs the loss.
    """
    high, low = phase.high[cursor.head], phase.low[cursor.head]
    segment = phase.segment[cursor.head]
    for slot in range(cursor.slot, cursor.slot - cursor.filled, -1):
        i = index_of(cursor, phase, slot)
        if phase.segment[i] != segment:
            break
        shifted, error = two_sum(phase.high[i], -high)
        phase.high[i], phase.low[i] = two_sum(shifted, error + (phase.low[i] - low))


@inlined
def _needs_rebase(high: float, step: float) -> bool:
    return abs(high) > REBASE_RATIO * abs(step) > 0


@inlined
def _integrate(high: float, low: float, step: float) -> tuple[float, float]:
    total, error = two_sum(high, step)
    return two_sum(total, error + low)


@inlined
def push(cursor: State, phase: Phase, slot: int, value: float) -> None:
    """Put a present sample in a slot after the newest."""
    if slot > cursor.slot + 1:
        skip_to(cursor, phase, slot - 1)
    high, low = value, 0.0
    if cursor.frequency:
        step, head = value - cursor.nominal, np.uint64(cursor.head)
        if _needs_rebase(phase.high[head], step):
            _rebase(cursor, phase)
        high, low = _integrate(phase.high[head], phase.low[head], step)
    elif cursor.wrap:
        # fmod is exact, and keeps a wild reading from making `turns` too large to count on by one.
        within = np.fmod(value, cursor.wrap)
        if not np.isnan(cursor.previous):
            cursor.turns -= np.rint((within - np.fmod(cursor.previous, cursor.wrap)) / cursor.wrap)
        high, low = two_sum(within, cursor.turns * cursor.wrap)
    cursor.previous = value
    _append(cursor, phase, high, low)


@inlined
def points_for(cursor: State, phase: Phase, values: Floats, points: Phase) -> bool:
    """Those that `push` would give the next slots, if the phase does not wrap. False if it would rebase."""
    segment, nominal = cursor.segment, cursor.nominal
    if cursor.frequency:
        high, low = phase.high[cursor.head], phase.low[cursor.head]
        for i in range(len(values)):
            if _needs_rebase(high, values[i] - nominal):
                return False
            high, low = points.high[i], points.low[i] = _integrate(high, low, values[i] - nominal)
    else:
        for i in range(len(values)):
            points.high[i], points.low[i] = values[i], 0.0
    for i in range(len(values)):
        points.segment[i] = segment
    return True


@inlined
def swap_ahead(cursor: State, phase: Phase, points: Phase) -> None:
    """Exchange the points with those after the newest, which must not reach the ring's end."""
    _swap(phase.high[cursor.head + 1 :], points.high)
    _swap(phase.low[cursor.head + 1 :], points.low)
    _swap(phase.segment[cursor.head + 1 :], points.segment)


@inlined
def _swap(longer: NDArray[Any], shorter: NDArray[Any]) -> None:
    for i in range(len(shorter)):
        longer[i], shorter[i] = shorter[i], longer[i]


@kernel
def _extend(
    cursors: State, high: Floats, low: Floats, segment: NDArray[np.int32], slots: Integers, values: Floats
) -> None:
    for i in range(len(slots)):
        push(cursors[0], Phase(high, low, segment), slots[i], values[i])


@kernel
def _skip_to(cursors: State, high: Floats, low: Floats, segment: NDArray[np.int32], slot: int) -> None:
    skip_to(cursors[0], Phase(high, low, segment), slot)
