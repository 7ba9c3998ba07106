"""Measures what a baseline holds beside its levels: the noise from sample to sample, and its correlation."""

import math

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection import autoregression
from tauwatch.detection.baseline import LEAST_CORRELATION, STRIDES, Baseline, TermStatistics
from tauwatch.detection.detector_state import CLIP
from tauwatch.detection.history import cut_out
from tauwatch.kernel import brief_kernel, summing_kernel
from tauwatch.series.phase import Phase

# A start-up transient has at least this times the deviation that follows it.
TRANSIENT_RATIO = 2.0
TRANSIENT_EVIDENCE = 20.0  # log-likelihood ratio
# Robust sigmas beyond which a term is a jump that came before the screen was ready.
WILD = 10.0
# A counter is coarse if this share of the terms is zero and their variance is under so many squared counts.
COARSE_SHARE, COARSE_VARIANCE = 0.13, 2.5
MEDIAN_SQUARE = 0.4549  # of a unit Gaussian
CORRELATION_LAGS, MOST_LAGS = 8, 256
WANDER_BLOCK = 256


def terms_less_jumps(phase: Phase, frequency: bool) -> tuple[Floats, list[int]]:
    """The terms at m = 1 with rounding dust set to zero, and the points cut out of `phase` as wild."""
    terms = phase.terms(1)
    present = ~np.isnan(terms)
    if not present.any():
        return terms, []
    readings = np.diff(phase.high)[1:] if frequency else phase.high[2:]
    terms[np.abs(terms) <= 2e-15 * _quantile(np.abs(readings[present]), 0.5)] = 0.0
    distance = np.abs(terms - _quantile(terms[present], 0.5))
    moved = distance[distance > 0]
    # The 70th percentile is 1.04 sigmas of a Gaussian, and one count of a coarse counter.
    wild: list[int] = (
        (np.flatnonzero(distance > WILD * _quantile(moved, 0.7)) + 1).tolist() if len(moved) else []
    )
    if wild:
        terms[np.isnan(cut_out(phase, [(i, i) for i in wild]).terms(1))] = np.nan
    return terms, wild


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


@brief_kernel
def settling_point(terms: Floats) -> int:
    """The index at which the terms became much smaller and stayed so, or 0."""
    total, count, zeros = 0.0, 0, 0
    for term in terms:
        if not np.isnan(term):
            total, count, zeros = total + term * term, count + 1, zeros + (term == 0)
    best, found, late, after = TRANSIENT_EVIDENCE, 0, 0.0, 0
    if zeros > COARSE_SHARE * count:
        return 0
    for i in range(len(terms) - 1, 0, -1):
        if np.isnan(terms[i]):
            continue
        late, after = late + terms[i] ** 2, after + 1
        if autoregression.FEWEST_TERMS <= after < count and late > 0:
            early, before = (total - late) / (count - after), count - after
            evidence = (
                count * np.log(total / count) - before * np.log(early) - after * np.log(late / after)
            ) / 2
            if early > TRANSIENT_RATIO**2 * late / after and evidence / LEAST_CORRELATION > best:
                best, found = evidence / LEAST_CORRELATION, i
    return found


def statistics_of(terms: Floats, longest_repeat: int) -> TermStatistics | None:
    sizes = np.abs(terms[~np.isnan(terms)])
    steps = sizes[sizes > 0]
    if not len(steps):
        return None
    model, quantum = autoregression.fit(terms), float(steps.min())
    if model is None:
        return None
    if len(steps) < (1 - COARSE_SHARE) * len(sizes) and model.variances[0] < COARSE_VARIANCE * quantum**2:
        # The pattern of counts changes as the clock moves through one, so there is nothing to predict.
        model = autoregression.Autoregression(
            model.mean, model.coefficients[:1], [model.variances[0] + quantum**2]
        )
        return TermStatistics(model, len(sizes), 3.0, 1.0, 0.0, quantum, longest_repeat)
    squares = model.innovations(terms) ** 2
    squares = np.minimum(squares[~np.isnan(squares)], CLIP)
    kurtosis = float(len(squares) * (squares @ squares) / squares.sum() ** 2)
    bulk = min(_quantile(squares, 0.5) / MEDIAN_SQUARE, 1.0)
    wander = _wander(squares, kurtosis)
    return TermStatistics(model, len(squares), kurtosis, bulk, wander, 0.0, longest_repeat)


def _wander(squares: Floats, kurtosis: float) -> float:
    """How far the variance moved between blocks, less what chance explains in 99 clocks of 100."""
    blocks = len(squares) // WANDER_BLOCK
    if blocks < 4:
        return 0.0
    levels = np.log(squares[: blocks * WANDER_BLOCK].reshape(blocks, -1).mean(axis=1) + 1e-12)
    chance = (kurtosis - 1) / WANDER_BLOCK * (1 + 3 * math.sqrt(2 / (blocks - 1)))
    return math.sqrt(max(float(levels.var(ddof=1)) - chance, 0.0))


def learn_correlation(baseline: Baseline, phase: Phase) -> None:
    """An octave that is too long to tell takes after the one below, at twice the stride."""
    found = LEAST_CORRELATION
    for octave, stride in enumerate(STRIDES.tolist()):
        if phase.size >= 8 * CORRELATION_LAGS * stride:
            found = _correlation(phase.part(0, None, stride).terms((1 << octave) // stride))
        else:
            found /= 2
        baseline.correlation[octave] = max(found, LEAST_CORRELATION)


@summing_kernel
def _correlation(terms: Floats) -> float:
    """1 + 2 sum of rho^2, less what chance adds: the terms that are worth one independent term.

    The sum goes on for as long as each few lags add to it, as they do for a ringing servo.
    """
    total, squares, count = 0.0, 0.0, 0
    for term in terms:
        if not np.isnan(term):
            total, squares, count = total + term, squares + term * term, count + 1
    if not squares > 0:
        return 1.0
    mean, result, before = total / count, 1.0, 1.0
    for lag in range(1, min(len(terms) // 8, MOST_LAGS) + 1):
        products, pairs = 0.0, 0
        for i in range(len(terms) - lag):
            product = (terms[np.uint64(i + lag)] - mean) * (terms[i] - mean)
            products += 0.0 if np.isnan(product) else product
            pairs += not np.isnan(product)
        if pairs:
            result += 2 * (min((products / pairs / (squares / count)) ** 2, 1.0) - 2 / pairs)
        if lag % CORRELATION_LAGS == 0:
            if result < 1.02 * before:
                break
            before = result
    return result
