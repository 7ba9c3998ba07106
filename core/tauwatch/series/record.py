"""A stretch of one clock's phase, laid out for the estimators."""

from dataclasses import dataclass, field, replace

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import TooLargeError
from tauwatch.series import units
from tauwatch.series.phase import Phase
from tauwatch.series.quantity import Quantity
from tauwatch.series.ring import Ring
from tauwatch.series.samples import Samples, as_values

# Missing slots that one record may hold, at 20 bytes each.
MOST_MISSING = 20_000_000


@dataclass(frozen=True, slots=True)
class Record:
    phase: Phase
    tau0: float
    scale: float  # seconds in one unit of `phase`
    # A row for the start and for each end of a gap that was cut down: its index, and its index uncut.
    stretches: Integers = field(default_factory=lambda: np.zeros((1, 2), np.int64))
    plain: bool = False  # `low` and `segment` are all zero, so a loop need not read them

    @classmethod
    def of_ring(cls, ring: Ring, window: int) -> "Record":
        """A copy of the newest window."""
        return cls(ring.copy(ring.slot - window + 1, ring.slot), ring.tau0, ring.scale)

    @classmethod
    def of_values(cls, quantity: Quantity, values: object) -> "Record":
        """From one value a slot, NaN where it is missing."""
        array = as_values(values)
        if quantity.kind == "phase" and not quantity.wrap:  # it is phase already, and is never written to
            phase = Phase(array, np.zeros(len(array)), np.zeros(len(array), np.int32))
            return cls(phase, quantity.tau0, units.scale(quantity.unit), plain=True)
        slots = np.flatnonzero(~np.isnan(array))
        return cls._fill(quantity, slots, array[slots] if len(slots) < len(array) else array, len(array))

    @classmethod
    def of_slots(cls, quantity: Quantity, slots: Integers, values: Floats, reach: int) -> "Record":
        """From present samples. Gaps that no lag up to `reach` can cross are cut down to that."""
        after = np.flatnonzero(np.diff(slots) > reach + 1) + 1  # first, while the record takes no memory
        packed = _pack(slots, reach)
        record = cls._fill(quantity, packed, values, int(packed[-1]) + 1 if len(slots) else 0)
        cuts = np.column_stack((packed[after], slots[after] - slots[:1]))
        return replace(record, stretches=np.vstack((record.stretches, cuts)))

    @classmethod
    def of_windows(
        cls, quantity: Quantity, samples: Samples, ends: Integers, window: int
    ) -> tuple["Record", Integers]:
        """The windows that end in the slots `ends`, and the index at which each starts."""
        origin = quantity.kind == "frequency"
        first = int(ends[0]) - window + 1 + origin
        held = samples.part(*np.searchsorted(samples.slots, [first, ends[-1] + 1]).tolist())
        marks = np.concatenate(([first], held.slots, ends[-1:]))
        packed = _pack(marks, window)
        before = np.searchsorted(marks, ends, "right") - 1
        last = packed[before] + np.minimum(ends - marks[before], window) + origin
        return cls._fill(quantity, packed[1:-1], held.values, int(packed[-1]) + 1), last - window + 1

    @classmethod
    def _fill(cls, quantity: Quantity, slots: Integers, values: Floats, length: int) -> "Record":
        ring = Ring(quantity, length + 1)
        ring.extend(slots, values)
        ring.skip_to(length - 1)
        return cls(ring.phase.part(0, length + ring.frequency), quantity.tau0, ring.scale)


def _pack(slots: Integers, reach: int) -> Integers:
    packed = np.zeros(len(slots), np.int64)  # worked on in place, as it may hold millions
    np.subtract(slots[1:], slots[:-1], out=packed[1:])
    np.minimum(packed, reach + 1, out=packed).cumsum(out=packed)
    if len(slots) and packed[-1] + 1 - len(slots) > MOST_MISSING:
        raise TooLargeError("the range is mostly gaps; ask for a shorter range or shorter taus")
    return packed


def extent(quantity: Quantity, slots: Integers) -> int:
    """The number of phase points that sets the longest tau. Gaps count for at most half of it."""
    span = int(slots[-1] - slots[0]) + 1 if len(slots) else 0
    return min(span, 2 * len(slots)) + (quantity.kind == "frequency")
