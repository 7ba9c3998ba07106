"""Makes the decisions that a trail asks for, opens and closes it, and holds the tests while a servo pulls in."""

import math
from typing import Protocol

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection import wording
from tauwatch.detection.alarm import Alarm
from tauwatch.detection.baseline import Baseline
from tauwatch.detection.detector_state import BRIDGE, BROKEN, HOLD, NEVER, OCTAVES, REACH, SETTLING, UNLOCKED
from tauwatch.detection.events import EventKind, EventLog
from tauwatch.detection.gaps import limits, past, shapes, spaced
from tauwatch.detection.gaps import trail as trails
from tauwatch.detection.gaps.following import MOST_SAMPLES, Following, plan
from tauwatch.detection.gaps.settling import Band, Settling
from tauwatch.detection.gaps.trail import LAGS, OWN, SPANS, TESTED, Trail
from tauwatch.detection.history import History
from tauwatch.detection.screen import LOUD, STORM_FACTOR, STORM_JUMPS, Screen
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.kernel import State
from tauwatch.series.times import duration
from tauwatch.stability.taus import seconds

# A trail begins with the newest samples, and older ones at ages that grow by a sixth.
_AGES = np.unique(np.append(np.arange(16), np.rint(16 * (7 / 6) ** np.arange(44)))).astype(np.int64)[::-1]
# Samples between two looks at an open alarm, and for which the clock must be calm.
REVIEW, CALM = 16, 64


def _usual(times: Floats) -> float:
    """The median step; 0 without any."""
    return float(np.sort(np.diff(times))[len(times) // 2 - 1]) if len(times) > 1 else 0.0


class GapMemory(msgspec.Struct):
    following: Following | None = None
    band: Band | None = None  # the last that was known
    settling: Settling | None = None
    paused_from: int = 0  # slot
    steps: list[tuple[int, float]] = []  # the sample count and size of the latest


class Owner(Protocol):
    history: History
    state: State
    log: EventLog
    baseline: Baseline
    sensitivity: Sensitivity

    @property
    def screen(self) -> Screen: ...

    @property
    def is_degraded(self) -> bool: ...

    def pass_over(self, first: int, last: int) -> None: ...


class GapWatch:
    __slots__ = ("_owner", "memory", "steered", "trail")

    def __init__(self, owner: Owner) -> None:
        self._owner, self.memory, self.steered = owner, GapMemory(), False
        self.trail: Trail | None = None

    @property
    def is_sparse(self) -> bool:
        """Whether the level tests are the trail's, and not the grid's."""
        state = self._owner.state
        return self.trail is not None and bool(state["irregular"] or state["broken"] > BROKEN)

    def attach(self, trail: Trail | None) -> None:
        self.trail, state = trail, self._owner.state
        state["trail"], state["aside"] = trail.address if trail else 0, True
        self.rearm()

    def rearm(self) -> None:
        if self.trail:
            self._arm(self.trail.state)

    def _arm(self, state: State) -> None:
        owner, state["steered"] = self._owner, self.steered
        limits.arm(state, owner.baseline, owner.sensitivity, owner.history.ring.irregular)
        if owner.is_degraded:
            state["weight"], state["score"] = 0.0, 0.0

    def open(self) -> None:
        owner = self._owner
        self.stop_following()
        self.attach(self._begun(owner.log.slot, int(owner.state["steady_from"])))

    def meet_gap(self) -> None:
        """A suspect that too few samples have followed on the grid is judged here, by those after the gap."""
        owner, suspect = self._owner, int(self._owner.state["suspect"])
        if not self.trail:
            self.open()
        assert self.trail is not None
        if suspect != NEVER:
            state, first = self.trail.state, self.trail.index_of(suspect)
            roles = self.trail.points["role"][first:]
            roles[:], state["examined"] = np.maximum(roles, TESTED), min(state["examined"], first)
            owner.screen.skip_ahead()

    def restart(self) -> None:
        """After samples that tell nothing of those to come. A regular clock's trail opens again when it is needed."""
        self.stop_following()
        self.open() if self._owner.state["irregular"] else self.attach(None)

    def _begun(self, last: int, steady_from: int) -> Trail:
        """A trail that ends in this slot. The ring may have moved on by a short gap, so that much of it is not used."""
        owner, trail = self._owner, Trail()
        history, state, first = owner.history, trail.state, owner.log.slot - REACH + 2 * BRIDGE
        state["frequency"], state["steered"], state["cleared"] = history.ring.frequency, self.steered, -1
        if not history.ring.irregular and owner.baseline.term_statistics:
            state["drift"], state["past"] = past.measure(
                history.cut_out(first, min(last, owner.state["suspect"] - 1))
            )
        slots, times, values = history.points(max(first, steady_from), last)
        steps = np.diff(times, prepend=times[:1])
        state["usual"] = _usual(times[-BROKEN:]) or not history.ring.irregular
        kept = len(slots) - 1 - _AGES[len(slots) > _AGES]
        if history.ring.frequency and len(slots):  # each that is kept stands for those left out before it
            gained = np.cumsum((values - values[-1]) * steps)[kept]
            values[kept[1:]] = values[-1] + np.diff(gained) / np.diff(times[kept])
        for name in ("size", "examined", "unbroken", "unlearnt"):
            state[name] = len(kept)
        points = trail.points
        points["slot"], points["time"], points["squares"] = slots[kept], times[kept], np.nan
        points["phase"] = points["reading"] = values[kept]
        if history.ring.frequency:
            points["holes"] = np.cumsum(steps**2 * (steps > 1))[kept]
            trail.integrate()
        return trail

    def decide(self) -> Alarm | None:
        """Act on what the trail asks for. Returns an alarm for the detector to open."""
        assert self.trail is not None
        match self.trail.state["asks"]:
            case trails.JUDGE:
                self._judge(self.trail)
            case trails.LEARN:
                self.learn()
            case trails.OUTAGE:
                self._after_outage(self.trail)
            case trails.CLOSE:
                self._close(self.trail)
            case _:
                return self._rise(self.trail)
        return None

    def learn(self, since: int | None = None) -> None:
        """From the new terms, or from all since this slot. An alarm that is building up is not learnt away."""
        if not (trail := self.trail):
            return
        state, owner = trail.state, self._owner
        if since is None and state["score"].max() > owner.state["threshold"] / 2:
            state["fresh"] = trails.STAGE // 2
            return
        first = state["unlearnt"] if since is None else trail.index_of(since)
        state["unlearnt"], state["fresh"] = state["examined"], 0
        if not owner.is_degraded:
            spaced.learn(owner.baseline, trail.points[first : state["examined"]])
        self.rearm()

    def _judge(self, trail: Trail) -> None:
        owner, state, points = self._owner, trail.state, trail.points
        suspect = int(points["slot"][state["examined"]])
        state["suspect"], state["cleared"] = 0, suspect
        if owner.screen.is_sticking(HOLD - BRIDGE):
            return
        shape = shapes.judge(state, points)
        size = float(abs(shape.stray) + abs(shape.phase) + abs(shape.frequency))
        if size and not self._is_storm(size):
            self._cut(trail, shape)
        elif size or shape.noise > LOUD:
            state["cleared"] = points["slot"][-1]
        state["steady"] = max(state["steady"], trail.index_of(owner.state["steady_from"]))

    def _is_storm(self, size: float) -> bool:
        """Jumps that come thick are noise, for the level tests to report."""
        now = int(self._owner.state["samples"])
        recent = [(count, earlier) for count, earlier in self.memory.steps if count > now - 2 * CALM]
        self.memory.steps = [*recent[-2 * STORM_JUMPS :], (now, size)]
        return sum(size < STORM_FACTOR * earlier for _, earlier in recent) >= STORM_JUMPS

    def _cut(self, trail: Trail, shape: shapes.Shape) -> None:
        owner, state, points = self._owner, trail.state, trail.points
        ring, slots = owner.history.ring, points["slot"].tolist()
        onset, where = self._place(trail, shape.last, shape.last + 1)
        if shape.stray:
            span = points["time"][shape.last + 1] - points["time"][shape.last] if ring.frequency else 1.0
            time = self._time(points["time"][shape.last + 1])
            self._report("outlier", slots[shape.last + 1], shape.stray / span, time, "")
        steps: dict[EventKind, float] = {"phase_jump": shape.phase, "frequency_jump": shape.frequency}
        for kind, size in steps.items():
            if size:
                self._report(kind, slots[shape.first], size, onset, where)
        if shape.phase and not shape.frequency:
            self._follow(trail, shape.last, shape.first, onset, where)
        elif shape.frequency:
            self.stop_following()
        first_stray = slots[shape.last + 1]
        owner.screen.cut(first_stray, slots[shape.first] - 1)
        if owner.state["suspect"] <= slots[shape.first] + 2:  # the same fault, seen from the grid
            owner.state["suspect"] = NEVER
        state["cleared"] = slots[shape.first]
        if shape.phase or shape.frequency:
            owner.state["steady_from"] = max(owner.state["steady_from"], slots[shape.first])
        trail.remove(shape.last + 1, shape.first)

    def note_jump(self, first: int, last: int, steady_before: int, is_followed: bool) -> None:
        """The grid's screen has cut these slots out."""
        owner, trail = self._owner, self.trail
        if owner.state["steady_from"] > steady_before:
            self.stop_following()
        if trail:
            trail.remove(trail.index_of(first), trail.index_of(last + 1))
        if is_followed and not (trail and trail.state["suspect"]):
            own = trail or self._begun(first - 1, steady_before)
            if not trail:
                self._arm(own.state)
            if (before := own.index_of(first) - 1) >= 0:
                gap = last + 1 - own.points["time"][before]
                self._start(plan(own.state, own.points, before, gap, last + 1, owner.log.time_of(first), ""))
        if trail and not trail.state["suspect"]:
            trail.state["steady"] = max(trail.state["steady"], trail.index_of(owner.state["steady_from"]))

    def _close(self, trail: Trail) -> None:
        own = np.flatnonzero(trail.points["role"] == OWN)
        if len(own) and own[-1] > trail.state["steady"]:
            first = int(own[-1])
            self._follow(trail, first - 1, first, *self._place(trail, first - 1, first))
        self.attach(None)

    def _follow(self, trail: Trail, last: int, first: int, onset: float, where: str) -> None:
        points = trail.points
        gap = points["time"][first] - points["time"][last]
        self._start(plan(trail.state, points, last, gap, int(points["slot"][first]), onset, where))

    def _start(self, following: Following | None) -> None:
        if following:
            state = self._owner.state
            self.memory.following, state["follow_due"], state["aside"] = following, state["samples"] + 1, True

    def stop_following(self) -> None:
        self.memory.following, self._owner.state["follow_due"] = None, NEVER

    def follow(self) -> None:
        """With the samples that have been screened for jumps."""
        owner, following, state = self._owner, self.memory.following, self._owner.state
        if following is None:
            return
        last, power = int(state["examined"]), float(state["power"])
        if trail := self.trail:
            last = min(last, trail.points["slot"][max(trail.state["examined"] - 1, 0)])
            power = max(power, trail.state["power"])
        _, times, values = owner.history.points(following.slot, last)
        is_frequency = owner.history.ring.frequency
        phase = np.cumsum(values * np.diff(times, prepend=times[:1])) if is_frequency else values
        if step := following.step(times, phase, math.sqrt(max(power, 1.0))):
            self._report("frequency_jump", following.slot, step, following.onset, following.where)
            state["steady_from"] = max(state["steady_from"], following.slot)
            if trail:
                trail.state["steady"] = max(trail.state["steady"], trail.index_of(following.slot))
        is_far = len(times) and times[-1] - times[0] >= following.checks[-1].arm
        if step or is_far or len(times) >= MOST_SAMPLES or following.slot <= owner.history.oldest:
            self.stop_following()
        else:
            state["follow_due"] = state["samples"] + max(len(times), 4)

    def _place(self, trail: Trail, last: int, first: int) -> tuple[float, str]:
        """The time of a step between these points, and the words for where it lies."""
        before, after = trail.points["time"][[last, first]].tolist()
        if after - before <= BRIDGE * (_usual(trail.points["time"][max(last - 4, 0) : last + 1]) or 1.0):
            return self._time(after), ""
        length = duration((after - before) * self._owner.log.tau0)
        return self._time((before + after) / 2), f" during an outage of {length}"

    def _time(self, time: float) -> float:
        """From a trail's."""
        log, history = self._owner.log, self._owner.history
        if history.ring.irregular:
            return round(float(time) * log.tau0, 6)
        return round(log.time - (log.slot - float(time)) * log.tau0, 6)

    def _report(self, kind: EventKind, slot: int, size: float, time: float, where: str) -> None:
        """`size` is in the ring's unit, a slot for frequency."""
        ring = self._owner.history.ring
        size *= ring.scale / (ring.tau0 if ring.frequency or kind == "frequency_jump" else 1)
        self._owner.log.add(kind, slot, size, wording.jump(kind, size, ring) + where, time=time)

    def _terms(self, trail: Trail, lag: int, first: int, over: str) -> tuple[Floats, State]:
        """The squares from this point on, over one of the trail's tables, and their nodes."""
        points = trail.points[max(first, 0) : trail.state["examined"]]
        squares, nodes = points["squares"][:, lag], points["nodes"][:, lag]
        nodes = nodes[present := ~np.isnan(squares)]
        return squares[present] / trail.state[over][lag, nodes], nodes

    def _level(self, trail: Trail, lag: int, since: int) -> tuple[float, float, float]:
        """The deviation over its baseline since this slot, the usual tau of its terms, and the baseline there."""
        ratios, nodes = self._terms(trail, lag, trail.index_of(since), "levels")
        if not len(nodes):
            return math.nan, math.nan, math.nan
        ring, node = self._owner.history.ring, int(np.sort(nodes)[len(nodes) // 2])
        m = LAGS[lag] * float(SPANS[node])
        tau = seconds(m, ring.tau0) if m.is_integer() else float(f"{m * ring.tau0:.2g}")
        baseline = math.sqrt(trail.state["levels"][lag, node] / m / 2) * ring.scale / ring.tau0
        return math.sqrt(ratios.mean()), tau, baseline

    def _rise(self, trail: Trail) -> Alarm | None:
        owner, state = self._owner, trail.state
        onset, lag = int(state["onset"]) + 1, int(state["lead"])
        ratio, tau, baseline = self._level(trail, lag, onset)
        state["score"] = 0.0
        if not ratio >= owner.sensitivity.smallest_ratio:
            return None
        state["unlearnt"], what = state["examined"], wording.level(tau, ratio, baseline)
        window = owner.log.slot - onset + 1
        event = owner.log.add("stability_degraded", onset, ratio, what, taus=(tau,), window=window)
        octave = min(max(round(math.log2(tau / owner.log.tau0)), 0), OCTAVES - 1)
        return Alarm(event, event.message, onset, octave, 1)

    def is_over(self, alarm: Alarm) -> bool:
        """Looks at an open alarm, and lets its size follow the fault."""
        trail = self.trail
        assert trail is not None
        newest = int(trail.state["examined"])
        recent = [
            self._terms(trail, lag, newest - (2 + 2 * lag) * REVIEW, "allowed")[0] for lag in range(len(LAGS))
        ]
        is_calm = len(recent[0]) and all(squares.sum() <= 1.1 * len(squares) for squares in recent)
        alarm.calm = alarm.calm + REVIEW if is_calm else 0
        if alarm.degraded and not is_calm:
            # The shortest terms are many, and so measure a rise best, unless it is one of the longer taus.
            levels = {lag: self._level(trail, lag, alarm.onset) for lag in (0, int(trail.state["lead"]))}
            lag = max(levels, key=lambda lag: np.nan_to_num(levels[lag][0]) / (1.5 if lag else 1))
            ratio, tau, baseline = levels[lag]
            first = max(alarm.onset, int(trail.points["slot"][0]))
            if alarm.is_resized_by(
                ratio, is_whole=bool(first == alarm.onset and recent[lag].sum() > len(recent[lag]))
            ):
                alarm.resize(self._owner.log, tau, ratio, baseline, first)
        return alarm.calm >= CALM * alarm.patience

    def _after_outage(self, trail: Trail) -> None:
        """A steered clock ran free meanwhile. So only what no oscillator would explain is a step."""
        state, points = trail.state, trail.points
        band = self.memory.band = Band.of(points["phase"][state["steady"] : -1]) or self.memory.band
        if band is None or band.holds(offset := float(points["phase"][-1])):
            return
        newest = len(points) - 1
        _, limit, _ = trails.carry(state, points, state["steady"], newest - 1, newest)
        if is_step := abs(offset - band.centre) > limit * math.sqrt(max(state["power"], 1.0)):
            place = self._place(trail, newest - 1, newest)
            self._report("phase_jump", int(points["slot"][-1]), offset - band.centre, *place)
        self.memory.paused_from = self._owner.log.slot
        self._settle(Settling(band, self._owner.log.time, is_step))
        self.go_on_settling()

    def unlock(self) -> None:
        """Hold the tests from the next sample on."""
        owner, memory = self._owner, self.memory
        if not owner.state["paused"]:
            trail = self.trail or self._begun(owner.log.slot, int(owner.state["steady_from"]))
            offsets = trail.points["phase"][trail.state["steady"] : trail.state["examined"]]
            memory.band = None if owner.history.ring.frequency else Band.of(offsets) or memory.band
            memory.paused_from = owner.log.slot + 1
        self._settle(None)

    def lock(self, time: float) -> None:
        """From the next sample on, which has this time."""
        if self.memory.band:
            self._settle(Settling(self.memory.band, time))
        else:
            self._resume(self._owner.log.slot + 1)

    def _settle(self, settling: Settling | None) -> None:
        self.stop_following()
        self._owner.screen.skip_ahead()
        self.memory.settling, self._owner.state["paused"] = settling, SETTLING if settling else UNLOCKED
        self.attach(None)

    def go_on_settling(self) -> None:
        owner, settling = self._owner, self.memory.settling
        assert settling is not None
        newest = owner.history.raw(owner.log.slot, owner.log.slot)
        if over := settling.take(owner.log.slot, owner.log.time, float(newest.high[0] + newest.low[0])):
            if over[1] and not settling.is_told and owner.sensitivity.enabled:
                where = " during an outage of the servo, which has not pulled it back"
                self._report("phase_jump", self.memory.paused_from, over[1], settling.began, where)
            self._resume(over[0])

    def _resume(self, steady_from: int) -> None:
        owner, state = self._owner, self._owner.state
        self.memory.settling, state["paused"], state["steady_from"] = None, 0, steady_from
        owner.screen.cut(self.memory.paused_from, steady_from - 1)
        state["clean_from"] = steady_from
        owner.pass_over(self.memory.paused_from, steady_from - 1)
        self.restart()
