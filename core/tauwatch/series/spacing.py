"""What the spacing of times says about tau0."""

import math

import numpy as np

from tauwatch.arrays import Floats

# Two stamps that are each 20 % off put a step, or any run of steps, this far off the grid (in tau0).
_JITTER = 0.4
# No stamping clock is this wrong, so a steady offset beyond it means a wrong tau0.
_WRONG = 0.05
# Fewer steps than this can be off the grid by accident, as around a restart.
FEWEST_STEPS = 8
# An offset must be this many standard errors, because a healthy feed is tested without end.
_SIGNIFICANT = 6.0
# A mean phasor shorter than this is scatter, with no direction.
_STEADY = 0.4
# With 80 % of samples missing, a fifth of the steps are single; this is the middle of that fifth.
_SINGLE_STEP_QUANTILE = 0.1
# The length of a longer gap, in slots, cannot be counted from a rough tau0.
_LONGEST_COUNTED = 4
# Stamps that run 1 % fast still mean the usual interval.
_USUAL_TOLERANCE = 0.012
# An unusual interval keeps about four digits.
_UNUSUAL_TOLERANCE = 2e-4

# With fewer of the steps on the grid than this, or fewer of them one tau0 long, a curve on it would mislead.
_LEAST_ON_GRID, _LEAST_SINGLE_STEPS = 0.8, 0.6
# Share of tau0 by which a step may miss the grid and still count as on it.
_NEAR = 0.35
# Share of samples that may be left out of a grid for sharing a slot, as in the burst after a daemon's restart.
_MOST_CROWDED = 0.02

_DECADES = [float(f"1e{power}") for power in range(-9, 8)]
# Intervals that people choose, likeliest first.
_USUAL = (
    _DECADES,
    [float(f"{digit}e{power}") for digit in (2, 5) for power in range(-9, 4)] + [30, 60, 300, 3600, 86400],
    [2.0**power for power in range(-12, 13)]
    + [3, 6, 12, 15, 0.025, 0.04, 2.5, 25]
    + [60 * minutes for minutes in (2, 3, 4, 10, 15, 16, 20, 30)]
    + [3600 * hours for hours in (2, 3, 4, 6, 8, 12, 120, 168)],
)


def infer_tau0(times: Floats) -> float | None:
    """The interval that a person meant by these times, or None if under three are distinct."""
    with np.errstate(over="ignore"):
        steps = np.diff(np.unique(times[np.isfinite(times)]))
        if steps.size < 2 or not np.isfinite(steps.sum()):
            return None
        multiples = np.rint(steps / _single_step(steps))
    counted = (multiples >= 1) & (multiples <= _LONGEST_COUNTED)
    steps, multiples = steps[counted], multiples[counted]
    estimate = float(steps.sum() / multiples.sum())
    # Jitter cancels within a run of counted steps: only the ends of each run add to the error.
    runs = 1 + np.count_nonzero(np.diff(np.flatnonzero(counted)) > 1)
    error = np.std(steps / estimate - multiples) * math.sqrt(runs) / multiples.sum()
    return _as_meant(estimate, doubt=3 * float(error))


def off_grid(steps: Floats, tau0: float) -> float | None:
    """The typical spacing of `steps` if it is steadily off every multiple of `tau0`, else None.

    `steps` are the differences of sorted times. Zero steps are ignored.
    """
    if steps.size < FEWEST_STEPS:
        return None
    ratios = steps / tau0
    misses = ratios - np.maximum(np.rint(ratios), 1.0)
    if misses.dot(misses) <= steps.size * _WRONG**2:
        return None
    moving = steps > 0
    ratios, misses = ratios[moving], misses[moving]
    if ratios.size < FEWEST_STEPS or _within_jitter(misses):
        return None
    typical = float(np.median(ratios))
    if typical <= 0.5 or _steady_offset(ratios) > _WRONG * max(round(typical), 1):
        return float(np.median(steps[moving]))
    return None


def fits_grid(steps: Floats, tau0: float) -> bool:
    """Whether most of these steps, none of them zero, are tau0 long, and most others a multiple of it."""
    slots = steps / tau0
    on_grid = np.abs(slots - np.maximum(np.rint(slots), 1)) <= _NEAR
    single = np.rint(slots) == 1
    return bool(
        on_grid.sum() >= _LEAST_ON_GRID * len(slots) and single.sum() >= _LEAST_SINGLE_STEPS * len(slots)
    )


def is_even(times: Floats, tau0: float) -> bool:
    """Whether a grid would suit these rising times, and lose hardly any of them."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    return (
        bool((steps <= tau0 / 2).sum() <= _MOST_CROWDED * len(steps))
        and fits_grid(steps, tau0)
        and off_grid(steps, tau0) is None
    )


def _single_step(steps: Floats) -> float:
    """The centre of the lowest cluster of steps, by mean shift."""
    centre = float(np.quantile(steps, _SINGLE_STEP_QUANTILE, method="lower"))
    for _ in range(6):
        centre = float(steps[(steps >= 0.5 * centre) & (steps <= 1.5 * centre)].mean())
    return centre


def _as_meant(estimate: float, doubt: float) -> float:
    """The plainest interval that agrees with `estimate`, whose relative error is up to `doubt`."""
    for intervals in _USUAL:
        nearest = min(intervals, key=lambda interval: abs(interval - estimate))
        if abs(nearest - estimate) <= (_USUAL_TOLERANCE + doubt) * nearest:
            return float(nearest)
    for digits in (1, 2, 3):
        as_interval, as_rate = float(f"{estimate:.{digits}g}"), float(f"{1 / estimate:.{digits}g}")
        for interval in (as_interval, 1 / as_rate if as_rate.is_integer() else as_interval):
            if abs(interval - estimate) <= (_UNUSUAL_TOLERANCE + doubt) * estimate:
                return interval
    return float(f"{estimate:.4g}")


def _within_jitter(misses: Floats) -> bool:
    """Whether the times keep to one grid: jitter does not add up from step to step, a wrong tau0 does."""
    bound = _JITTER + _WRONG
    return bool(np.abs(misses).max() <= bound and abs(misses.sum()) <= 2 * bound)


def _steady_offset(ratios: Floats) -> float:
    """How far the ratios sit from whole numbers, or 0 if scatter can explain it.

    Each ratio is a turn of a unit phasor. The angle of their mean is the offset, its length the steadiness.
    """
    phasor = np.exp(2j * np.pi * ratios).mean()
    angle, length = abs(float(np.angle(phasor))), min(float(abs(phasor)), 1.0)
    if length < _STEADY:
        return 0.0
    angle_error = math.sqrt((1 - length**2) / ratios.size) / length
    return angle / (2 * math.pi) if angle > _SIGNIFICANT * angle_error else 0.0
