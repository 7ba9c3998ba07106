"""The state that a sender gives for the servo that steers a clock, and the event while it is not locked."""

import math

import numpy as np

from tauwatch.detection.events import Event, EventLog
from tauwatch.kernel import State
from tauwatch.series.times import duration
from tauwatch.series.units import SERVO_STATES, Servo

# Seconds in which a servo that was restarted should lock. Until then the event is no page.
GRACE_SECONDS = 60.0
# A servo that loses its lock again within so many seconds is one fault, until the lock has held for that long.
HELD_SECONDS = 15.0
# The event's size is brought up to date each time that it has grown by this share.
_GROWTH = 0.1
_CHANGES_KEPT = 32

SERVO = np.dtype(
    [
        ("state", np.int64),  # its place in SERVO_STATES, or -1 if none was ever stated
        ("stated", np.int64),  # for the samples that are coming
        ("since", np.float64),  # time of the first sample that was not locked; NaN once that spell is over
        ("due", np.float64),  # time from which a sample makes the event grow
        ("locked", np.float64),  # time at which it last locked; NaN if it has not
        ("is_relapse", np.int64),  # it lost its lock soon after that
        ("at", np.float64),  # time of the sample that is about to be taken
    ]
)


class ServoWatch:
    __slots__ = ("_log", "changes", "event", "state")

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self.state: State = np.array([(-1, -1, math.nan, math.inf, math.nan, False, math.nan)], SERVO)[0]
        self.event: Event | None = None
        self.changes: list[tuple[float, Servo]] = []  # the latest losses and gains of lock, for a rebuild

    @property
    def servo(self) -> Servo | None:
        return SERVO_STATES[self.state["state"]] if self.state["state"] >= 0 else None

    @property
    def is_unlocked(self) -> bool:
        return bool(self.state["state"] > 0)

    @property
    def needs_each_sample(self) -> bool:
        return bool(self.state["due"] < math.inf or self.state["stated"] != self.state["state"])

    def expect(self, servo: Servo | None) -> None:
        """For a part's samples. It takes effect with the first that is new, so a part that is sent again has none."""
        self.state["stated"] = self.state["state"] if servo is None else SERVO_STATES.index(servo)

    def decide(self, is_enabled: bool) -> None:
        state, now, was_unlocked = self.state, float(self.state["at"]), self.is_unlocked
        state["state"] = state["stated"]
        if self.servo and self.is_unlocked != was_unlocked:
            self.changes = [*self.changes[-_CHANGES_KEPT:], (now, self.servo)]
        if self.is_unlocked:
            self._stay_unlocked(now, is_enabled)
            return
        if was_unlocked:
            state["locked"] = now
            self._tell(now)
        locked = float(state["locked"])
        if self.event and state["is_relapse"] and now < locked + HELD_SECONDS:
            state["due"] = locked + HELD_SECONDS
        else:
            self.end(locked)
            state["since"], state["due"] = math.nan, math.inf

    def end(self, time: float) -> None:
        if self.event:
            self._log.change(self.event, ended=max(time, self.event.detected))
        self.event = None

    def _stay_unlocked(self, now: float, is_enabled: bool) -> None:
        state = self.state
        if math.isnan(state["since"]):
            state["since"], state["is_relapse"] = now, now - state["locked"] < HELD_SECONDS
        since = float(state["since"])
        if is_enabled and not self.event:
            self.event = self._log.add(
                "unlocked", self._log.slot, 0.0, "", repr(now), time=since, detected=now
            )
        self._tell(now)
        after = now + max(_GROWTH * (now - since), 10.0)
        state["due"] = min(after, since + GRACE_SECONDS) if now < since + GRACE_SECONDS else after

    def _tell(self, now: float) -> None:
        """A silence does not show that the servo stayed unlocked, so only a sample that says so makes a page."""
        if not (event := self.event):
            return
        seconds, is_late = now - event.time, self.is_unlocked and now >= self.state["since"] + GRACE_SECONDS
        cause = ("holdover" if self.servo == "holdover" else None) if self.is_unlocked else event.cause
        how = "in holdover" if cause else "unlocked"
        how += " on and off" if self.state["locked"] > event.time and self.state["is_relapse"] else ""
        if not self.is_unlocked:
            what = f"was {how} for {duration(seconds)}"
        else:
            what = f"has been {how} for {duration(seconds)} or more" if seconds else f"is {how}"
        severity, message = "warning" if is_late else event.severity, f"{self._log.clock}: the servo {what}"
        self.event = self._log.change(event, severity=severity, size=seconds, cause=cause, message=message)
