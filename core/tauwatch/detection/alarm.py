"""The life of a stability event: confirmed, explained, and ended when the fault is over."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from tauwatch.detection import causes, wording
from tauwatch.detection.detector_state import LONGEST_TERM, OCTAVES
from tauwatch.detection.events import Event, EventLog
from tauwatch.detection.history import History
from tauwatch.detection.levels import Levels, measure
from tauwatch.detection.thresholds import Thresholds
from tauwatch.stability.taus import seconds

# A fall is reported from this factor on, or from the user's smallest ratio if that is larger.
SMALLEST_FALL = 1.5
# The calm that ends an alarm: so many slots, and so many times the octave's m.
CALM_SLOTS, CALM_FACTOR = 256, 16
# A rise below this ratio is hard to tell from its end, so its calm must be this much longer.
SLIGHT_RATIO, SLIGHT_PATIENCE = 1.6, 4
# Samples between two looks at an open alarm; it is a quarter of its age in between.
SOONEST_REVIEW, LATEST_REVIEW = 32, 512
# Noise that grows by this factor again during an alarm is a new fault.
ESCALATION = 3.0
# An open alarm is measured again over so many times the calm that would end it. Its size changes if it is this far out.
MEASURED_CALMS, RESIZE = 2, 1.1


@dataclass(frozen=True, slots=True)
class Scene:
    """What a decision may look at and write to."""

    history: History
    thresholds: Thresholds
    smallest_ratio: float
    log: EventLog
    now: int  # the newest slot that has been screened for jumps


class Alarm(msgspec.Struct):
    event: Event
    headline: str  # the message without a cause
    onset: int  # slot
    lead: int  # the octave that must calm down
    patience: int  # times the usual calm
    due: int = 0  # the clock's sample count at the next review
    sure: bool = False  # the same shape was found twice running
    explained_at: int = 0  # age in slots when the cause was last sought
    calm: int = 0  # samples, while they are sparse

    @classmethod
    def of(cls, event: Event, log: EventLog) -> "Alarm":
        """For an event that a rebuilt detector has not raised itself."""
        lead = nearest_octave(event.taus[0], log.tau0)
        headline = event.message.rpartition("); the ")[0] + ")" if event.cause else event.message
        return cls(event, headline, log.slot_of(event.time), lead, 1)

    @property
    def degraded(self) -> bool:
        return self.event.kind == "stability_degraded"

    def plan_review(self, now: int, count: int) -> None:
        self.due = count + min(max((now - self.onset) // 4, SOONEST_REVIEW), LATEST_REVIEW)

    def explain(self, scene: Scene) -> None:
        """Seek the cause each time the alarm's age has grown by half, until no more of it would be used."""
        age, m = scene.now - self.onset, 1 << self.lead
        if age < 1.5 * self.explained_at or self.explained_at > causes.MOST_AFTER * causes.stride_for(m):
            return
        self.explained_at = age
        found = causes.explain(scene.history, self.onset, scene.now, m)
        # A drift or a swing that has stopped fits its shape badly, but it was still the cause.
        if found and not (self.sure and found.cause == "noise"):
            self.sure = found.cause == self.event.cause != "noise"
            log, ring = scene.log, scene.history.ring
            onset = None if found.onset is None else min(log.time_of(found.onset), self.event.detected)
            self.event = log.change(
                self.event,
                cause=found.cause,
                period=found.period and found.period * ring.tau0,
                message=f"{self.headline}; {wording.cause(found, ring)}",
                time=self.event.time if onset is None else onset,
            )

    def is_resized_by(self, ratio: float, *, is_whole: bool) -> bool:
        """The size is the worst that has lasted. A lower figure corrects it only if that is of the whole fault."""
        change = ratio / self.event.size if self.degraded else self.event.size / ratio
        is_fault = ratio > 1 if self.degraded else ratio < 1
        return is_fault and (change > RESIZE or (is_whole and change < 1 / RESIZE))

    def resize(self, log: EventLog, tau: float, ratio: float, baseline: float, first: int) -> None:
        """Measured from this slot to the newest."""
        cause = self.event.message.removeprefix(self.headline)
        self.headline = f"{log.clock}: {wording.level(tau, ratio, baseline)}"
        self.event = log.change(
            self.event,
            size=ratio,
            message=self.headline + cause,
            taus=tuple(sorted({*self.event.taus, tau})),
            window=log.slot - first + 1,
            measured=log.time_of(log.slot),
        )

    def measure_again(self, scene: Scene) -> None:
        """As a user would, so over a stretch that has no jump."""
        history, now, ring = scene.history, scene.log.slot, scene.history.ring
        octaves = [round(math.log2(tau / ring.tau0)) for tau in self.event.taus]
        octaves = [octave for octave in octaves if 0 <= octave < OCTAVES]
        length = min(MEASURED_CALMS * max(CALM_SLOTS, CALM_FACTOR << max(octaves, default=0)), LONGEST_TERM)
        first = max(self.onset, now - length + 1, history.after_last_cut)
        if scene.now < now or not octaves or now - first < (self.event.window or 0) - 1:
            return
        phase = history.raw(first, now)
        whole, late = (measure(part, scene.thresholds) for part in (phase, phase.part(phase.size // 2)))
        worst = max(octaves, key=lambda octave: np.nan_to_num(whole.ratios[octave]))
        ratio, tau = float(whole.ratios[worst]), seconds(1 << worst, ring.tau0)
        goes_on = ratio > 0 and abs(math.log(late.ratios[worst] / ratio or 1e-9)) < late.errors[worst]
        if ratio > 0 and self.is_resized_by(ratio, is_whole=first == self.onset and bool(goes_on)):
            self.resize(scene.log, tau, ratio, _baseline_at(scene, worst), first)

    def is_over(self, scene: Scene) -> bool:
        """Whether the clock has been calm for long enough. An old alarm needs a longer calm, so it cannot flap."""
        usual = max(CALM_SLOTS, CALM_FACTOR << self.lead) * self.patience
        age = scene.now - self.onset
        length = min(max(usual, min(age // 8, 4 * usual)), LONGEST_TERM)
        if age < length:
            return False
        levels = measure(scene.history.clean(scene.now - length + 1, scene.now), scene.thresholds)
        if not self.degraded:
            return bool(levels.ratios[0] > 1 / math.sqrt(SMALLEST_FALL))
        if levels.excess[self.lead] >= math.sqrt(scene.smallest_ratio):
            return False
        if high := levels.high(scene.smallest_ratio, sigmas=3.5):
            self.lead = max(high, key=lambda octave: math.log(levels.excess[octave]) / levels.errors[octave])
            return False
        return bool(np.isfinite(levels.excess[self.lead]) or np.isfinite(levels.excess[0]))


def confirm_rise(scene: Scene, lead: int, since: int, patience: int) -> Alarm | None:
    """An alarm, if the deviation bears the test out."""
    m, history = 1 << lead, scene.history
    first = max(min(since + 1 - 2 * m, scene.now - max(4 * m, 16) + 1), history.oldest)
    levels = measure(history.clean(first, scene.now), scene.thresholds)
    high = levels.high(scene.smallest_ratio, sigmas=3)
    if levels.ratios[lead] >= scene.smallest_ratio and levels.excess[lead] > 1:
        high = sorted({*high, lead})
    if not high:
        return None
    lead = lead if lead in high else high[0]
    patience *= SLIGHT_PATIENCE if levels.excess[lead] < SLIGHT_RATIO else 1
    # The size is what a user would compute, so its window should leave out a jump if it can.
    for start in (max(first, history.after_last_cut), first):
        shown = measure(history.raw(start, scene.log.slot), scene.thresholds)
        if shown.ratios[lead] >= scene.smallest_ratio:
            high = [octave for octave in high if shown.ratios[octave] >= scene.smallest_ratio]
            return _raise(scene, shown, high, start, min(since + 1 - m // 2, scene.now), lead, patience)
    return None


def confirm_storm(scene: Scene, since: int) -> Alarm | None:
    """An alarm for jumps that come so thick that they are noise."""
    first = max(since, scene.history.oldest)
    levels = measure(scene.history.raw(first, scene.log.slot), scene.thresholds)
    high = levels.high(scene.smallest_ratio, sigmas=3)
    return _raise(scene, levels, high, first, since, high[0], 1) if high else None


def confirm_fall(scene: Scene, since: int) -> Alarm | None:
    first = max(since + 1, scene.history.after_last_cut)
    levels = measure(scene.history.raw(first, scene.log.slot), scene.thresholds)
    if not 0 < levels.ratios[0] <= 1 / max(SMALLEST_FALL, scene.smallest_ratio):
        return None
    return _raise(scene, levels, [0], first, since + 1, 0, 1)


def nearest_octave(tau: float, tau0: float) -> int:
    """Among those that are watched."""
    return min(max(round(math.log2(tau / tau0)), 0), OCTAVES - 1)


def _baseline_at(scene: Scene, octave: int) -> float:
    ring = scene.history.ring
    return ring.scale * math.sqrt(scene.thresholds.mean_squares[octave] / 2) / seconds(1 << octave, ring.tau0)


def _raise(
    scene: Scene, levels: Levels, octaves: list[int], first: int, onset: int, lead: int, patience: int
) -> Alarm:
    ring, log = scene.history.ring, scene.log
    worst = max(octaves, key=lambda octave: levels.ratios[octave])
    ratio, tau = float(levels.ratios[worst]), seconds(1 << worst, ring.tau0)
    event = log.add(
        "stability_degraded" if ratio > 1 else "stability_improved",
        onset,
        ratio,
        wording.level(tau, ratio, _baseline_at(scene, worst)),
        taus=tuple(seconds(1 << octave, ring.tau0) for octave in octaves),
        window=log.slot - first + 1,
    )
    return Alarm(event, event.message, onset, lead, patience)
