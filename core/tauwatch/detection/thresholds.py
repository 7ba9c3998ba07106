"""Turns a baseline and the user's sensitivity into the figures that the tests compare with."""

import math
from dataclasses import dataclass

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.baseline import FACTORS, STRIDES, Baseline, TermStatistics
from tauwatch.detection.detector_state import NEVER, OCTAVES
from tauwatch.detection.sensitivity import Sensitivity
from tauwatch.kernel import State, brief_kernel

# The CUSUMs are tuned to these multiples of the smallest ratio.
TUNED_RATIOS = (1.1, 1.6)
# With the doubt below, this power of the smallest ratio puts wander halfway to it: 10 % by default.
WANDER_POWER = 0.7
# Standard errors by which a learnt level may be too low.
DOUBT = 2.5
# A baseline that is still being learnt has not seen the clock's daily cycle, which moves the noise of a
# healthy satellite clock by this ratio.
YOUNG_RATIO = 1.25
# The most that a settled baseline allows for the wander that it saw.
MOST_WANDER = 1.5
# Innovations that are worth one independent one, since a short autoregression does not whiten fully.
INNOVATION_CORRELATION = 1.03
# A CUSUM passes a threshold h at most exp(-h) a sample, and in practice over ten times less often.
CUSUM_CREDIT = 1.0
# A sample beyond the Gaussian limit for the false-alarm rate is looked into, but a jump is reported
# only this many sigmas above it. Real clocks make many of 6 or 7 sigma that nobody wants to hear of.
JUMP_MARGIN = 2.5
# Added to that for each unit of excess kurtosis, up to a sum that still names a 15-sigma jump.
TAIL_MARGIN, MOST_TAIL_MARGIN = 1.5, 4.0
# Below this factor a lone term is the jump screen's business.
LONE_FROM = 8
# Repeats that make a flatline: at least so many, and so many times the longest that was normal.
FLAT_REPEATS, FLAT_FACTOR = 32, 8
# A counter whose count hides the noise may rest on one count for as long as the clock stays in it.
COARSE_REPEATS, COARSE_FACTOR = 1024, 32


@dataclass(frozen=True, slots=True)
class Thresholds:
    mean_squares: Floats  # the baseline at each octave; NaN where unknown
    allowed: Floats  # the highest that is still the baseline, given how well it is known
    jump: float  # sigmas


_NONE = Thresholds(np.full(OCTAVES, np.nan), np.full(OCTAVES, np.nan), math.inf)


def arm(
    state: State, baseline: Baseline, sensitivity: Sensitivity, frequency: bool, young: bool
) -> Thresholds:
    """Write the figures into the detector's state, and return those that decisions need."""
    statistics = baseline.term_statistics
    state["screening"] = statistics is not None and sensitivity.enabled and not state["irregular"]
    _arm_cusums(state, sensitivity)
    if statistics is None:
        repeats = baseline.spaced.longest_repeat
        is_watched = sensitivity.enabled and baseline.spaced.most_terms
        state["flat_after"] = _flat_after(repeats, repeats >= 4) if is_watched else NEVER
        return _NONE
    gaussian = math.sqrt(-2 * math.log(sensitivity.false_alarm_rate))
    # Heavy tails are easy to miss in a few samples, so allow for two standard errors.
    excess = max(statistics.kurtosis - 3 + 2 * math.sqrt(24 / statistics.terms), 0.0)
    doubt = math.exp(DOUBT * math.sqrt((2 + excess) / statistics.terms))
    # The wander is of the short-term noise, but whatever moves that moves the longer taus too.
    wander = max(YOUNG_RATIO**2 if young else 1.0, min(math.exp(2 * statistics.wander), MOST_WANDER**2))
    leeway = 1.0 if baseline.stated else wander

    mean_squares = baseline.mean_squares()
    allowed = mean_squares * np.exp(DOUBT * np.sqrt(2 / baseline.freedom())) * leeway
    if statistics.quantum:
        # On the edge between two counts the reading toggles by one; in the middle it may not move.
        allowed = np.hypot(allowed, statistics.quantum**2 * (FACTORS**2 / 2 if frequency else 1.5))
    jump = jump_sigmas(sensitivity, statistics.kurtosis) * math.sqrt(doubt)

    _arm_screen(state, statistics, gaussian**2 * doubt, sensitivity.enabled)
    hidden = jump * math.sqrt(statistics.model.variances[-1])
    levels = np.array((mean_squares, allowed, baseline.correlation))
    armed = state["normal"], state["weight"], state["lone"]
    _arm_octaves(*armed, levels, excess, hidden, sensitivity.false_alarm_rate)
    whitened = state["whitened"] = baseline.stated is None and not statistics.quantum
    if whitened:
        state["normal"][0] = 1 / (doubt * leeway)
        state["weight"][0] = 2 / (2 + excess) / INNOVATION_CORRELATION
    return Thresholds(mean_squares, allowed, jump)


def jump_sigmas(sensitivity: Sensitivity, kurtosis: float) -> float:
    """From which a jump is reported, if the noise is well known."""
    margin = JUMP_MARGIN + min(TAIL_MARGIN * max(kurtosis - 3, 0), MOST_TAIL_MARGIN)
    return math.sqrt(-2 * math.log(sensitivity.false_alarm_rate)) + margin


def _arm_cusums(state: State, sensitivity: Sensitivity) -> None:
    ratios = [(sensitivity.smallest_ratio * tuned) ** 2 for tuned in TUNED_RATIOS]
    state["gain"], state["cost"] = [(1 - 1 / r) / 2 for r in ratios], [math.log(r) / 2 for r in ratios]
    state["wander"] = sensitivity.smallest_ratio**WANDER_POWER
    state["threshold"] = -math.log(sensitivity.false_alarm_rate) - CUSUM_CREDIT


@brief_kernel
def _arm_octaves(
    normal: Floats, weight: Floats, lone: Floats, levels: Floats, excess: float, hidden: float, rate: float
) -> None:
    """`hidden` is the largest jump too small to report, which must not come back as a lone term."""
    mean_squares, allowed, correlation = levels[0], levels[1], levels[2]
    for octave in range(len(allowed)):
        known = allowed[octave] > 0
        normal[octave] = 1 / allowed[octave] if known else 0.0
        # Terms at factor m add up about m innovations, which thins their tails unless the noise is PM.
        tails = 2 / (2 + excess * np.fmin(mean_squares[0] / mean_squares[octave], 1.0))
        weight[octave] = tails / correlation[octave]
        rare = np.sqrt(-2 * np.log(min(rate * STRIDES[octave], 1e-4)))
        enough = (rare + hidden / np.sqrt(allowed[octave])) ** 2
        lone[octave] = enough if known and FACTORS[octave] >= LONE_FROM else np.inf


def _arm_screen(state: State, statistics: TermStatistics, trigger: float, enabled: bool) -> None:
    model = statistics.model
    state["order"], state["mean"], state["trigger"] = model.order, model.mean, trigger
    state["coefficients"][: model.order + 1] = model.coefficients
    state["precision"][: model.order + 1] = 1 / np.array(model.variances)
    rests = bool(statistics.quantum and statistics.longest_repeat)
    state["flat_after"] = _flat_after(statistics.longest_repeat, rests) if enabled else NEVER


def _flat_after(longest_repeat: int, is_coarse: bool) -> int:
    least, factor = (COARSE_REPEATS, COARSE_FACTOR) if is_coarse else (FLAT_REPEATS, FLAT_FACTOR)
    return max(least, factor * longest_repeat)
