"""Takes samples by the run.

Most samples follow their neighbour and surprise nobody. A run of those passes one test after another, in
loops short enough for vector instructions, and ends as `scan.take` would leave it, to the last bit. If any
test stirs, the run is undone and taken a sample at a time.
"""

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats, Integers
from tauwatch.detection.detector_state import NEVER, ORDER, WATCH
from tauwatch.detection.scan import evidence_of_fall, evidence_of_rise, next_power, restarted, take, term_of
from tauwatch.kernel import State, array_at, inlined, kernel, pasted, reserve
from tauwatch.series.phase import Phase
from tauwatch.series.ring import index_before, points_for, swap_ahead

# A shorter one is not worth its start, and a longer one's arrays would outgrow the processor's first cache.
SHORTEST_RUN, LONGEST_RUN = 16, 256
_WATCH_WORDS, _ROW_WORDS = WATCH.itemsize // 8, ORDER + LONGEST_RUN


@pasted
def take_some(
    watches: State, cursor: State, phase: Phase, slots: Integers, values: Floats
) -> tuple[int, int]:
    """`scan.take` for samples up to the first that signals. Returns their number and the signals."""
    watch, taken = watches[0], 0
    while taken < len(slots):
        room = min(len(phase.high) - 1 - cursor.head, watch.due - 1 - watch.samples)
        count = min(len(slots) - taken, room, LONGEST_RUN)
        if count < SHORTEST_RUN or not _is_calm(watch, cursor):
            count = 1
        elif slots[taken + count - 1] == cursor.slot + count and _take_run(
            watches, cursor, phase, values[taken : taken + count]
        ):
            taken += count
            continue
        for i in range(taken, taken + count):
            signal = take(watch, cursor, phase, slots[i], values[i])
            if signal:
                return i + 1, signal
        taken += count
    return taken, 0


@kernel
def take_many(
    watches: State,
    cursors: State,
    high: Floats,
    low: Floats,
    segment: NDArray[np.int32],
    slots: Integers,
    values: Floats,
) -> tuple[int, int]:
    return take_some(watches, cursors[0], Phase(high, low, segment), slots, values)


@inlined
def _is_calm(watch: State, cursor: State) -> bool:
    """Whether the tests are up to date, and the autoregression has all its terms."""
    return bool(
        watch.screening
        and not (watch.flat or watch.repeats or cursor.wrap)
        and watch.suspect == NEVER
        and watch.last == cursor.slot > watch.clean_from
        and watch.run >= watch.order
    )


@kernel
def _take_run(watches: State, cursor: State, phase: Phase, values: Floats) -> bool:
    watch, count = watches[0], len(values)
    repeats = values[0] == cursor.previous
    for i in range(count - 1):
        repeats |= values[i] == values[i + 1]
    points = Phase(
        array_at(reserve(LONGEST_RUN), count, np.float64),
        array_at(reserve(LONGEST_RUN), count, np.float64),
        array_at(reserve(LONGEST_RUN), count, np.int32),
    )
    if repeats or not points_for(cursor, phase, values, points):
        return False
    before = array_at(reserve(_WATCH_WORDS), 1, WATCH)
    before[0] = watch
    swap_ahead(cursor, phase, points)
    if not _pass_tests(watch, phase, cursor.slot + 1, cursor.head + 1, count):
        watches[0] = before[0]
        swap_ahead(cursor, phase, points)
        return False
    slot = cursor.slot + count
    cursor.slot, cursor.head, cursor.previous = slot, cursor.head + count, values[count - 1]
    cursor.filled = min(cursor.filled + count, len(phase.high))
    watch.samples, watch.run = watch.samples + count, watch.run + count
    watch.examined, watch.last, watch.before_last, watch.changed = slot, slot, slot - 1, slot
    return True


@pasted
def _pass_tests(watch: State, phase: Phase, slot: int, index: int, count: int) -> bool:
    """Of the points from this slot on, which is at this index of the ring."""
    room = array_at(reserve(LONGEST_RUN), count, np.float64)
    for octave in range(max(watch.octaves, 1)):
        m, shift = 1 << octave, max(octave - 1, 0)
        stride, first = 1 << shift, max(slot, watch.clean_from + 2 * m)
        first += -first & (stride - 1)
        if first >= slot + count:
            break
        terms = room[: ((slot + count - 1 - first) >> shift) + 1]
        _fill_terms(phase, index + first - slot, m, stride, terms)
        if octave == 0 and not _pass_screen(watch, slot, terms):
            return False
        if watch.octaves and not _pass_rise(watch, octave, first, stride, terms):
            return False
    return True


@pasted
def _fill_terms(phase: Phase, index: int, m: int, stride: int, terms: Floats) -> None:
    if stride == 1 and index >= 2 * m:
        for i in range(len(terms)):
            terms[i] = term_of(phase, index + i - 2 * m, index + i - m, index + i)
        return
    for i in range(len(terms)):
        late = index + i * stride
        terms[i] = term_of(phase, index_before(late, phase, 2 * m), index_before(late, phase, m), late)


@pasted
def _fill_innovations(watch: State, terms: Floats, innovations: Floats) -> None:
    count, mean, coefficients = len(terms), watch.mean, watch.coefficients[watch.order]
    centred = array_at(reserve(_ROW_WORDS), ORDER + count, np.float64)
    for lag in range(ORDER):
        centred[ORDER - 1 - lag] = watch.recent[lag]
    for i in range(count):
        centred[ORDER + i] = terms[i] - mean
    for i in range(count):
        innovation = centred[ORDER + i]
        for lag in range(ORDER):
            innovation -= coefficients[lag] * centred[ORDER - 1 - lag + i]
        innovations[i] = innovation
    for lag in range(ORDER):
        watch.recent[lag] = centred[ORDER - 1 - lag + count]


@pasted
def _pass_screen(watch: State, slot: int, terms: Floats) -> bool:
    """Also the test for a fall. If the first octave is whitened, its terms become innovations."""
    innovations = array_at(reserve(LONGEST_RUN), len(terms), np.float64)
    _fill_innovations(watch, terms, innovations)
    precision, trigger = watch.precision[watch.order], watch.trigger
    power, ceiling = watch.power, np.inf if watch.octaves else watch.ceiling
    score, since, normal, threshold = watch.low_score, watch.low_since, watch.low_normal, watch.threshold
    for i in range(len(terms)):
        surprise = innovations[i] * innovations[i] * precision
        if not surprise <= trigger * max(power, 1.0):
            return False
        power = next_power(power, surprise)
        if normal:
            score = max(score + evidence_of_fall(surprise * normal), 0.0)
            since = restarted(since, slot + i, score)
        if power > ceiling or score > threshold:
            return False
    watch.power, watch.low_score, watch.low_since = power, score, since
    if watch.whitened:
        for i in range(len(terms)):
            terms[i] = innovations[i]
    return True


@pasted
def _pass_rise(watch: State, octave: int, slot: int, stride: int, terms: Floats) -> bool:
    count, normal, weight, lone = len(terms), watch.normal[octave], watch.weight[octave], watch.lone[octave]
    precision = watch.precision[watch.order] if octave == 0 and watch.whitened else 1.0
    # For each of the two CUSUMs: the terms' evidence, and then the score before each.
    slight = array_at(reserve(LONGEST_RUN), count, np.float64)
    steep = array_at(reserve(LONGEST_RUN), count, np.float64)
    (slight_gain, steep_gain), (slight_cost, steep_cost) = watch.gain, watch.cost
    passed = True
    for i in range(count):
        square, missing = terms[i] * terms[i] * precision * normal, np.isnan(terms[i])
        passed &= missing | (square <= lone)
        slight[i] = 0.0 if missing else evidence_of_rise(weight, slight_gain, slight_cost, square)
        steep[i] = 0.0 if missing else evidence_of_rise(weight, steep_gain, steep_cost, square)
    (slight_score, steep_score), highest = watch.score[octave], 0.0
    for i in range(count):
        slight[i], slight_score = slight_score, max(slight_score + slight[i], 0.0)
        steep[i], steep_score = steep_score, max(steep_score + steep[i], 0.0)
        highest = max(highest, max(slight_score, steep_score))
    for k, (score, scores) in enumerate(((slight_score, slight), (steep_score, steep))):
        spent = count - 1
        while spent >= 0 and (scores[spent] > 0 or np.isnan(terms[spent])):
            spent -= 1
        watch.score[octave, k] = score
        if spent >= 0:
            watch.since[octave, k] = max(watch.since[octave, k], slot + (spent - 1) * stride)
    return bool(passed and highest <= watch.threshold)
