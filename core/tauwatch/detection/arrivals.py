"""When a silent feed counts as stale. The only rule that uses the server's time, which is passed in."""

import math

import numpy as np

from tauwatch.detection.events import Event, EventLog
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.kernel import State, inlined
from tauwatch.series.times import age, format_time

# A feed is stale after so many of its usual deliveries, or of its tau0, and some seconds for the network.
DELIVERIES, SAMPLES, GRACE_SECONDS = 2.5, 5, 15.0
# Share of the usual delivery that is kept when a smaller one comes, so that a load of history is soon forgotten.
MEMORY = 0.8
# A daemon may skip polls, or double their interval. An irregular clock is stale after so many of its longest recent
# steps, of which this share is kept with each sample.
STEPS, STEP_MEMORY = 4, 0.97
# Until it has shown so many, a step may be as long as chrony's and ntpd's first polls, whatever came in a first burst.
FIRST_STEPS, FIRST_POLL = 16, 64.0
# An open event's size is brought up to date each time that the silence has grown by this factor.
GROWTH = 1.5

ARRIVALS = np.dtype(
    [
        ("arrived", np.float64),  # server time of the last samples; NaN before the first
        ("delivery", np.float64),  # seconds of samples in the current run of batches
        ("usual", np.float64),
        ("notify", np.int64),  # whether the last samples could notify
        ("stale", np.int64),
        ("silent_from", np.float64),  # `arrived` when it went stale
        ("step", np.float64),  # seconds; the longest recent one, on an irregular clock
        ("steps", np.int64),
    ]
)


class Arrivals:
    """A feed that brings an hour of samples at a time is expected once an hour."""

    __slots__ = ("stale", "state")

    def __init__(self) -> None:
        self.state: State = np.array([(np.nan, 0.0, 0.0, True, False, np.nan, 0.0, 0)], ARRIVALS)[0]
        self.stale: Event | None = None

    def end(self, now: float, log: EventLog) -> None:
        if self.stale:
            silence = max(now - float(self.state["silent_from"]), self.stale.size)
            what = f"{log.clock}: no sample came for {age(silence)}"
            log.change(self.stale, ended=max(now, self.stale.detected), size=silence, message=what)
            self.set_stale(None)

    def allowed(self, tau0: float, is_irregular: bool) -> float:
        """Seconds of silence that are usual for this feed."""
        return (
            max(self.longest_step(tau0, is_irregular), DELIVERIES * float(self.state["usual"]))
            + GRACE_SECONDS
        )

    def longest_step(self, tau0: float, is_irregular: bool) -> float:
        """Seconds from one sample to the next that are not yet an outage."""
        if not is_irregular:
            return SAMPLES * tau0
        first = max(FIRST_POLL, tau0) if self.state["steps"] < FIRST_STEPS else 0.0
        return STEPS * max(float(self.state["step"]), first)

    def is_overdue(
        self, now: float, listening_since: float, sensitivity: Sensitivity, tau0: float, is_irregular: bool
    ) -> bool:
        """Whether `mark` has something to do. Silence while the service itself was down does not raise an event."""
        arrived = float(self.state["arrived"])
        if math.isnan(arrived) or not sensitivity.enabled:
            return False
        if self.stale:
            return now - arrived > GROWTH * self.stale.size
        silence, allowed = now - max(arrived, listening_since), sensitivity.stale_after
        return silence > (self.allowed(tau0, is_irregular) if allowed is None else allowed or math.inf)

    def mark(self, now: float, log: EventLog) -> None:
        if math.isnan(arrived := float(self.state["arrived"])):
            return
        what = f"no sample has come since {format_time(arrived // 1)}"
        if self.stale and now - arrived > self.stale.size:
            self.stale = log.change(self.stale, size=now - arrived, message=f"{log.clock}: {what}")
        elif not self.stale:
            event = log.add("stale", log.slot, now - arrived, what, repr(now))  # two may share a last sample
            self.set_stale(log.change(event, time=min(event.time, now), detected=now))

    def set_stale(self, event: Event | None) -> None:
        self.stale, self.state["stale"] = event, event is not None
        self.state["silent_from"] = self.state["arrived"]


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


@inlined
def note_step(arrivals: State, seconds: float) -> None:
    """Between two samples of an irregular clock. An outage counts only as the longest step that would be none."""
    if seconds > 0:
        longest = STEPS * arrivals.step if arrivals.steps >= FIRST_STEPS else np.inf
        arrivals.step, arrivals.steps = (
            max(STEP_MEMORY * arrivals.step, min(seconds, longest)),
            arrivals.steps + 1,
        )
