"""Everything that is kept for one clock: its timeline, ring, running sums and detector.

A tracker is a pure function of the samples, settings and baseline commands that it was given, in
their order. Recovery, replicas and offline analysis all rest on that.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import Literal

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection import runs
from tauwatch.detection.arrivals import Rhythm
from tauwatch.detection.compliance import Compliance
from tauwatch.detection.detector import Detector
from tauwatch.detection.detector_state import NEVER, REACH
from tauwatch.detection.events import Event, EventLog
from tauwatch.kernel import State
from tauwatch.lane import Lane
from tauwatch.limits.limit import bounds_of
from tauwatch.series.phase import Phase
from tauwatch.series.ring import Ring
from tauwatch.series.samples import Samples
from tauwatch.series.timeline import Placement, Timeline
from tauwatch.settings import ClockSettings
from tauwatch.stability import recursion

ClockState = Literal["learning", "ok", "alarm", "stale"]

# The ring is longer than the longest window by at least this share. Running sums that are being read
# trail it by up to that much, so that they move on in blocks, where their loop is ten times quicker.
SLACK = 1 / 16


class Tracker:
    __slots__ = (
        "_arrays",
        "_bounds",
        "_keep_up_by",
        "_read_at",
        "_slack",
        "_sums",
        "compliance",
        "detector",
        "known_from",
        "lane",
        "log",
        "rhythm",
        "ring",
        "settings",
        "timeline",
        "tracked",
    )

    def __init__(self, clock: str, settings: ClockSettings) -> None:
        self.settings = settings
        self.timeline = Timeline()
        self.rhythm = Rhythm()
        self.compliance = Compliance()
        self.log = EventLog(clock, settings.tau0)
        quantity = settings.quantity
        self.ring = Ring(quantity, _capacity(settings))
        self.detector = Detector(self.ring, settings.detection, self.log)
        self.known_from = -NEVER  # slots before this were gone from the ring when it was lengthened
        self.lane = Lane(quantity, self.timeline, self.rhythm, self.detector)
        self._track()

    def _track(self) -> None:
        self.tracked = self.settings.tracked()
        self._sums = np.frombuffer(bytearray(_new_sums(self.tracked)), recursion.SUM)
        self._read_at, self._keep_up_by = -NEVER, NEVER
        self._bounds = tuple(bounds_of(self.settings.limits, self.settings.tau0))
        self._slack = self.ring.phase.size - self.settings.windows[-1]
        self._arrays = (self.detector.watches, self.ring.cursors, *self.ring.phase)
        self.lane.hold(self.ring.phase)
        self.set_stops()

    def set_stops(self) -> None:
        """Tell the lane when the sums or the limits next need the tracker."""
        self.lane.stop_at(self._keep_up_by, self.compliance.due if self._bounds else NEVER)

    @property
    def samples(self) -> int:
        return int(self.detector.watch["samples"])

    @property
    def state(self) -> ClockState:
        if self.rhythm.stale:
            return "stale"
        if any(event.severity != "info" for event in self.open_events()):
            return "alarm"
        return "ok" if self.detector.ready else "learning"

    def open_events(self) -> list[Event]:
        breaches = [breach.event for breach in self.compliance.breaches.values()]
        return self.detector.open_events() + breaches + ([self.rhythm.stale] if self.rhythm.stale else [])

    def warnings(self) -> list[str]:
        found = []
        if spacing := self.timeline.spacing:
            found.append(
                f"samples come about {spacing:.4g} s apart, which does not fit a tau0 of {self.settings.tau0:g} s"
            )
        if self.detector.constant:
            found.append("every value so far is the same, so there is no noise to learn a baseline from")
        return found

    def go_on(self, signals: int, rest: Samples) -> None:
        """Finish a batch at which the lane stopped."""
        self.timeline.judge_spacing(self.settings.tau0)
        if signals:
            self._decide(signals)
        self.take(rest)

    def absorb(self, placement: Placement) -> None:
        """Take a batch that the timeline has placed. Its events gather in `log`."""
        self.timeline.advance(self.settings.tau0, placement)
        self.take(placement.samples)
        self.catch_up_with_timeline()

    def catch_up_with_timeline(self) -> None:
        """Missing samples move the windows on too."""
        if self.ring.slot < self.timeline.slot:
            self.ring.skip_to(self.timeline.slot)

    def take(self, samples: Samples) -> None:
        slots, times, values = samples
        if len(slots) and not self.samples:
            self.log.origin = float(times[0])
        done = 0
        while done < len(slots):
            stop = len(slots) if self._keep_up_by == NEVER else min(done + self._slack, len(slots))
            if self._bounds:
                stop = min(stop, done + max(self.compliance.due - self.samples, 1))
            if slots[stop - 1] > self._keep_up_by:
                self._keep_up()
            taken, signals = runs.take_many(*self._arrays, slots[done:stop], values[done:stop])
            done += taken
            self.log.move_to(slots[done - 1], times[done - 1])
            if signals or self._bounds:
                self._decide(signals)

    def _decide(self, signals: int) -> None:
        raised = self.log.raised
        self.detector.decide(signals)
        if self._bounds and (self.samples >= self.compliance.due or self.log.raised > raised):
            self.compliance.check(self._bounds, self.settings.windows[-1], self.ring, self.samples, self.log)
            self.set_stops()

    def sums(self) -> State:
        """The running sums, up to date."""
        recursion.catch_up(self._sums, self.ring)
        self._read_at = self.ring.slot
        self._keep_up_by = self._read_at + self._slack
        self.set_stops()
        return self._sums

    def _keep_up(self) -> None:
        """Move on the long windows before the ring overwrites what they must subtract.

        Summing a window afresh costs as much as recursing over half of it. So a short window waits to be
        read, and so do all once nobody has read them for half of the longest.
        """
        slot = self.ring.slot
        if 2 * (slot - self._read_at) < self.settings.windows[-1]:
            long = self._sums[bisect_left(self.tracked, (2 * self._slack,)) :]
            recursion.catch_up(long, self.ring)
            self._keep_up_by = slot + self._slack
        else:
            self._keep_up_by = NEVER
        self.set_stops()

    def deviations(self) -> Floats:
        """For each of `tracked`; NaN where unknown."""
        sums = self.sums()
        deviations = recursion.deviations(sums, self.ring)
        if self.known_from > self.ring.slot - self.settings.windows[-1]:
            deviations[sums["window"] > self.ring.slot - self.known_from + 1] = np.nan
        return deviations

    def holds(self, window: int) -> bool:
        """Whether the ring has the whole of the newest window of this length."""
        return window <= self.ring.phase.size and self.ring.slot - window + 1 >= self.known_from

    def baseline(self, ms: Floats) -> Floats:
        """The baseline's Allan deviation at these factors; NaN where there is none."""
        if not self.detector.ready and self.detector.memory.baseline.stated is None:
            return np.full(len(ms), np.nan)
        return self.detector.memory.baseline.deviations(self.ring.scale / self.ring.tau0, ms)

    def reconfigure(self, settings: ClockSettings) -> None:
        """Take settings with the same quantity."""
        ring, capacity = self.ring, _capacity(settings)
        if capacity != ring.phase.size:
            first = ring.slot - ring.phase.size + 1
            if capacity > ring.phase.size and first > -ring.frequency:
                self.known_from = max(self.known_from, first)
            held = ring.copy(ring.oldest, ring.slot)
            ring.phase = Phase.zeros(capacity)
            ring.load(held)
        self.settings = settings
        self.detector.retune(settings.detection)
        if self.rhythm.stale and (not settings.detection.enabled or settings.detection.stale_after == 0):
            self.rhythm.end(self.rhythm.stale.detected, self.log)
        self._track()
        self.compliance.keep_only(self._bounds, self.log)
        self.set_stops()


@lru_cache(maxsize=64)
def _new_sums(tracked: tuple[tuple[int, int], ...]) -> bytes:
    return bytes(recursion.new_sums(*np.array(tracked).T))


def _capacity(settings: ClockSettings) -> int:
    return round(max(settings.windows[-1], REACH) * (1 + SLACK))
