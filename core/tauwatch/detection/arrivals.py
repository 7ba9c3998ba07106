"""When a silent feed counts as stale. The only rule that uses the server's time, which is passed in."""

import math

import numpy as np

from tauwatch.detection import wording
from tauwatch.detection.events import Event, EventLog
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.kernel import State, inlined

# A feed is stale after so many of its usual deliveries, or of its tau0, and some seconds for the network.
DELIVERIES, SAMPLES, GRACE_SECONDS = 2.5, 5, 15.0
# Share of the usual delivery that is kept when a smaller one comes, so that a load of history is soon forgotten.
MEMORY = 0.8

ARRIVALS = np.dtype(
    [
        ("arrived", np.float64),  # server time of the last samples; NaN before the first
        ("delivery", np.float64),  # seconds of samples in the current run of batches
        ("usual", np.float64),
        ("notify", np.int64),  # whether the last samples could notify
        ("stale", np.int64),
    ]
)


class Arrivals:
    """A feed that brings an hour of samples at a time is expected once an hour."""

    __slots__ = ("stale", "state")

    def __init__(self) -> None:
        self.state: State = np.array([(np.nan, 0.0, 0.0, True, False)], ARRIVALS)[0]
        self.stale: Event | None = None

    def end(self, now: float, log: EventLog) -> None:
        if self.stale:
            log.change(self.stale, ended=max(now, self.stale.detected))
            self.set_stale(None)

    def is_overdue(self, now: float, listening_since: float, tau0: float, sensitivity: Sensitivity) -> bool:
        """Silence while the service itself was down does not count."""
        arrived = float(self.state["arrived"])
        if math.isnan(arrived) or self.stale or not sensitivity.enabled:
            return False
        silence, allowed = now - max(arrived, listening_since), sensitivity.stale_after
        if allowed is not None:
            return silence > (allowed or math.inf)
        return silence > max(SAMPLES * tau0, DELIVERIES * float(self.state["usual"])) + GRACE_SECONDS

    def mark(self, now: float, log: EventLog) -> None:
        silence = now - float(self.state["arrived"])
        if not (math.isnan(silence) or self.stale):
            what = f"no sample has come for {wording.duration(silence)}"
            event = log.add("stale", log.slot, silence, what, repr(now))  # two may share a last sample
            self.set_stale(log.change(event, time=min(event.time, now), detected=now))

    def set_stale(self, event: Event | None) -> None:
        self.stale, self.state["stale"] = event, event is not None


@inlined
def note_delivery(arrivals: State, now: float, span: float, notify: bool) -> None:
    """Samples covering `span` seconds have come. Batches much faster than real time are one delivery."""
    if now - arrivals.arrived < span / 2:
        arrivals.delivery += span
    else:
        arrivals.delivery = span
        arrivals.usual *= MEMORY
    arrivals.usual = max(arrivals.usual, arrivals.delivery)
    arrivals.arrived, arrivals.notify = now, notify
