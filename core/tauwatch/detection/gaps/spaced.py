"""Learns a clock's levels at each spacing of its samples, from the terms in its trail."""

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.detection.baseline import LEAST_CORRELATION, Baseline, Spaced, SpacedLevel
from tauwatch.detection.detector_state import CLIP
from tauwatch.detection.gaps.trail import LAGS, NODE_OF_TAU0, NODES, STAGE
from tauwatch.detection.learning import SETTLED_AT
from tauwatch.kernel import State

# Terms that are gathered before a level is taken from them, so that wild ones can be told.
FIRST_TERMS = 16
# Terms from which a level is well enough known for the clock to be `ok`, and for stages to be far apart.
ENOUGH_TERMS = 64
# Squared sigmas at which a term is clipped.
WILD = 25.0
# A square that is this much smaller than its like is what rounding has left of a coarse counter's zero.
DUST = 1e-16
# A level with fewer terms starts again if a stage's squares are smaller by this factor: it was a start-up transient.
START_UP_TERMS, TRANSIENT = 256, 16.0


def table_of(spaced: Spaced) -> Floats:
    """The mean square and its degrees of freedom, each by lag and node."""
    table = np.zeros((2, len(LAGS), NODES))
    for level in spaced.levels:
        if level.terms:
            at = LAGS.index(level.lag), level.spacing + NODE_OF_TAU0
            table[0][at], table[1][at] = level.squares / level.terms, level.terms / LEAST_CORRELATION
    return table


def stage_shares(baseline: Baseline) -> Integers:
    wanted = np.full(NODES, STAGE // FIRST_TERMS)
    for level in baseline.spaced.levels:
        if level.lag == 1 and level.terms >= ENOUGH_TERMS:
            wanted[level.spacing + NODE_OF_TAU0] = not _holds_still(level, baseline)
    return wanted


def learn(baseline: Baseline, points: State, longest_repeat: int) -> None:
    spaced = baseline.spaced
    if spaced.most_terms < START_UP_TERMS:
        spaced.longest_repeat = longest_repeat
    levels = {(level.lag, level.spacing): level for level in spaced.levels}
    for column, lag in enumerate(LAGS):
        squares, nodes = points["squares"][:, column], points["nodes"][:, column]
        present = np.isfinite(squares)
        for node in sorted(set(nodes[present].tolist())):
            if (level := levels.get((lag, node - NODE_OF_TAU0))) is None:
                spaced.levels.append(level := SpacedLevel(lag, node - NODE_OF_TAU0))
            if not _holds_still(level, baseline):
                _add(spaced, level, squares[present & (nodes == node)])


def _holds_still(level: SpacedLevel, baseline: Baseline) -> bool:
    is_chosen = baseline.source == "range" and level.terms >= ENOUGH_TERMS
    return is_chosen or level.terms * max(level.lag // 2, 1) >= SETTLED_AT


def _add(spaced: Spaced, level: SpacedLevel, squares: Floats) -> None:
    mean = level.squares / level.terms if level.terms else 0.0
    if level.terms < START_UP_TERMS and len(squares) >= FIRST_TERMS and 0 < TRANSIENT * squares.mean() < mean:
        level.squares, level.terms = 0.0, 0
    if not level.terms:
        squares = np.append(level.first, squares)
        others = [other.squares / other.terms for other in spaced.levels if other.terms]
        second_largest = np.sort(squares)[-2:][0]
        squares[squares < DUST * max(min(others, default=0.0), second_largest)] = 0.0
        moved = np.sort(squares[squares > 1e-300])
        if len(squares) < FIRST_TERMS or not len(moved):
            level.first = squares[-FIRST_TERMS:].tolist()
            return
        # The 70th percentile is one sigma of a Gaussian, and one count of a coarse counter.
        level.first, mean = [], float(moved[int(0.7 * len(moved))])
    elif level.lag == 1 and level.terms >= ENOUGH_TERMS:
        tails = np.minimum(squares / mean, CLIP)
        spaced.terms += len(tails)
        spaced.second, spaced.fourth = (
            spaced.second + float(tails.sum()),
            spaced.fourth + float(tails @ tails),
        )
    # Where most terms are zero, the least that is not is one count, by which the reading may toggle at any time.
    moved = squares[squares > DUST * mean]
    least = moved.min(initial=WILD * mean) / 4 if 2 * len(moved) < len(squares) else 0.0
    level.squares += float(np.clip(squares, min(least, mean), WILD * mean).sum())
    level.terms += len(squares)
