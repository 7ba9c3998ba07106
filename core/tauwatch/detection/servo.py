"""The state that a sender gives for the servo that steers a clock, and the event while it is not locked."""

import math

import numpy as np

from tauwatch.detection.events import Event, EventLog
from tauwatch.kernel import State
from tauwatch.series.times import duration
from tauwatch.series.units import SERVO_STATES, Servo

# Seconds in which a servo that was restarted should lock. Until then the event is no page.
GRACE_SECONDS = 60.0
# The event's size is brought up to date each time that it has grown by this share.
_GROWTH = 0.1

SERVO = np.dtype(
    [
        ("state", np.int64),  # its place in SERVO_STATES, or -1 if none was ever stated
        ("stated", np.int64),  # for the samples that are coming
        ("since", np.float64),  # time of the first sample that was not locked; NaN if it is locked
        ("due", np.float64),  # time from which a sample makes the event grow
        ("at", np.float64),  # time of the sample that is about to be taken
    ]
)


class ServoWatch:
    __slots__ = ("_log", "event", "state")

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.state: State = np.array([(-1, -1, math.nan, math.inf, math.nan)], SERVO)[0]
        self.event: Event | None = None

    @property
    def servo(self) -> Servo | None:
        return SERVO_STATES[self.state["state"]] if self.state["state"] >= 0 else None

    @property
    def is_unlocked(self) -> bool:
        return bool(self.state["state"] > 0)

    @property
    def needs_each_sample(self) -> bool:
        return bool(self.is_unlocked or self.state["stated"] != self.state["state"])

    def expect(self, servo: Servo | None) -> None:
        """For a part's samples. It takes effect with the first that is new, so a part that is sent again has none."""
        self.state["stated"] = self.state["state"] if servo is None else SERVO_STATES.index(servo)

    def decide(self, is_enabled: bool) -> None:
        state, now = self.state, float(self.state["at"])
        state["state"] = state["stated"]
        if self.is_unlocked and math.isnan(state["since"]):
            state["since"] = now
        since = float(state["since"])
        if self.is_unlocked and is_enabled and not self.event:
            self.event = self._log.add(
                "unlocked", self._log.slot, 0.0, "", repr(now), time=since, detected=now
            )
        if self.event:
            self._tell(self.event, now - since)
        if self.is_unlocked:
            after = now + max(_GROWTH * (now - since), 10.0)
            state["due"] = min(after, since + GRACE_SECONDS) if now < since + GRACE_SECONDS else after
        else:
            self.end(now)
            state["since"], state["due"] = math.nan, math.inf

    def end(self, now: float) -> None:
        if self.event:
            self._log.change(self.event, ended=max(now, self.event.detected))
        self.event = None

    def _tell(self, event: Event, seconds: float) -> None:
        """A silence does not show that the servo stayed unlocked, so only a sample that says so makes a page."""
        is_late = self.is_unlocked and self.state["at"] >= self.state["since"] + GRACE_SECONDS
        cause = ("holdover" if self.servo == "holdover" else None) if self.is_unlocked else event.cause
        how, length = "in holdover" if cause else "unlocked", duration(seconds)
        what = (
            f"was {how} for {length}"
            if not self.is_unlocked
            else f"has been {how} for {length} or more"
            if seconds
            else f"is {how}"
        )
        self.event = self._log.change(
            event,
            severity="warning" if is_late else event.severity,
            size=seconds,
            cause=cause,
            message=f"{self._log.clock}: the servo {what}",
        )
