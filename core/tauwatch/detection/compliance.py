"""Checks a clock's limits as its samples arrive."""

from collections.abc import Sequence

import msgspec

from tauwatch.detection.events import Event, EventLog
from tauwatch.limits.limit import Bound
from tauwatch.limits.verdict import Verdict, judge
from tauwatch.series.record import Record
from tauwatch.series.ring import Ring

# A check costs a whole window, so it is made each time this share of the window is new, but no sooner
# than after so many samples, and at once after any other event.
SHARE, SOONEST = 1 / 64, 16
# An event ends with this margin, or with any margin that has held for this share of the window.
CLEAR_MARGIN, STEADY_SHARE = 0.1, 1 / 4


class Breach(msgspec.Struct):
    event: Event
    failed: int  # slot of the last check that failed


class Compliance(msgspec.Struct):
    due: int = SOONEST  # the clock's sample count at the next check
    checked: int = 0  # slot of the last
    margins: dict[str, float] = {}  # by each bound's key, where known
    breaches: dict[str, Breach] = {}

    def check(self, bounds: Sequence[Bound], longest: int, ring: Ring, samples: int, log: EventLog) -> None:
        self.margins, shortest = {}, longest
        for bound in bounds:
            window = bound.window or longest
            record = Record.of_ring(ring, window)
            self._follow(bound, judge(bound, record, record.phase.size), record.phase.size, log)
            shortest = min(shortest, record.phase.size)
        self.due, self.checked = samples + max(int(SHARE * shortest), SOONEST), ring.slot

    def keep_only(self, bounds: Sequence[Bound], log: EventLog) -> None:
        """After a change of settings. What is left is checked again with the next sample."""
        for key in sorted(self.breaches.keys() - {bound.key for bound in bounds}):
            log.end(self.breaches.pop(key).event)
        self.due, self.margins = 0, {}

    def _follow(self, bound: Bound, verdict: Verdict, window: int, log: EventLog) -> None:
        if verdict.margin is None:
            return
        self.margins[bound.key], breach = verdict.margin, self.breaches.get(bound.key)
        if verdict.margin < 0:
            event = breach.event if breach else self._raise(bound, verdict, window, log)
            self.breaches[bound.key] = Breach(event, log.slot)
        elif breach and (verdict.margin >= CLEAR_MARGIN or log.slot - breach.failed >= STEADY_SHARE * window):
            log.end(self.breaches.pop(bound.key).event)

    def _raise(self, bound: Bound, verdict: Verdict, window: int, log: EventLog) -> Event:
        worst = next(point for point in verdict.points if point.tau == verdict.tau)
        ratio = worst.value / worst.limit
        what = f"{bound.statistic.upper()} at {worst.tau:.12g} s is {ratio:.3g} times {bound.name} ({worst.value:.2e} against {worst.limit:.2e})"
        taus = tuple(point.tau for point in verdict.points if point.value > point.limit)
        return log.add(
            "limit_exceeded",
            min(self.checked + 1, log.slot),
            ratio,
            what,
            bound.key,
            taus=taus,
            window=window,
        )
