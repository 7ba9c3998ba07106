"""Measures a stretch of phase against the baseline, octave by octave."""

from dataclasses import dataclass

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.baseline import LEAST_CORRELATION, STRIDES
from tauwatch.detection.detector_state import OCTAVES
from tauwatch.detection.thresholds import Thresholds
from tauwatch.series.phase import Phase
from tauwatch.stability.recursion import sum_squares


@dataclass(frozen=True, slots=True)
class Levels:
    """NaN at an octave without a baseline or without two terms."""

    ratios: Floats  # deviation over the baseline
    excess: Floats  # deviation over the highest that the baseline allows
    errors: Floats  # standard error of the logarithm of either

    def high(self, smallest_ratio: float, sigmas: float) -> list[int]:
        """The octaves whose rise both matters and is significant."""
        high = (self.ratios >= smallest_ratio) & (self.excess >= np.exp(sigmas * self.errors))
        return [int(octave) for octave in np.flatnonzero(high)]


def measure(phase: Phase, thresholds: Thresholds) -> Levels:
    squares, terms = np.full(OCTAVES, np.nan), np.ones(OCTAVES)
    for octave in np.flatnonzero(thresholds.mean_squares > 0).tolist():
        m = 1 << octave
        total, count = sum_squares(phase, 0, m, 2 * m, phase.size - 2 * m)
        if count > 1:
            squares[octave], terms[octave] = total / count, count
    freedom = np.maximum(terms / (STRIDES * LEAST_CORRELATION), 1)
    root = np.sqrt(squares)
    return Levels(
        root / np.sqrt(thresholds.mean_squares), root / np.sqrt(thresholds.allowed), np.sqrt(0.5 / freedom)
    )
