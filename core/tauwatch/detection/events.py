"""Events, and the log in which one clock's detectors write them."""

import hashlib
from typing import Any, Literal, get_args

import msgspec
import numpy as np

EventKind = Literal[
    "outlier",
    "phase_jump",
    "frequency_jump",
    "stability_degraded",
    "stability_improved",
    "flatline",
    "stale",
    "limit_exceeded",
]
Severity = Literal["info", "warning", "critical"]
Cause = Literal["noise", "drift", "periodic", "frequency_step"]

KINDS: tuple[EventKind, ...] = get_args(EventKind)
LASTING: frozenset[EventKind] = frozenset(
    ("stability_degraded", "stability_improved", "flatline", "stale", "limit_exceeded")
)
_SEVERITIES: dict[EventKind, Severity] = {
    "outlier": "info",
    "stability_improved": "info",
    "flatline": "critical",
    "limit_exceeded": "critical",
}


class Event(msgspec.Struct, frozen=True):
    """Something that happened to a clock. Times are Unix seconds."""

    id: str
    clock: str
    kind: EventKind
    severity: Severity
    time: float  # the estimated onset
    detected: float  # of the sample that raised it
    ended: float | None  # None while it lasts; `detected` for a kind that does not last
    size: float
    message: str
    taus: tuple[float, ...] = ()
    window: int | None = None
    cause: Cause | None = None
    period: float | None = None  # seconds, for a periodic cause


PLACE = np.dtype(
    [
        ("slot", np.int64),  # of the sample at hand, which between batches is the newest present one
        ("time", np.float64),
        # The first sample's time: a clock made again under its old id gets new event ids.
        ("origin", np.float64),
    ]
)


class EventLog:
    """Collects the events that one batch raises or changes, each in its latest state."""

    __slots__ = ("_place", "changed", "clock", "places", "raised", "tau0")

    def __init__(self, clock: str, tau0: float) -> None:
        self.clock, self.tau0 = clock, tau0
        self.places = np.array([(-1, 0.0, 0.0)], PLACE)
        self._place = self.places[0]
        self.raised = 0
        self.changed: dict[str, Event] = {}

    @property
    def slot(self) -> int:
        return int(self._place["slot"])

    @property
    def time(self) -> float:
        return float(self._place["time"])

    @property
    def origin(self) -> float:
        return float(self._place["origin"])

    @origin.setter
    def origin(self, time: float) -> None:
        self._place["origin"] = time

    def move_to(self, slot: int, time: float) -> None:
        self._place["slot"], self._place["time"] = slot, time

    def time_of(self, slot: int) -> float:
        """Rounded to the microsecond, which hides how the batches' times were added up."""
        return round(self.time - (self.slot - slot) * self.tau0, 6)

    def add(
        self, kind: EventKind, onset: int, size: float, what: str, key: str = "", **details: Any
    ) -> Event:
        """Raise an event. `key` tells apart events of one kind that have the same onset."""
        identity = f"{self.clock}/{self.origin:.3f}/{kind}/{onset}/{self.slot}/{key}"
        now = self.time_of(self.slot)
        self.raised += 1
        event = Event(
            id=hashlib.blake2b(identity.encode(), digest_size=10).hexdigest(),
            clock=self.clock,
            kind=kind,
            severity=_SEVERITIES.get(kind, "warning"),
            time=self.time_of(onset),
            detected=now,
            ended=None if kind in LASTING else now,
            size=float(size),
            message=f"{self.clock}: {what}",
        )
        return self.change(event, **details)

    def change(self, event: Event, **fields: Any) -> Event:
        self.changed[event.id] = event = msgspec.structs.replace(event, **fields)
        return event

    def end(self, event: Event) -> None:
        self.change(event, ended=max(self.time_of(self.slot), event.detected))

    def drain(self) -> list[Event]:
        events = list(self.changed.values())
        self.changed.clear()
        return events
