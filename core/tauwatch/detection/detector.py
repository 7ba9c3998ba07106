"""One clock's detector: makes the decisions that the per-sample tests ask for."""

import math

import msgspec
import numpy as np

from tauwatch.detection import scan, wording
from tauwatch.detection.alarm import ESCALATION, Alarm, Scene, confirm_fall, confirm_rise, confirm_storm
from tauwatch.detection.baseline import Baseline
from tauwatch.detection.detector_state import DUE, FLAT, HIGH, LOW, NEVER, REACH, SUSPECT, WATCH
from tauwatch.detection.events import Event, EventLog
from tauwatch.detection.history import History
from tauwatch.detection.learning import JUMPS_FROM, LAG, LEVELS_FROM, SETTLED_AT, START_UP, Learning
from tauwatch.detection.screen import Screen
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.detection.thresholds import arm
from tauwatch.kernel import State
from tauwatch.series.ring import Ring

# Repeats after which a rise is put down to a counter that is sticking.
STICKING = 3
# An alarm that returns within so many times its predecessor's length needs twice the calm to end.
RELAPSE, MOST_PATIENCE = 4, 16


class Memory(msgspec.Struct):
    """The detector's state, apart from the per-sample tests' own."""

    baseline: Baseline
    learning: Learning
    alarm: Alarm | None = None
    flatline: Event | None = None
    flat_from: int = 0  # slot
    patience: int = 1
    patient_until: int = 0  # slot
    suspects: list[tuple[int, float]] = []


class Detector:
    __slots__ = ("history", "log", "memory", "ring", "sensitivity", "thresholds", "watch", "watches")

    def __init__(self, ring: Ring, sensitivity: Sensitivity, log: EventLog) -> None:
        self.ring, self.sensitivity, self.log = ring, sensitivity, log
        self.history = History(ring)
        self.memory = Memory(Baseline(), Learning(ring.oldest, ring.oldest - 1, 0))
        self.watches = np.zeros(1, WATCH)
        self.watch: State = self.watches[0]
        self.watch["suspect"], self.watch["power"], self.watch["ceiling"] = NEVER, 1.0, math.inf
        self.rearm()

    @property
    def ready(self) -> bool:
        """Whether the baseline is good enough for the level tests."""
        baseline = self.memory.baseline
        learnt = self.memory.learning.samples >= LEVELS_FROM or baseline.stated is not None
        return learnt and baseline.texture is not None

    @property
    def constant(self) -> bool:
        """Whether there has been no noise to learn from."""
        return self.memory.baseline.texture is None and int(self.watch["repeats"]) >= JUMPS_FROM

    def open_events(self) -> list[Event]:
        alarm = self.memory.alarm
        return [event for event in (alarm and alarm.event, self.memory.flatline) if event]

    def decide(self, signals: int) -> None:
        """Act on the tests' signals, and on those that follow, until they have caught up."""
        due = False
        while signals:
            due |= bool(signals & DUE)
            if signals & FLAT:
                self._end_flatline() if self.memory.flatline else self._begin_flatline()
            elif signals & SUSPECT:
                self._judge_suspect()
            elif signals & HIGH:
                self._rise()
            elif signals & LOW:
                self._fall()
            signals = scan.resume(self.watches, self.ring.cursors, *self.ring.phase)
        if due and self.watch["samples"] >= self.watch["due"]:
            self._review() if self.memory.alarm else self.learn()

    def adopt(self, baseline: Baseline) -> None:
        """Take a baseline that the user has set. A stated one has no texture, so that goes on as it was."""
        memory, now = self.memory, self.ring.slot
        if baseline.stated is None:
            self._replace(baseline, Learning(now, now, 0, SETTLED_AT, finished=True))
        else:
            stated = msgspec.structs.replace(
                memory.baseline, source=baseline.source, stated=baseline.stated, span=None
            )
            self._replace(stated, memory.learning)

    def _replace(self, baseline: Baseline, learning: Learning) -> None:
        """An open alarm was measured against the old baseline, so it ends."""
        self._end_alarm()
        self.memory.baseline, self.memory.learning, self.memory.patience = baseline, learning, 1
        self.watch["power"] = 1.0
        self._screen.skip_ahead()
        self._reset_scores()
        self.rearm()

    def relearn(self, first: int) -> None:
        """Learn a new baseline from this slot on."""
        now, count = self.ring.slot, int(self.watch["samples"])
        first = max(first, self.history.oldest)
        held = np.count_nonzero(~np.isnan(self.history.raw(first, now).terms(1)))
        self._replace(Baseline(), Learning(first, first - 1, count - int(held)))
        if held >= JUMPS_FROM:
            self.learn()

    def accept(self) -> None:
        """Take the present as normal: what has come since the open alarm began, or else of late."""
        first, alarm = self.ring.slot - SETTLED_AT, self.memory.alarm
        self.relearn(max(first, alarm.onset + 1) if alarm else first)

    def retune(self, sensitivity: Sensitivity) -> None:
        self.sensitivity = sensitivity
        if not sensitivity.enabled:
            self._end_alarm()
            self._end_flatline()
            self._screen.skip_ahead()
        self.rearm()

    def rearm(self) -> None:
        """Bring the per-sample tests in line with the baseline and with what is open."""
        memory, watch = self.memory, self.watch
        baseline, alarm, texture = memory.baseline, memory.alarm, memory.baseline.texture
        self.thresholds = arm(
            self.watches, baseline, self.sensitivity, self.ring.frequency, memory.learning.young
        )
        known = (self.thresholds.mean_squares > 0).nonzero()[0].tolist() if self.ready else []
        watching = known and not (alarm and alarm.degraded)
        watch["octaves"] = known[-1] + 1 if watching else 0
        falls = watching and not alarm and watch["whitened"]
        watch["low_normal"] = 1 / max(texture.bulk, 1e-12) if texture and falls else 0.0
        watch["due"] = (
            alarm.due if alarm else NEVER if memory.learning.finished else memory.learning.next_stage()
        )

    @property
    def _screen(self) -> Screen:
        return Screen(self.history, self.watch, self.log, self.memory.suspects)

    def _scene(self) -> Scene:
        now = int(self.watch["examined"])
        return Scene(self.history, self.thresholds, self.sensitivity.smallest_ratio, self.log, now)

    def learn(self) -> None:
        memory, watch = self.memory, self.watch
        count = int(watch["samples"])
        if memory.learning.stagger is None:
            memory.learning.draw_stagger(self.history)
            watch["due"] = memory.learning.next_stage()
            if count < watch["due"]:
                return
        # An alarm that is building up should not be learnt away, but nor may it stop learning for good.
        uneasy = watch["score"].max() > watch["threshold"] / 2 and count < memory.learning.next_stage() + LAG
        if memory.flatline or uneasy or watch["suspect"] != NEVER:
            watch["due"] = count + (JUMPS_FROM if memory.flatline else scan.HOLD)
            return
        if memory.learning.stage(
            memory.baseline, self.history, self.ring.slot, count, int(watch["longest_repeat"])
        ):
            self.rearm()
        else:
            watch["due"] = memory.learning.next_stage()

    def _judge_suspect(self) -> None:
        memory, suspect = self.memory, int(self.watch["suspect"])
        assert memory.baseline.texture is not None
        storm = self._screen.judge(memory.baseline.texture.model, self.thresholds.jump)
        if storm is not None and self.watch["octaves"] and (alarm := confirm_storm(self._scene(), storm)):
            self._open(alarm)
        if self.ring.slot - suspect > REACH // 4:  # long terms would reach out of the ring
            self._screen.skip_ahead()

    def _rise(self) -> None:
        memory, watch = self.memory, self.watch
        if memory.alarm and memory.alarm.degraded:  # far worse again: the level tests will raise it anew
            self._end_alarm()
            return
        scene, lead = self._scene(), int(watch["lead"])
        if self._screen.is_sticking(STICKING):
            return
        patience = memory.patience if scene.now < memory.patient_until else 1
        if alarm := confirm_rise(scene, lead, int(watch["onset"]), patience):
            memory.patience = patience
            alarm.explain(scene)
            self._open(alarm)
        else:
            watch["score"][lead] = 0.0

    def _fall(self) -> None:
        since, self.watch["low_score"] = int(self.watch["low_since"]), 0.0
        if self.memory.learning.samples <= 2 * START_UP and self.memory.learning.young:
            self.relearn(since + 1)  # the clock was still warming up
        elif alarm := confirm_fall(self._scene(), since):
            self._open(alarm)

    def _open(self, alarm: Alarm) -> None:
        self._end_alarm()
        self.memory.alarm = alarm
        alarm.plan_review(self.ring.slot, int(self.watch["samples"]))
        self._reset_scores()
        self.rearm()

    def _review(self) -> None:
        alarm, scene, watch = self.memory.alarm, self._scene(), self.watch
        assert alarm is not None
        if alarm.degraded and not self.memory.flatline:
            alarm.explain(scene)
            # The ceiling follows a slow growth, which is one fault.
            if scene.now - alarm.onset > 2 * scan.POWER_MEMORY:
                watch["ceiling"] = min(ESCALATION**2 * max(watch["power"], 1.0), 2 * watch["ceiling"])
        if not self.memory.flatline and alarm.is_over(scene):
            self.memory.patience = min(2 * self.memory.patience, MOST_PATIENCE)
            self.memory.patient_until = scene.now + RELAPSE * (scene.now - alarm.onset)
            # Long terms that reach back into the fault would raise it again.
            watch["clean_from"] = max(watch["clean_from"], scene.now - scan.HOLD)
            self._end_alarm()
        else:
            alarm.plan_review(scene.now, int(watch["samples"]))
            watch["due"] = alarm.due

    def _end_alarm(self) -> None:
        memory = self.memory
        if alarm := memory.alarm:
            self.log.end(alarm.event)
            margin = 4 << alarm.lead  # the onset is an estimate
            memory.learning.pass_over(
                alarm.onset - margin, int(self.watch["examined"]), int(self.watch["samples"])
            )
            memory.alarm, self.watch["ceiling"] = None, math.inf
            self._reset_scores()
            self.rearm()

    def _reset_scores(self) -> None:
        watch = self.watch
        watch["score"][:] = 0.0
        watch["low_score"], watch["low_since"] = 0.0, watch["examined"]

    def _begin_flatline(self) -> None:
        first = self.memory.flat_from = int(self.watch["changed"])
        seconds = (self.log.slot - first) * self.ring.tau0
        what = (
            f"the value has not changed for {wording.duration(seconds)}; the counter or the feed may be stuck"
        )
        self.memory.flatline = self.log.add("flatline", first, seconds, what)
        self.watch["flat"] = 1
        self._screen.skip_ahead()

    def _end_flatline(self) -> None:
        memory, now = self.memory, self.ring.slot
        if memory.flatline:
            self.log.end(memory.flatline)
            memory.flatline, self.watch["flat"] = None, 0
            self._screen.cut(memory.flat_from, now - 1)
            memory.learning.pass_over(memory.flat_from, now - 1, int(self.watch["samples"]))
            self._reset_scores()
            self.rearm()
