"""The dynamic Allan variance, kept by Galleani and Tavella's add/subtract recursion.

For one window and tau, their estimator (9) is a sum of squared terms. When the window moves on,
the terms that enter are added and those that leave are subtracted (13). That alone does not
survive a glitch: the rounding error of a huge term stays behind when the term leaves. So each sum
carries a bound on its own rounding error, and is summed afresh from the ring (14) when the bound
matters. That takes a fall by a factor of a million or millions of updates, so sliding stays O(1)
a sample and tau.

A sum moves only when asked, and then by all the slots that have come since. It is also summed afresh
when that is cheaper, which is once half of its terms are new, or when the ring no longer holds the
terms that must leave.
"""

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.kernel import State, brief_kernel, inlined, kernel, summing_kernel
from tauwatch.series.phase import Phase, second_difference
from tauwatch.series.ring import Ring, index_before, phase_of

SUM = np.dtype(
    [
        ("window", np.int64),  # slots
        ("m", np.int64),
        ("slot", np.int64),  # the window's end when `squares` was last brought up to date
        ("terms", np.int64),
        ("squares", np.float64),
        ("traffic", np.float64),  # every value that `squares` has had since it was exact, added up
    ]
)

# The error is at most 1.1e-16 times the traffic, so this holds a deviation within 1e-10.
MOST_TRAFFIC = 1e6
_NEVER = -(2**62)


def new_sums(windows: Integers | int, factors: Integers) -> State:
    sums = np.zeros(len(factors), SUM)
    sums["window"], sums["m"], sums["slot"] = windows, factors, _NEVER
    return sums


def deviations(sums: State, ring: Ring) -> Floats:
    result = np.empty(len(sums))
    fill_deviations(sums, ring.scale / ring.tau0, result)
    return result


@inlined
def _deviation(squares: float, terms: float, scale: float) -> float:
    """The root of (9); NaN with fewer than two terms. `scale` includes the division by m."""
    return scale * float(np.sqrt(squares / (2.0 * terms))) if terms > 1 else np.nan


@brief_kernel
def fill_deviations(sums: State, scale: float, result: Floats) -> None:
    for i in range(len(sums)):
        result[i] = _deviation(sums[i].squares, sums[i].terms, scale / sums[i].m)


@summing_kernel
def sum_squares(phase: Phase, early: int, middle: int, late: int, count: int) -> tuple[float, int]:
    """The sum and number of `count` neighbouring squared terms, less those that lack a point."""
    squares, terms = 0.0, 0
    for i in range(count):
        term = second_difference(phase, early + i, middle + i, late + i)
        squares += 0.0 if np.isnan(term) else term * term
        terms += not np.isnan(term)
    return squares, terms


@inlined
def _points(head: int, phase: Phase, age: int, m: int) -> tuple[int, int, int]:
    early = index_before(head, phase, age)
    return early, index_before(head, phase, age - m), index_before(head, phase, age - 2 * m)


@kernel
def sum_over(head: int, filled: int, phase: Phase, m: int, oldest: int, newest: int) -> tuple[float, int]:
    """The same over the terms whose first points have these ages, wherever the ring wraps."""
    squares, terms = 0.0, 0
    age = min(oldest, filled - 1)
    while age >= newest:
        early, middle, late = _points(head, phase, age, m)
        count = min(age - newest + 1, len(phase.high) - max(early, middle, late))
        part, found = sum_squares(phase, early, middle, late, count)
        squares, terms, age = squares + part, terms + found, age - count
    return squares, terms


@inlined
def _update(squares: float, traffic: float, entering: float, leaving: float) -> tuple[float, float, bool]:
    """Recursion (13): the new sum, its traffic, and whether it can still be trusted."""
    traffic += squares + entering + leaving
    squares += entering - leaving
    return squares, traffic, traffic <= MOST_TRAFFIC * squares


@brief_kernel
def slide(sums: State, cursor: State) -> None:
    """Move each window on to the ring's newest slot in one step."""
    slot, head, filled, phase = cursor.slot, cursor.head, cursor.filled, phase_of(cursor)
    for own in sums:
        window, m, moved = own.window, own.m, slot - own.slot
        own.slot = slot
        if not moved:
            continue
        if 2 * moved < window - 2 * m and window + moved <= len(phase.high):
            entering, entered = sum_over(head, filled, phase, m, 2 * m + moved - 1, 2 * m)
            leaving, left = sum_over(head, filled, phase, m, window + moved - 1, window)
            own.squares, own.traffic, trusted = _update(own.squares, own.traffic, entering, leaving)
            own.terms += entered - left
            if trusted:
                continue
        own.squares, own.terms = sum_over(head, filled, phase, m, window - 1, 2 * m)
        own.traffic = 0.0


@kernel
def _fill_squares(
    head: int, filled: int, phase: Phase, m: int, oldest: int, squares: Floats, present: Floats
) -> None:
    """Each squared term from this age on, and 1 for it; 0 and 0 for one that lacks a point."""
    done = min(max(oldest - filled + 1, 0), len(squares))
    squares[:done], present[:done] = 0.0, 0.0
    while done < len(squares):
        age = oldest - done
        early, middle, late = _points(head, phase, age, m)
        count = min(len(squares) - done, len(phase.high) - max(early, middle, late))
        for i in range(count):
            term, at = second_difference(phase, early + i, middle + i, late + i), np.uint64(done + i)
            squares[at], present[at] = (0.0, 0.0) if np.isnan(term) else (term * term, 1.0)
        done += count


@kernel
def slide_slot_by_slot(
    sums: State, cursor: State, phase: Phase, scale: float, scratch: Floats, rows: Floats
) -> None:
    """`slide` by one slot for each of the rows, which get the deviations. `scratch` has four times as many numbers."""
    head, filled, count = cursor.head, cursor.filled, len(rows)
    entering, entered = scratch[:count], scratch[count : 2 * count]
    leaving, left = scratch[2 * count : 3 * count], scratch[3 * count : 4 * count]
    for column in range(len(sums)):
        own = sums[column]
        window, m, squares, traffic, terms = own.window, own.m, own.squares, own.traffic, float(own.terms)
        _fill_squares(head, filled, phase, m, 2 * m + count - 1, entering, entered)
        _fill_squares(head, filled, phase, m, window + count - 1, leaving, left)
        for i in range(count):
            squares, traffic, trusted = _update(squares, traffic, entering[i], leaving[i])
            terms += entered[i] - left[i]
            if not trusted:
                age = count - 1 - i
                squares, traffic = sum_over(head, filled, phase, m, age + window - 1, age + 2 * m)[0], 0.0
            entering[i], entered[i] = squares, terms
        for i in range(count):  # a loop of its own, so that the roots use vector instructions
            entering[i] = _deviation(entering[i], entered[i], scale / m)
        for i in range(count):
            rows[i, column] = entering[i]
        own.slot, own.squares, own.traffic, own.terms = cursor.slot, squares, traffic, int(terms)
