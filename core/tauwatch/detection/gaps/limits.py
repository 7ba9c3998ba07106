"""Fills a trail's tables: how far a healthy clock strays over a step of each length.

Three things tell that: the clock's past when the trail began, its baseline on the grid, and the levels that it has
shown at each spacing. Lengths that none of them covers get a bound from those that they do. A steered clock's errors
depend on how often its servo hears from the source, so for it only the spacing at which they were seen counts.
"""

import math

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.baseline import FACTORS, JOINING_FREEDOM, LEAST_CORRELATION, Baseline, interpolate
from tauwatch.detection.gaps.spaced import stage_shares, table_of
from tauwatch.detection.gaps.trail import LAGS, LEVELS_AFTER, NODE_OF_TAU0, NODES, SPANS, node_of, slope_limit
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.detection.thresholds import YOUNG_RATIO, jump_sigmas
from tauwatch.kernel import State, brief_kernel

# Degrees of freedom from which a level is used at all, and from which it is preferred to any bound.
LEAST_FREEDOM, SOUND_FREEDOM = 3, 32
# Standard errors by which a level may be too low. There are many levels, each known from few terms at first.
DOUBT = 3.5
# A span lies up to a quarter of an octave from its node, which under random-walk FM raises its square so much.
OFF_NODE = math.sqrt(2)
# A periodic error vanishes at its period but not beside it, so a term is taken for this share of any shorter one.
LEAST_SHARE = 0.8
# A healthy clock passes a limit this often at most, however long the gap.
MOST_CHANCE = 1e-4
# A square doubles from node to node under random-walk FM. Past so many nodes the drift is not known either.
NEAR_NODES = 6
# Each octave of a gap adds this share of its squared change of slope, which holds for flicker and random-walk FM.
GAP_SHARE = 0.75
# A reading that stands in for a hole misses the noise at every tau up to its length, which is taken to be this.
_USUAL_HOLE = 64.0

_APART = np.subtract.outer(np.arange(NODES), np.arange(NODES))
_GROWTH = 2.0 ** (np.abs(_APART) + np.maximum(_APART - NEAR_NODES, 0) / 2)
# Nodes by which each lag's tau lies above its spacing.
_SHIFTS = [node_of(lag) - NODE_OF_TAU0 for lag in LAGS]


def arm(trail: State, baseline: Baseline, sensitivity: Sensitivity, is_irregular: bool) -> None:
    statistics, spaced = baseline.term_statistics, table_of(baseline.spaced)
    kurtosis = max(statistics.kurtosis if statistics else 3.0, baseline.spaced.kurtosis)
    trail["sigmas"], trail["stage_share"] = jump_sigmas(sensitivity, kurtosis), stage_shares(baseline)
    trail["weight"] = 2 / (kurtosis - 1) / LEAST_CORRELATION
    grid = _on_grid(baseline)
    if trail["taken"] >= LEVELS_AFTER:
        _arm_levels(trail, baseline, grid, spaced)
    else:
        trail["allowed"] = trail["levels"] = np.inf
    curve = _curve(trail, grid, statistics.quantum if statistics else 0.0)
    steps = spaced[:, 0].copy()
    if trail["frequency"]:
        steps = _best(steps, _of_readings(curve))
    elif trail["steered"]:
        steps = _best(steps, curve * (SPANS == 1))
    else:
        for lag, shift in enumerate(_SHIFTS[1:], 1):
            steps[:, shift:] = _best(steps[:, shift:], spaced[:, lag, :-shift])
        steps = _best(_without_nulls(steps), curve)
    trail["limits"] = limits = _limits(steps, trail["sigmas"], sensitivity)
    is_readings = trail["frequency"] and curve[1, NODE_OF_TAU0] >= LEAST_FREEDOM and not is_irregular
    trail["arm_limits"] = _limits(curve, trail["sigmas"], sensitivity) if is_readings else limits
    trail["hole_limit"] = slope_limit(trail["arm_limits"], 1.0, _USUAL_HOLE) if is_readings else 0.0
    trail["measured_to"] = np.flatnonzero(steps[1] >= LEAST_FREEDOM).max(initial=0) + NEAR_NODES
    if not sensitivity.enabled:
        trail["limits"], trail["arm_limits"], trail["weight"] = np.inf, np.inf, 0.0


@brief_kernel
def frequency_limit(trail: State, points: State, start: int, last: int, gap: float, after: float) -> float:
    """The change of slope that a healthy clock stays under, from the arm between these points to one after a gap."""
    limits, before = trail.arm_limits, points[last].time - points[start].time
    square, span = slope_limit(limits, before, after), 2 * max(before, after)
    while span <= max(before, after) + gap:
        square, span = square + GAP_SHARE * slope_limit(limits, span, span), 2 * span
    return float(np.sqrt(square + trail.hole_limit * (points[last].holes - points[start].holes) / before**2))


def _on_grid(baseline: Baseline) -> Floats:
    """Two rows by node, as for every table here: the mean square, and its degrees of freedom or 0."""
    if baseline.stated is None and baseline.term_statistics is None:
        return np.zeros((2, NODES))
    squares = interpolate(*baseline.curve(), SPANS) / SPANS
    freedom = np.interp(SPANS, FACTORS, np.minimum(baseline.freedom(), 1e4))
    return np.where(squares > 0, (squares, np.maximum(freedom, JOINING_FREEDOM)), 0.0)


def _curve(trail: State, grid: Floats, quantum: float) -> Floats:
    """The past follows the present noise and leaves out the drift, so the baseline serves only beyond it."""
    past = trail["past"].copy()
    past[0] += quantum**2 * (SPANS / 2 if trail["frequency"] else 1.5 / SPANS)
    past[1] *= past[0] > 0
    both = np.flatnonzero((past[1] >= 4 * LEAST_FREEDOM) & (grid[1] > 0))
    louder = max(past[0, both[-1]] / grid[0, both[-1]], 1.0) if len(both) else 1.0
    is_own = (past[1] >= 2 * LEAST_FREEDOM) | (past[1] > grid[1])
    return _without_nulls(np.where(is_own, past, grid * [[louder], [1.0]]))


def _without_nulls(table: Floats) -> Floats:
    terms = np.where(table[1] >= LEAST_FREEDOM, table[0] * SPANS, 0.0)
    return np.array((np.maximum(table[0], LEAST_SHARE**2 * np.maximum.accumulate(terms) / SPANS), table[1]))


def _of_readings(curve: Floats) -> Floats:
    """Two readings of frequency a gap apart, each over tau0. Those beyond the curve are left to the bounds."""
    known = curve[1] >= LEAST_FREEDOM
    if not known[NODE_OF_TAU0]:
        return np.zeros((2, NODES))
    shares = np.where(SPANS == 1, 1.0, GAP_SHARE / 2) * (SPANS >= 1)
    changes = shares * np.where(known, curve[0], _bounds(curve[0], known)) / SPANS
    total = np.cumsum(changes)
    # Satterthwaite's degrees of freedom for a sum.
    spread = np.cumsum(changes / np.sqrt(np.maximum(curve[1], 1.0)))
    freedom = np.divide(total, spread, np.zeros(NODES), where=(spread > 0) & np.isfinite(spread)) ** 2
    return np.array((total * SPANS, freedom * (freedom >= LEAST_FREEDOM)))


def _best(one: Floats, other: Floats) -> Floats:
    return np.where(one[1] > other[1], one, other)


def _bounds(squares: Floats, known: State) -> Floats:
    bounds: Floats = (_GROWTH[:, known] * squares[known]).min(axis=1, initial=np.inf)
    return bounds


def _limits(table: Floats, sigmas: float, sensitivity: Sensitivity) -> Floats:
    """Student's t, by Wallace's approximation. A gap has the false alarms of the slots that it spans."""
    squares, freedom = table[0], np.maximum(table[1], LEAST_FREEDOM)
    tail = -2 * np.log(np.minimum(sensitivity.false_alarm_rate * np.maximum(SPANS, 1), MOST_CHANCE))
    normal = tail - np.log(tail * math.pi / 2)
    own = squares * np.maximum(freedom * np.expm1(normal * (freedom - 1.5) / (freedom - 1) ** 2), sigmas**2)
    return np.where(table[1] >= SOUND_FREEDOM, own, _bounds(own, table[1] >= LEAST_FREEDOM))


def _arm_levels(trail: State, baseline: Baseline, grid: Floats, spaced: Floats) -> None:
    """The grid's baseline holds at any spacing if the user stated it, or if nothing steers a phase."""
    at_any_spacing = not trail["frequency"] and (baseline.stated is not None or not trail["steered"])
    for lag, shift in enumerate(_SHIFTS):
        given = np.roll(grid, -shift, axis=1) * (np.arange(NODES) < NODES - shift)
        # Readings of frequency in a row share their white PM, which their mean loses. Those further apart do not.
        given[1] *= at_any_spacing or (SPANS == 1) * (not (trail["frequency"] and lag))
        squares, freedom = np.where(given[1] > 0, given, spaced[:, lag])
        # Wilson and Hilferty's quantile of chi-squared.
        spread = 2 / (9 * np.maximum(freedom, LEAST_FREEDOM))
        highest = squares / np.maximum(1 - spread - DOUBT * np.sqrt(spread), 0.1) ** 3
        highest *= np.where(given[1] > 0, OFF_NODE, YOUNG_RATIO**2)
        known = freedom >= LEAST_FREEDOM
        trail["allowed"][lag] = np.where(freedom >= SOUND_FREEDOM, highest, _bounds(highest, known))
        trail["levels"][lag] = np.where(known, squares, _bounds(squares, known))
