"""When a silent feed counts as stale. The only rule that uses the server's time, which is passed in."""

import math

import msgspec
import numpy as np

from tauwatch.detection import wording
from tauwatch.detection.events import Event, EventLog
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.kernel import State, brief_kernel, inlined

# A feed is stale after so many of its usual deliveries, or of its tau0, and some seconds for the network.
DELIVERIES, SAMPLES, GRACE_SECONDS = 2.5, 5, 15.0
# Share of the usual delivery that is kept when a smaller one comes, so that a load of history is soon forgotten.
MEMORY = 0.8

RHYTHM = np.dtype(
    [
        ("arrived", np.float64),  # server time of the last samples; NaN before the first
        ("delivery", np.float64),  # seconds of samples in the current run of batches
        ("usual", np.float64),
        ("notify", np.bool_),  # whether the last samples could notify
        ("stale", np.bool_),
    ],
    align=True,
)
_UNHEARD = np.array([(np.nan, 0.0, 0.0, True, False)], RHYTHM)


class SavedRhythm(msgspec.Struct):
    arrived: float
    delivery: float
    usual: float
    notify: bool
    stale: Event | None


class Rhythm:
    """A feed that brings an hour of samples at a time is expected once an hour."""

    __slots__ = ("_state", "stale", "states")

    def __init__(self) -> None:
        self.states = _UNHEARD.copy()
        self._state: State = self.states[0]
        self.stale: Event | None = None

    @property
    def notify(self) -> bool:
        return bool(self._state["notify"])

    def save(self) -> SavedRhythm:
        arrived, delivery, usual, notify, _ = self._state.item()
        return SavedRhythm(arrived, delivery, usual, notify, self.stale)

    def load(self, saved: SavedRhythm) -> None:
        self.states[0] = (saved.arrived, saved.delivery, saved.usual, saved.notify, False)
        self._set_stale(saved.stale)

    def note(self, now: float, span: float, notify: bool, log: EventLog) -> None:
        _note(self.states, float(now), float(span), notify)
        self.end(now, log)

    def end(self, now: float, log: EventLog) -> None:
        if self.stale:
            log.change(self.stale, ended=max(now, self.stale.detected))
            self._set_stale(None)

    def is_overdue(self, now: float, listening_since: float, tau0: float, sensitivity: Sensitivity) -> bool:
        """Silence while the service itself was down does not count."""
        arrived = float(self._state["arrived"])
        if math.isnan(arrived) or self.stale or not sensitivity.enabled:
            return False
        silence, allowed = now - max(arrived, listening_since), sensitivity.stale_after
        if allowed is not None:
            return silence > (allowed or math.inf)
        return silence > SAMPLES * tau0 + GRACE_SECONDS and bool(
            silence > DELIVERIES * self._state["usual"] + GRACE_SECONDS
        )

    def mark(self, now: float, log: EventLog) -> None:
        silence = now - float(self._state["arrived"])
        if not (math.isnan(silence) or self.stale):
            what = f"no sample has come for {wording.duration(silence)}"
            event = log.add(
                "stale", log.slot, silence, what, repr(now)
            )  # silences may share their last sample
            self._set_stale(log.change(event, time=min(event.time, now), detected=now))

    def _set_stale(self, event: Event | None) -> None:
        self.stale, self._state["stale"] = event, event is not None


@inlined
def note_delivery(rhythm: State, now: float, span: float, notify: bool) -> None:
    """Samples covering `span` seconds have come. Batches much faster than real time are one delivery."""
    if now - rhythm.arrived < span / 2:
        rhythm.delivery += span
    else:
        rhythm.delivery = span
        rhythm.usual *= MEMORY
    rhythm.usual = max(rhythm.usual, rhythm.delivery)
    rhythm.arrived, rhythm.notify = now, notify


@brief_kernel
def _note(rhythms: State, now: float, span: float, notify: bool) -> None:
    note_delivery(rhythms[0], now, span, notify)
