"""Statistics of samples at any times. Nothing is interpolated.

A term is made of real samples that are about tau apart, and is scaled by their true spans. Each counts for the time
that its sample stands for, so that a spell of quick polling does not outvote the rest. On an even grid these are
the usual estimators.
"""

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.kernel import inlined, kernel
from tauwatch.series.phase import Phase, rise
from tauwatch.series.record import Record
from tauwatch.stability.statistics import Statistic

STATISTICS: tuple[Statistic, ...] = ("oadev", "mtie", "tierms")
# A span is about tau if it lies within this factor of it. Scaling makes up for that exactly under white FM, and
# under white PM to within the factor's root.
ABOUT = 1.25
# Times that are meant to be tau apart may differ from it by this share, as stamps do.
_STAMPS = 1e-3


def figures(record: Record, ms: Integers | Floats, statistic: Statistic) -> tuple[Floats, Integers, Floats]:
    """The statistic at each factor, its terms, and their degrees of freedom where it has any."""
    assert record.times is not None
    times, phase, taus = record.times, record.phase, ms * record.tau0
    if statistic == "mtie":
        queues, points = np.empty((2, len(times)), np.int64), phase.high + phase.low
        peaks = np.array([_widest_range(times, points, tau, queues) for tau in taus.tolist()]).reshape(-1, 2)
        return record.scale * peaks[:, 0], peaks[:, 1].astype(np.int64), np.full(len(ms), np.nan)
    order = 2 if statistic == "oadev" else 1
    squares, weights, terms = (
        np.array([_sum(times, phase, tau, order) for tau in taus.tolist()]).reshape(-1, 3).T
    )
    rms = record.scale * np.sqrt(squares / np.where(terms > 1, weights, np.nan))
    if order == 1:
        return rms, terms.astype(np.int64), np.full(len(ms), np.nan)
    # About one for each tau of time, which holds for random-walk FM and is too few for any other noise.
    return rms / (np.sqrt(2) * taus), terms.astype(np.int64), np.maximum(0.8 * weights / taus, 1)


@inlined
def _nearest(times: Floats, index: int, time: float) -> int:
    """At this index or later."""
    while index + 1 < len(times) and times[index + 1] - time < time - times[index]:
        index += 1
    return index


@kernel
def _sum(times: Floats, phase: Phase, tau: float, order: int) -> tuple[float, float, float]:
    """Of the weighted squares of the first or second differences, of their weights, and of their number."""
    squares = weights = terms = 0.0
    early, late, whole = 0, 0, tau * (1 - 1e-6)
    for i in range(len(times) - 1):
        early, late = _nearest(times, early, times[i] - tau), _nearest(times, late, times[i] + tau)
        before, after = times[i] - times[early] if order == 2 else tau, times[late] - times[i]
        fits = times[i] - times[0] >= (order - 1) * whole and times[-1] - times[i] >= whole
        if fits and tau / ABOUT <= min(before, after) and max(before, after) <= tau * ABOUT:
            large, small = rise(phase, i, late)
            square = ((large + small) / after * tau) ** 2
            if order == 2:
                earlier, earlier_small = rise(phase, early, i)
                change = (large / after - earlier / before) + (small / after - earlier_small / before)
                square = change**2 * tau * 2 * before * after / (before + after)
            weight = min(times[i + 1] - times[i], tau)
            squares, weights, terms = squares + weight * square, weights + weight, terms + 1
    return squares, weights, terms


@kernel
def _widest_range(times: Floats, points: Floats, tau: float, queues: Integers) -> tuple[float, float]:
    """Of any stretch of tau seconds that holds two samples or more, and how many such end at a sample."""
    tops, bottoms, reach = queues[0], queues[1], tau * (1 + _STAMPS)
    top = top_end = bottom = bottom_end = terms = 0
    widest = 0.0
    for i in range(len(times)):
        while top_end > top and points[tops[top_end - 1]] <= points[i]:
            top_end -= 1
        while bottom_end > bottom and points[bottoms[bottom_end - 1]] >= points[i]:
            bottom_end -= 1
        tops[top_end], bottoms[bottom_end] = i, i
        top_end, bottom_end = top_end + 1, bottom_end + 1
        while times[i] - times[tops[top]] > reach:
            top += 1
        while times[i] - times[bottoms[bottom]] > reach:
            bottom += 1
        if i and times[i] - times[i - 1] <= reach:
            widest, terms = max(widest, points[tops[top]] - points[bottoms[bottom]]), terms + 1
    return widest, float(terms)
