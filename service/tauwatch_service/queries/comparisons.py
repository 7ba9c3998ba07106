"""A three-cornered hat from the samples of several comparisons, over the times that they share."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import InputError, TooLargeError
from tauwatch.series.quantity import Quantity
from tauwatch.series.record import Record, extent, on_grid
from tauwatch.series.samples import Samples
from tauwatch.stability.curve import Curve, estimate
from tauwatch.stability.hat import Hat, Pair, check_solvable, separate
from tauwatch.stability.statistics import Statistic, estimator_of
from tauwatch.stability.taus import Taus
from tauwatch_service.queries.workload import check_work, limited_factors, work_of

# Every pair of eight clocks.
MOST_COMPARISONS = 28


class Comparison(NamedTuple):
    pair: Pair
    quantity: Quantity
    samples: Samples


class HatPoint(msgspec.Struct):
    """`deviation` is null where `variance` is negative."""

    tau: float
    variance: float
    deviation: float | None
    terms: int


class HatClock(msgspec.Struct):
    name: str
    points: list[HatPoint]


class HatView(msgspec.Struct):
    """`samples` counts the times that all comparisons share, from `start` to `end`."""

    statistic: Statistic
    tau0: float
    start: float
    end: float
    samples: int
    clocks: list[HatClock]


def check_pairs(pairs: Sequence[Pair], statistic: Statistic) -> None:
    if len(pairs) > MOST_COMPARISONS:
        raise TooLargeError(f"a hat may have {MOST_COMPARISONS} comparisons, not {len(pairs)}")
    check_solvable(pairs, statistic)


def hat_of(
    comparisons: Sequence[Comparison], statistic: Statistic = "oadev", taus: Taus = "octave"
) -> HatView:
    """Worked out in the calling thread."""
    pairs = [comparison.pair for comparison in comparisons]
    check_pairs(pairs, statistic)
    comparisons = [
        Comparison(pair, *on_grid(quantity, samples, "a hat")) for pair, quantity, samples in comparisons
    ]
    _check_alike(comparisons)
    shared = _shared(comparisons)
    hat = separate(pairs, _curves(shared, statistic, taus))
    _, quantity, samples = shared[0]
    if not len(hat.taus):
        raise InputError(
            f"the comparisons share {samples.size} samples, too few for two terms at any of the taus"
        )
    start, end = samples.times[[0, -1]].tolist()
    clocks = [HatClock(name, _points(hat, name)) for name in hat.variance]
    return HatView(statistic, quantity.tau0, start, end, samples.size, clocks)


def _check_alike(comparisons: Sequence[Comparison]) -> None:
    first = comparisons[0]
    for other in comparisons:
        if not other.samples.size:
            raise InputError(f"{_title(other)} has no samples in the range")
        if other.quantity.tau0 != first.quantity.tau0:
            raise InputError(
                f"comparisons need the same tau0, but {_title(first)} has {first.quantity.tau0:.12g} s "
                f"and {_title(other)} has {other.quantity.tau0:.12g} s"
            )
        if (other.quantity.unit == "raw") != (first.quantity.unit == "raw"):
            raise InputError(f"only one of {_title(first)} and {_title(other)} is in the unit raw")


def _title(comparison: Comparison) -> str:
    return " against ".join(f"{name!r:.60}" for name in comparison.pair)


def _shared(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Each at the times that all have, in the slots of the first."""
    slots, times, _ = comparisons[0].samples
    matches = [_matches(times, samples.times, quantity.tau0) for _, quantity, samples in comparisons]
    kept = np.flatnonzero(np.all([match >= 0 for match in matches], axis=0))
    if not len(kept):
        raise InputError("there is no time at which every comparison has a sample")
    # Beside phase, a frequency counts only if its interval starts at a shared time as well as ending at one.
    spanned = kept[1:][np.diff(slots[kept]) == 1]
    mixed = len({quantity.kind for _, quantity, _ in comparisons}) > 1
    shared = []
    for (pair, quantity, samples), match in zip(comparisons, matches, strict=True):
        at = spanned if mixed and quantity.kind == "frequency" else kept
        shared.append(Comparison(pair, quantity, Samples(slots[at], times[at], samples.values[match[at]])))
    return shared


def _matches(wanted: Floats, times: Floats, tau0: float) -> Integers:
    """The index of the nearest time, used once; -1 where none lies within half of tau0."""
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    found = np.where(np.abs(times[nearest] - wanted) < tau0 / 2, nearest, -1)
    return np.where(np.diff(found, prepend=-1) == 0, -1, found)


def _curves(shared: Sequence[Comparison], statistic: Statistic, taus: Taus) -> list[Curve]:
    _, quantity, (slots, _, _) = max(shared, key=lambda comparison: comparison.samples.size)
    ms = limited_factors(taus, quantity.tau0, extent(quantity, slots), statistic)
    # A lag longer than the range has no term, and must not make room for itself in a gap.
    ms = ms[estimator_of(statistic).order * ms <= slots[-1] - slots[0] + 1]
    curves = []
    for _, quantity, samples in shared:
        record = Record.of_slots(quantity, samples.slots, samples.values, int(ms.max(initial=1)))
        check_work(len(shared) * work_of(statistic, ms, record.phase.size))
        curves.append(estimate(record, ms, statistic))
    return curves


def _points(hat: Hat, name: str) -> list[HatPoint]:
    columns = (hat.taus, hat.variance[name], hat.deviation[name], hat.terms)
    return [
        HatPoint(tau, variance, None if variance < 0 else deviation, terms)
        for tau, variance, deviation, terms in zip(*(column.tolist() for column in columns), strict=True)
    ]
