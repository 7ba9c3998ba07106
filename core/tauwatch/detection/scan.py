"""The tests that every sample passes through, compiled.

They run in the order of the samples and stop at the first that needs a decision, so batching
cannot change what they find. A surprising sample halts the level tests until HOLD more have come
and the jump, if it is one, has been cut out.
"""

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats
from tauwatch.detection.detector_state import BRIDGE, CLIP, DUE, FLAT, HIGH, LOW, NEVER, ORDER, RISES, SUSPECT
from tauwatch.kernel import State, brief_kernel, inlined, kernel
from tauwatch.series.phase import Phase, rise
from tauwatch.series.ring import index_of, push

# Slots that must follow a suspect before its shape is judged.
HOLD = 12
# Samples over which `power` follows the noise, so that a noisy clock is not a string of jumps.
POWER_MEMORY = 32
# The log-likelihood ratio against wander that a rise needs, as a share of the threshold.
WANDER_EVIDENCE = 0.6
# The CUSUM for a fall to half the deviation. It is slowed fourfold: good news can wait, and a stuck
# counter must show as a flatline first.
LOW_GAIN, LOW_COST, LOW_WEIGHT = 1.5, float(np.log(2)), 0.25


@inlined
def term_of(phase: Phase, early: int, middle: int, late: int) -> float:
    """A second difference without the last digits, which no test needs."""
    a, b, c = np.uint64(early), np.uint64(middle), np.uint64(late)
    high, low = phase.high, phase.low
    term = ((high[c] - high[b]) - (high[b] - high[a])) + ((low[c] - low[b]) - (low[b] - low[a]))
    return float(term) if phase.segment[a] == phase.segment[c] else np.nan


@inlined
def _term(cursor: State, phase: Phase, slot: int, m: int) -> float:
    return term_of(
        phase,
        index_of(cursor, phase, slot - 2 * m),
        index_of(cursor, phase, slot - m),
        index_of(cursor, phase, slot),
    )


@inlined
def _slope(cursor: State, phase: Phase, before: int, slot: int) -> float:
    before = slot - 1 if cursor.frequency else before
    high, low = rise(phase, index_of(cursor, phase, before), index_of(cursor, phase, slot))
    return (high + low) / (slot - before)


@kernel
def _bridged_surprise(watch: State, cursor: State, phase: Phase, slot: int) -> float:
    """Squared sigmas in the change of slope across a short gap, where no term can be formed."""
    if watch.before_last < watch.clean_from:
        return 0.0
    span = (slot - watch.before_last) / 2
    change = _slope(cursor, phase, watch.last, slot) - _slope(cursor, phase, watch.before_last, watch.last)
    return float((change - watch.mean * span) ** 2 * watch.precision[0] / span)


@inlined
def _innovation(watch: State, centred: float) -> float:
    """Squared sigmas in what the autoregression did not predict of a term."""
    order = np.uint64(min(watch.run, watch.order))
    for lag in range(ORDER):
        centred -= watch.coefficients[order, lag] * watch.recent[lag]
    return float(centred * centred * watch.precision[order])


@inlined
def next_power(power: float, surprise: float) -> float:
    return power + (min(surprise, CLIP * max(power, 1.0)) - power) * (1 / POWER_MEMORY)


@inlined
def _remember(watch: State, centred: float, surprise: float) -> None:
    for lag in range(ORDER - 1, 0, -1):
        # A plain copy is compiled to wide loads, which stall on the last sample's narrow stores.
        watch.recent[lag] = watch.recent[lag - 1] + 0.0
    watch.recent[0] = centred
    watch.run += 1
    watch.power = next_power(watch.power, surprise)


@kernel
def _beats_wander(watch: State, octave: int, k: int, slot: int) -> bool:
    """Whether the terms behind a score also rule out the mere wander of a healthy clock."""
    terms = watch.weight[octave] * (slot - watch.since[octave, k]) / max((1 << octave) // 2, 1)
    ratio = (watch.score[octave, k] / terms + watch.cost[k]) / watch.gain[k] / watch.wander
    return bool(terms / 2 * (ratio - 1 - np.log(ratio)) > WANDER_EVIDENCE * watch.threshold)


@inlined
def restarted(since: int, slot: int, score: float) -> int:
    """The slot, if the score is spent. A branch on that would be mispredicted half the time."""
    return max(since, slot - (int(score > 0) << 62))


@inlined
def evidence_of_rise(weight: float, gain: float, cost: float, square: float) -> float:
    return weight * (gain * min(square, CLIP) - cost)


@inlined
def evidence_of_fall(square: float) -> float:
    return LOW_WEIGHT * (LOW_COST - LOW_GAIN * min(square, CLIP))


@inlined
def _test_rise(watch: State, which: int, slot: int, square: float) -> int:
    """Page's CUSUM of the log-likelihood ratio for a larger variance."""
    signal, octave, before = 0, np.uint64(which), slot - max((1 << which) // 2, 1)
    square *= watch.normal[octave]
    for k in range(RISES):
        score = watch.score[octave, k]
        watch.since[octave, k] = restarted(watch.since[octave, k], before, score)
        score += evidence_of_rise(watch.weight[octave], watch.gain[k], watch.cost[k], square)
        watch.score[octave, k] = max(score, 0.0)
        if score > watch.threshold and _beats_wander(watch, which, k, slot):
            signal, watch.lead, watch.onset = HIGH, which, watch.since[octave, k]
    if square > watch.lone[octave] and not signal:
        signal, watch.lead, watch.onset = HIGH, which, before
    return signal


@inlined
def _test_fall(watch: State, slot: int, surprise: float) -> int:
    score = watch.low_score + evidence_of_fall(surprise * watch.low_normal)
    watch.low_since = restarted(watch.low_since, slot, score)
    watch.low_score = max(score, 0.0)
    return LOW if score > watch.threshold else 0


@inlined
def _test_octaves(watch: State, cursor: State, phase: Phase, slot: int) -> int:
    """Octave m takes a term every m / 2 slots; closer ones would tell little more."""
    signal = 0
    for octave in range(1, watch.octaves):
        m = 1 << octave
        if slot & (m // 2 - 1) or slot - 2 * m < watch.clean_from:
            break
        term = _term(cursor, phase, slot, m)
        if not np.isnan(term) and not signal:
            signal = _test_rise(watch, octave, slot, term * term)
    return signal


@inlined
def _examine(watch: State, cursor: State, phase: Phase, slot: int) -> int:
    """Test one present sample, or mark it as the suspect and leave it for later."""
    if slot - watch.last > BRIDGE:
        watch.clean_from = max(watch.clean_from, slot)
    term = _term(cursor, phase, slot, 1) if slot - 2 >= watch.clean_from else np.nan
    whole = not np.isnan(term)
    surprise = (
        _innovation(watch, term - watch.mean) if whole else _bridged_surprise(watch, cursor, phase, slot)
    )
    if surprise > watch.trigger * max(watch.power, 1.0) and slot > watch.cleared:
        watch.suspect = slot
        return 0
    watch.examined, watch.last, watch.before_last = slot, slot, watch.last
    signal = 0
    if whole:
        _remember(watch, term - watch.mean, surprise)
        if watch.octaves:
            signal = _test_rise(watch, 0, slot, surprise if watch.whitened else term * term)
        elif watch.power > watch.ceiling:
            signal = HIGH
        if watch.low_normal:
            signal |= _test_fall(watch, slot, surprise)
    else:
        watch.run = 0
    return signal or _test_octaves(watch, cursor, phase, slot)


@inlined
def _is_present(cursor: State, phase: Phase, slot: int) -> bool:
    i = index_of(cursor, phase, slot)
    if cursor.frequency:
        return bool(phase.segment[i] == phase.segment[index_of(cursor, phase, slot - 1)])
    return not np.isnan(phase.high[i])


@inlined
def _catch_up(watch: State, cursor: State, phase: Phase) -> int:
    """Examine the samples that have not been, as far as a signal or a suspect."""
    while watch.examined < cursor.slot:
        if watch.suspect != NEVER:
            return SUSPECT if cursor.slot >= watch.suspect + HOLD else 0
        slot = watch.examined + 1
        if slot < cursor.slot and not _is_present(cursor, phase, slot):
            watch.examined = slot
            continue
        signal = _examine(watch, cursor, phase, slot)
        if signal:
            return signal
    return 0


@inlined
def _count_repeats(watch: State, slot: int, repeated: bool) -> int:
    if repeated:
        watch.repeats += 1
        return FLAT if watch.repeats >= watch.flat_after and not watch.flat else 0
    if not watch.flat:
        watch.longest_repeat = max(watch.longest_repeat, watch.repeats)
    watch.repeats, watch.changed = 0, slot
    return FLAT if watch.flat else 0


@inlined
def take(watch: State, cursor: State, phase: Phase, slot: int, value: float) -> int:
    """Put a sample in the ring and test it. Returns the signals."""
    signal = _count_repeats(watch, slot, value == cursor.previous)
    push(cursor, phase, slot, value)
    watch.samples += 1
    if watch.samples >= watch.due:
        signal |= DUE
    if watch.flat or not watch.screening:
        watch.examined = watch.last = watch.clean_from = slot
        return signal
    if watch.suspect == NEVER:
        watch.examined = slot - 1
    return signal | _catch_up(watch, cursor, phase)


@brief_kernel
def resume(watches: State, cursors: State, high: Floats, low: Floats, segment: NDArray[np.int32]) -> int:
    """Go on after a decision. Returns the next signals."""
    return _catch_up(watches[0], cursors[0], Phase(high, low, segment))
