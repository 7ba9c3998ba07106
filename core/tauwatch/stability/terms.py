"""The terms of the statistics that skip gaps. A term that lacks a sample is NaN."""

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats, Integers
from tauwatch.kernel import inlined, kernel, summing_kernel
from tauwatch.series.phase import Phase, rise, second_difference, two_sum
from tauwatch.series.record import Record
from tauwatch.stability.recursion import sum_squares
from tauwatch.stability.sliding import sliding
from tauwatch.stability.statistics import Estimator


def every_term(phase: Phase, m: int, estimator: Estimator) -> Floats:
    """The term that starts at each point, as far as terms fit."""
    terms = np.empty(max(phase.size - estimator.order * m, 0))
    if estimator.peak:
        _fill_ranges(*phase, m, np.empty((2, phase.size), np.int64), terms)
    else:
        _fill_differences(*phase, estimator.order, m, terms)
    if estimator.averaged:
        terms = sliding(terms, m)
        terms /= m
    return terms


def total(record: Record, m: int, estimator: Estimator) -> tuple[float, int]:
    """The sum of the squared terms, or the greatest term, and how many terms there are."""
    if estimator.disjoint:
        return _sum_disjoint(*record.phase, estimator.order, m, record.stretches, record.plain)
    if estimator.order == 3:
        return _sum_third_differences(*record.phase, m)
    if estimator.order == 2 and not estimator.averaged:
        return sum_squares(record.phase, 0, m, 2 * m, record.phase.size - 2 * m)
    terms = every_term(record.phase, m, estimator)
    if estimator.peak:
        return float(np.fmax.reduce(terms, initial=0)), len(terms) - int(np.count_nonzero(np.isnan(terms)))
    return _sum_squares(terms)


@inlined
def _third_difference(phase: Phase, i: int, m: int) -> float:
    late = second_difference(phase, i + m, i + 2 * m, i + 3 * m)
    return late - second_difference(phase, i, i + m, i + 2 * m)


@kernel
def _fill_differences(
    high: Floats, low: Floats, segment: NDArray[np.int32], order: int, m: int, terms: Floats
) -> None:
    phase = Phase(high, low, segment)
    if order == 1:
        for i in range(len(terms)):
            large, small = rise(phase, i, i + m)
            terms[i] = large + small
    elif order == 2:
        for i in range(len(terms)):
            terms[i] = second_difference(phase, i, i + m, i + 2 * m)
    else:
        for i in range(len(terms)):
            terms[i] = _third_difference(phase, i, m)


@summing_kernel
def _sum_squares(terms: Floats) -> tuple[float, int]:
    squares, count = 0.0, 0
    for i in range(len(terms)):
        squares += 0.0 if np.isnan(terms[i]) else terms[i] * terms[i]
        count += not np.isnan(terms[i])
    return squares, count


@summing_kernel
def _sum_third_differences(
    high: Floats, low: Floats, segment: NDArray[np.int32], m: int
) -> tuple[float, int]:
    phase, squares, count = Phase(high, low, segment), 0.0, 0
    for i in range(len(high) - 3 * m):
        term = _third_difference(phase, i, m)
        squares += 0.0 if np.isnan(term) else term * term
        count += not np.isnan(term)
    return squares, count


@kernel
def _sum_disjoint(
    high: Floats,
    low: Floats,
    segment: NDArray[np.int32],
    order: int,
    m: int,
    stretches: Integers,
    plain: bool,
) -> tuple[float, int]:
    """Terms start at multiples of m from the record's start, counting the slots cut out of gaps."""
    phase, squares, count = Phase(high, low, segment), 0.0, 0
    for k in range(len(stretches)):
        stop = stretches[k + 1, 0] if k + 1 < len(stretches) else len(high)
        before = before_low = bend_before = np.nan
        for i in range(stretches[k, 0] + -stretches[k, 1] % m, stop - m, m):
            a, b = np.uint64(i), np.uint64(i + m)
            large, small = two_sum(high[b], -high[a]) if plain else rise(phase, i, i + m)
            bend = (large - before) + (small - before_low)
            term = bend if order == 2 else bend - bend_before
            before, before_low, bend_before = large, small, bend
            squares += 0.0 if np.isnan(term) else term * term
            count += not np.isnan(term)
    return squares, count


@inlined
def _enqueue(phase: Phase, queue: Integers, front: int, back: int, i: int, sign: float) -> int:
    """Point i joins, and displaces those that can never again be the window's extreme."""
    while back > front:
        j = queue[back - 1]
        if sign * ((phase.high[i] - phase.high[j]) + (phase.low[i] - phase.low[j])) < 0:
            break
        back -= 1
    queue[back] = i
    return back + 1


@kernel
def _fill_ranges(
    high: Floats, low: Floats, segment: NDArray[np.int32], m: int, queues: Integers, terms: Floats
) -> None:
    """The peak-to-peak of the present points, if two, among every m + 1, from monotonic queues of either extreme."""
    phase, tops, bottoms = Phase(high, low, segment), queues[0], queues[1]
    top = top_end = bottom = bottom_end = 0
    newest = before = -m - 1  # the last two present points
    for i in range(len(high)):
        if not np.isnan(high[i]):
            top_end = _enqueue(phase, tops, top, top_end, i, 1.0)
            bottom_end = _enqueue(phase, bottoms, bottom, bottom_end, i, -1.0)
            newest, before = i, newest
        top += top < top_end and tops[top] < i - m
        bottom += bottom < bottom_end and bottoms[bottom] < i - m
        if i >= m:
            is_known = before >= i - m and segment[i] == segment[i - m]
            large, small = rise(phase, bottoms[bottom], tops[top]) if is_known else (np.nan, 0.0)
            terms[i - m] = large + small
