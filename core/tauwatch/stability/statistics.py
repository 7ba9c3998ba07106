"""The ten statistics: what a term of each is made of, and how terms become a figure (NIST SP 1065)."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import InputError

Statistic: TypeAlias = Literal[
    "adev", "oadev", "mdev", "tdev", "hdev", "ohdev", "totdev", "theo1", "mtie", "tierms"
]


@dataclass(frozen=True, slots=True)
class Estimator:
    order: int  # a term reaches over this many lags of m
    divisor: float  # of the mean square term
    in_seconds: bool = False  # a time error; the others are divided by m tau0
    disjoint: bool = False  # terms start m apart, not at every point
    averaged: bool = False  # a term is the mean of m neighbouring differences
    peak: bool = False  # a term is a peak-to-peak, and the greatest one is the figure
    skips_gaps: bool = True
    tau_ratio: float = 1.0  # tau over m tau0

    def span(self, ms: Integers) -> Integers:
        """The phase points from a term's first to its last."""
        return (self.order + 1) * ms if self.averaged else self.order * ms + 1

    def fits(self, ms: Integers, points: int) -> Integers:
        """The factors that have two terms in so many points."""
        return ms[self.span(ms) + (ms if self.disjoint else 1) <= points]

    def figure(self, totals: Floats, terms: Integers, ms: Integers, scale: float, tau0: float) -> Floats:
        """From sums of squared terms, or greatest terms; NaN with fewer than two terms."""
        size = totals if self.peak else np.sqrt(totals / (self.divisor * np.maximum(terms, 1)))
        return np.where(terms > 1, scale * size / (1.0 if self.in_seconds else ms * tau0), np.nan)


STATISTICS: dict[Statistic, Estimator] = {
    "adev": Estimator(order=2, divisor=2, disjoint=True),
    "oadev": Estimator(order=2, divisor=2),
    "mdev": Estimator(order=2, divisor=2, averaged=True),
    "tdev": Estimator(order=2, divisor=6, averaged=True, in_seconds=True),
    "hdev": Estimator(order=3, divisor=6, disjoint=True),
    "ohdev": Estimator(order=3, divisor=6),
    "totdev": Estimator(order=2, divisor=2, skips_gaps=False),
    "theo1": Estimator(order=1, divisor=0.75, skips_gaps=False, tau_ratio=0.75),
    "mtie": Estimator(order=1, divisor=1, in_seconds=True, peak=True),
    "tierms": Estimator(order=1, divisor=1, in_seconds=True),
}


def estimator_of(statistic: Statistic) -> Estimator:
    if not isinstance(statistic, str) or statistic not in STATISTICS:
        raise InputError(f"statistic must be one of {', '.join(STATISTICS)}, not {statistic!r:.40}")
    return STATISTICS[statistic]


def gap_error(statistic: Statistic) -> InputError:
    return InputError(f"{statistic} cannot skip missing samples; choose a range without a gap, or use oadev")
