"""A tracker's state as bytes, so that a restart need not replay a clock's whole history.

The encoding is MessagePack, and every field goes by name. The running sums are left out: they
follow from the ring.
"""

import msgspec
import numpy as np

from tauwatch.detection.compliance import Compliance
from tauwatch.detection.detector import Memory
from tauwatch.detection.history import Cut
from tauwatch.kernel import State
from tauwatch.series.phase import Phase
from tauwatch.settings import ClockSettings
from tauwatch.tracker import Tracker

_POINT_TYPES = ("<f8", "<f8", "<i4")


class _Snapshot(msgspec.Struct):
    points: tuple[bytes, bytes, bytes]  # the ring's high, low and segment, oldest first
    cursor: dict[str, object]
    watch: dict[str, object]
    memory: Memory
    compliance: Compliance
    cuts: list[Cut]
    known_from: int
    origin: float
    slot: int  # of the newest present sample
    time: float


def save(tracker: Tracker) -> bytes:
    ring, detector, log = tracker.ring, tracker.detector, tracker.log
    held = ring.copy(ring.oldest, ring.slot)
    high, low, segment = (
        np.asarray(column, kind).tobytes() for column, kind in zip(held, _POINT_TYPES, strict=True)
    )
    snapshot = _Snapshot(
        (high, low, segment),
        _by_name(ring.cursor),
        _by_name(detector.watch),
        detector.memory,
        tracker.compliance,
        detector.history.cuts,
        tracker.known_from,
        log.origin,
        log.slot,
        log.time,
    )
    return msgspec.msgpack.encode(snapshot)


def load(clock: str, settings: ClockSettings, data: bytes) -> Tracker:
    """The tracker as it was saved, but for its timeline and rhythm."""
    snapshot = msgspec.msgpack.decode(data, type=_Snapshot)
    tracker = Tracker(clock, settings)
    ring, detector, log = tracker.ring, tracker.detector, tracker.log
    for state, fields in ((ring.cursor, snapshot.cursor), (detector.watch, snapshot.watch)):
        for name, value in fields.items():
            state[name] = value
    ring.load(Phase._make(map(np.frombuffer, snapshot.points, _POINT_TYPES)))
    detector.memory, detector.history.cuts = snapshot.memory, snapshot.cuts
    tracker.compliance = snapshot.compliance
    tracker.set_stops()
    due = int(detector.watch["due"])
    detector.rearm()
    detector.watch["due"] = due
    tracker.known_from, log.origin = snapshot.known_from, snapshot.origin
    log.move_to(snapshot.slot, snapshot.time)
    return tracker


def _by_name(state: State) -> dict[str, object]:
    return {name: state[name].tolist() for name in state.dtype.names}
