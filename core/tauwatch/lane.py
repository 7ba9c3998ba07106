"""The short way into a tracker, for a kernel that serves many of them in one call.

Python's cost for each clock would otherwise bound a fleet's rate. A lane holds the addresses of a
tracker's state, and takes only evenly spaced values that are all new, present and in range. It leaves
the tracker exactly as `Timeline.place` and `Tracker.absorb` would.
"""

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.arrivals import RHYTHM, Rhythm, note_delivery
from tauwatch.detection.detector import Detector
from tauwatch.detection.detector_state import WATCH
from tauwatch.detection.events import PLACE
from tauwatch.detection.runs import take_some
from tauwatch.kernel import State, array_at, inlined, pasted
from tauwatch.series.phase import Phase
from tauwatch.series.quantity import Quantity
from tauwatch.series.ring import CURSOR
from tauwatch.series.timeline import (
    STEPS_JUDGED,
    TIMELINE,
    Timeline,
    are_uneven,
    gather,
    move_to,
    slots_in,
    stamp_of,
)
from tauwatch.series.units import LARGEST_VALUE

LANE = np.dtype(
    [
        ("tau0", np.float64),
        ("largest", np.float64),  # values must be smaller
        *((part, np.int64) for part in ("timeline", "rhythm", "place", "cursor", "watch")),  # addresses
        *((column, np.int64) for column in Phase._fields),  # the ring's
        ("capacity", np.int64),
        # The tracker has work of its own to do past this slot, and at this sample count.
        ("last_slot", np.int64),
        ("due", np.int64),
    ]
)
SAMPLE = np.dtype([("slot", np.int64), ("time", np.float64), ("value", np.float64)])


class Lane:
    __slots__ = ("_parts", "_phase", "_state", "address")

    def __init__(self, quantity: Quantity, timeline: Timeline, rhythm: Rhythm, detector: Detector) -> None:
        self._parts = (
            timeline.states,
            rhythm.states,
            detector.log.places,
            detector.ring.cursors,
            detector.watches,
        )
        largest = 1.0 if quantity.unit == "fractional" else LARGEST_VALUE
        states = np.array(
            [(quantity.tau0, largest, *(part.ctypes.data for part in self._parts), *(0,) * 6)], LANE
        )
        self._state: State = states[0]
        self.address = states.ctypes.data

    def hold(self, phase: Phase) -> None:
        """The ring's points, each time that they move."""
        self._phase, state = phase, self._state
        state["high"], state["low"], state["segment"] = (column.ctypes.data for column in phase)
        state["capacity"] = phase.size

    def stop_at(self, last_slot: int, due: int) -> None:
        self._state["last_slot"], self._state["due"] = last_slot, due


@inlined
def lay_out(lane: State, values: Floats, first: float, latest: float, samples: State) -> bool:
    """Fill `samples`, changing nothing else. `first` is a time or NaN. False if the batch raises any question."""
    timeline = array_at(lane.timeline, 1, TIMELINE)[0]
    if array_at(lane.rhythm, 1, RHYTHM)[0].stale or (np.isnan(first) and np.isnan(timeline.time)):
        return False
    slot, time = timeline.slot, timeline.time
    for i in range(len(values)):
        stamp = stamp_of(timeline, lane.tau0, first, i)
        steps = slots_in(stamp - time, lane.tau0)
        if steps < 1 or not abs(values[i]) < lane.largest:
            return False
        slot, time = slot + steps, stamp
        samples[i].slot, samples[i].time, samples[i].value = slot, time, values[i]
    return bool(np.isnan(first) or time <= latest)


@inlined
def admit(lane: State, samples: State, stamped: bool, now: float, notify: bool) -> bool:
    """Move the timeline and the rhythm on. Returns whether the spacing must be judged."""
    timeline, last = array_at(lane.timeline, 1, TIMELINE)[0], samples[len(samples) - 1]
    place = array_at(lane.place, 1, PLACE)[0]
    if place.slot < 0:
        place.origin = samples[0].time
    note_delivery(array_at(lane.rhythm, 1, RHYTHM)[0], now, (last.slot - place.slot) * lane.tau0, notify)
    move_to(timeline, last.slot, last.time, stamped)
    if stamped and len(samples) < STEPS_JUDGED:
        for i in range(len(samples)):
            gather(timeline, samples[i].time)
    return are_uneven(timeline, lane.tau0)


@pasted
def take(lane: State, samples: State, values: Floats) -> tuple[int, int]:
    """As many admitted samples as need no decision. Returns their number and the last one's signals."""
    watches, cursor = array_at(lane.watch, 1, WATCH), array_at(lane.cursor, 1, CURSOR)[0]
    if samples[len(samples) - 1].slot > lane.last_slot or watches[0].samples + len(samples) >= lane.due:
        return 0, 0
    phase = Phase(
        array_at(lane.high, lane.capacity, np.float64),
        array_at(lane.low, lane.capacity, np.float64),
        array_at(lane.segment, lane.capacity, np.int32),
    )
    writable = array_at(values.ctypes.data, len(values), np.float64)  # or the runs would be compiled twice
    taken, signals = take_some(watches, cursor, phase, samples.slot, writable)
    place = array_at(lane.place, 1, PLACE)[0]
    place.slot, place.time = samples[taken - 1].slot, samples[taken - 1].time
    return taken, signals
