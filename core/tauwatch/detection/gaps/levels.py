"""Raises, sizes and ends an alarm for a rise in the noise of samples off the grid."""

import math

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection import wording
from tauwatch.detection.alarm import Alarm, nearest_octave
from tauwatch.detection.gaps.owner import Owner
from tauwatch.detection.gaps.trail import LAGS, SPANS, Trail
from tauwatch.kernel import State
from tauwatch.stability.taus import seconds

# Samples between two looks at an open alarm, and for which the clock must be calm.
REVIEW, CALM = 16, 64


def _terms(trail: Trail, lag: int, first: int, over: str) -> tuple[Floats, State]:
    """The squares from this point on, over one of the trail's tables, and their nodes."""
    points = trail.points[max(first, 0) : trail.state["examined"]]
    squares, nodes = points["squares"][:, lag], points["nodes"][:, lag]
    nodes = nodes[present := ~np.isnan(squares)]
    return squares[present] / trail.state[over][lag, nodes], nodes


def _level(owner: Owner, trail: Trail, lag: int, since: int) -> tuple[float, float, float]:
    """The deviation over its baseline since this slot, the usual tau of its terms, and the baseline there."""
    ratios, nodes = _terms(trail, lag, trail.index_of(since), "levels")
    if not len(nodes):
        return math.nan, math.nan, math.nan
    ring, node = owner.history.ring, int(np.sort(nodes)[len(nodes) // 2])
    m = LAGS[lag] * float(SPANS[node])
    tau = seconds(m, ring.tau0) if m.is_integer() else float(f"{m * ring.tau0:.2g}")
    baseline = math.sqrt(trail.state["levels"][lag, node] / m / 2) * ring.scale / ring.tau0
    return math.sqrt(ratios.mean()), tau, baseline


def confirm_rise(owner: Owner, trail: Trail) -> Alarm | None:
    state = trail.state
    onset, lag = int(state["onset"]) + 1, int(state["lead"])
    ratio, tau, baseline = _level(owner, trail, lag, onset)
    state["score"] = 0.0
    if not ratio >= owner.sensitivity.smallest_ratio:
        return None
    state["unlearnt"], what = state["examined"], wording.level(tau, ratio, baseline)
    window = owner.log.slot - onset + 1
    event = owner.log.add("stability_degraded", onset, ratio, what, taus=(tau,), window=window)
    return Alarm(event, event.message, onset, nearest_octave(tau, owner.log.tau0), 1)


def is_over(owner: Owner, trail: Trail, alarm: Alarm) -> bool:
    """Looks at an open alarm, and lets its size follow the fault."""
    newest = int(trail.state["examined"])
    recent = [_terms(trail, lag, newest - (2 + 2 * lag) * REVIEW, "allowed")[0] for lag in range(len(LAGS))]
    is_calm = len(recent[0]) and all(squares.sum() <= 1.1 * len(squares) for squares in recent)
    alarm.calm = alarm.calm + REVIEW if is_calm else 0
    if alarm.degraded and not is_calm:
        # The shortest terms are many, and so measure a rise best, unless it is one of the longer taus.
        levels = {lag: _level(owner, trail, lag, alarm.onset) for lag in (0, int(trail.state["lead"]))}
        lag = max(levels, key=lambda lag: np.nan_to_num(levels[lag][0]) / (1.5 if lag else 1))
        ratio, tau, baseline = levels[lag]
        first = max(alarm.onset, int(trail.points["slot"][0]))
        if alarm.is_resized_by(
            ratio, is_whole=bool(first == alarm.onset and recent[lag].sum() > len(recent[lag]))
        ):
            alarm.resize(owner.log, tau, ratio, baseline, first)
    return alarm.calm >= CALM * alarm.patience
