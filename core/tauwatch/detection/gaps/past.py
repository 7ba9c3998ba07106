"""Begins a trail from a clock's past on the grid: its newest points, its drift, and its errors at each length."""

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.detector_state import BRIDGE, BROKEN, REACH
from tauwatch.detection.gaps.owner import Owner
from tauwatch.detection.gaps.trail import NODE_OF_TAU0, NODES, SPANS, Trail, node_of
from tauwatch.kernel import brief_kernel
from tauwatch.series.phase import Phase, second_difference
from tauwatch.series.record import Record
from tauwatch.stability import uneven

# At each node the newest so many terms are tried, this many to a tau. More would add little but time.
MOST_TERMS, TERMS_A_TAU = 512, 16
# The drift is taken from the longest terms that cover so many times their tau, and a quarter of the past.
DRIFT_COVER = 2
# It is used only if their mean is so many times their scatter, and terms of half the length bear it out. Else it
# would add more error than it takes away.
DRIFT_SIGMAS = 2
# Nodes below an outage's length at which an irregular clock's past is tried.
_UNEVEN_NODES = 6
# A trail begins with the newest samples, and older ones at ages that grow by a sixth.
_AGES = np.unique(np.append(np.arange(16), np.rint(16 * (7 / 6) ** np.arange(44)))).astype(np.int64)[::-1]


def begin(owner: Owner, last: int, steady_from: int) -> Trail:
    """A trail that ends in this slot. The ring may have moved on by a short gap, so that much of it is not used."""
    trail = Trail()
    history, state, first = owner.history, trail.state, owner.log.slot - REACH + 2 * BRIDGE
    state["frequency"], state["cleared"] = history.ring.frequency, -1
    if not history.ring.irregular and owner.baseline.term_statistics:
        state["drift"], state["past"] = measure(history.cut_out(first, min(last, owner.state["suspect"] - 1)))
    slots, times, values = history.points(max(first, steady_from), last)
    steps = np.diff(times, prepend=times[:1])
    state["usual"] = usual_step(times[-BROKEN:]) or not history.ring.irregular
    kept = len(slots) - 1 - _AGES[len(slots) > _AGES]
    if history.ring.frequency and len(slots):  # each that is kept stands for those left out before it
        gained = np.cumsum((values - values[-1]) * steps)[kept]
        values[kept[1:]] = values[-1] + np.diff(gained) / np.diff(times[kept])
    for name in ("size", "examined", "unbroken", "unlearnt"):
        state[name] = len(kept)
    points = trail.points
    points["slot"], points["time"], points["squares"] = slots[kept], times[kept], np.nan
    points["phase"] = points["reading"] = values[kept]
    if history.ring.frequency:
        points["holes"] = np.cumsum(steps**2 * (steps > 1))[kept]
        trail.integrate()
    return trail


def measure_uneven(owner: Owner, last: int, gap: float) -> Floats:
    """As `measure`, for an irregular clock's phase: at the nodes up to this length, and with the drift left in."""
    history, past = owner.history, np.zeros((2, NODES))
    _, times, phase = history.points(int(owner.state["steady_from"]), last)
    if len(times) > 2:
        top = node_of(min(gap, (times[-1] - times[0]) / 4))
        nodes = slice(max(top - _UNEVEN_NODES, 0), top + 1)
        record = Record(
            Phase(phase, np.zeros(len(phase)), np.zeros(len(phase), np.int32)), 1.0, 1.0, times=times
        )
        deviations, terms, freedom = uneven.figures(record, SPANS[nodes], "oadev")
        past[:, nodes] = np.where(terms > 1, (2 * deviations**2 * SPANS[nodes], freedom), 0.0)
    return past


def usual_step(times: Floats) -> float:
    """The median step; 0 without any."""
    return float(np.sort(np.diff(times))[len(times) // 2 - 1]) if len(times) > 1 else 0.0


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
                mean = mean if count else term  # taken off, or a large drift would round the noise away
                count, means[node], squares = (
                    count + 1,
                    means[node] + term - mean,
                    squares + (term - mean) ** 2,
                )
        if count:
            past[0, node] = max(squares / count - (means[node] / count) ** 2, 0.0)
            # Random-walk FM has one independent term for each tau, and every other noise more.
            means[node], past[1, node] = mean + means[node] / count, max(count * stride / m - 0.5, 0.0)
        if past[1, node] >= DRIFT_COVER and 4 * count * stride >= size:
            own, shorter = means[node] / m**2, means[node - 2] / np.rint(SPANS[node - 2]) ** 2
            is_clear = (
                means[node] ** 2 > DRIFT_SIGMAS**2 * past[0, node] and abs(shorter - own) < abs(own) / 2
            )
            drift = own if is_clear else 0.0
    for node in range(NODE_OF_TAU0, NODES):
        length = np.rint(SPANS[node])
        past[0, node] = (past[0, node] + (means[node] - drift * length**2) ** 2) / length
    return drift
