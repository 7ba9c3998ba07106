"""What a clock's own past says about carrying it across a gap: its drift, and its errors at each length."""

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.gaps.trail import NODE_OF_TAU0, NODES, SPANS
from tauwatch.kernel import brief_kernel
from tauwatch.series.phase import Phase, second_difference

# At each node the newest so many terms are tried, this many to a tau. More would add little but time.
MOST_TERMS, TERMS_A_TAU = 512, 16
# The drift is taken from the longest terms that cover so many times their tau.
DRIFT_COVER = 2
# It is used only if their mean is so many times their scatter. Else it would add more error than it takes away.
DRIFT_SIGMAS = 2


def measure(phase: Phase) -> tuple[float, Floats]:
    """The drift; and two rows by node, the mean square about that drift and its degrees of freedom."""
    past = np.zeros((2, NODES))
    return _measure(phase, np.zeros(NODES), past), past


@brief_kernel
def _measure(phase: Phase, means: Floats, past: Floats) -> float:
    size, drift = len(phase.high), 0.0
    for node in range(NODE_OF_TAU0, NODES):
        m = int(np.rint(SPANS[node]))
        stride, count, mean, squares = max(m // TERMS_A_TAU, 1), 0, 0.0, 0.0
        if 2 * m >= size:
            break
        for late in range(size - 1, max(2 * m, size - MOST_TERMS * stride) - 1, -stride):
            term = second_difference(phase, late - 2 * m, late - m, late)
            if not np.isnan(term):
                mean = (
                    mean if count else term
                )  # taken off, so that a large drift does not round the noise away
                count, means[node], squares = (
                    count + 1,
                    means[node] + term - mean,
                    squares + (term - mean) ** 2,
                )
        if count:
            past[0, node] = max(squares / count - (means[node] / count) ** 2, 0.0)
            # Random-walk FM has one independent term for each tau, and every other noise more.
            means[node], past[1, node] = mean + means[node] / count, max(count * stride / m - 0.5, 0.0)
        if past[1, node] >= DRIFT_COVER:
            drift = means[node] / m**2 if means[node] ** 2 > DRIFT_SIGMAS**2 * past[0, node] else 0.0
    for node in range(NODE_OF_TAU0, NODES):
        length = np.rint(SPANS[node])
        past[0, node] = (past[0, node] + (means[node] - drift * length**2) ** 2) / length
    return drift
