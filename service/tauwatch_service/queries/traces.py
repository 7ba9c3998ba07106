"""A clock's phase and frequency against time, ready to plot, whichever of the two was sent."""

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.series.quantity import Quantity
from tauwatch.series.record import Record
from tauwatch.series.samples import Samples
from tauwatch_service.queries.thinning import thinned_places

# A low and a high for each pixel of a wide plot.
USUAL_POINTS = 2000


class Trace(msgspec.Struct):
    """A null value stands wherever samples are missing between two points."""

    time: list[float]
    value: list[float | None]


class Traces(msgspec.Struct):
    """Phase is in seconds and frequency is fractional, unless `unit`, the clock's own, is raw."""

    clock: str
    unit: str
    phase: Trace
    frequency: Trace
    removed_offset: float | None  # the mean frequency, whose ramp is taken out of `phase`


def traces_of(clock: str, quantity: Quantity, samples: Samples, points: int = USUAL_POINTS) -> Traces:
    if not samples.size:
        return Traces(clock, quantity.unit, Trace([], []), Trace([], []), None)
    record = Record.of_slots(quantity, samples.slots, samples.values, reach=1)
    derive = _from_phase if quantity.kind == "phase" else _from_frequency
    phase, frequency, offset = derive(record, samples)
    return Traces(clock, quantity.unit, _trace(phase, points), _trace(frequency, points), offset)


def _from_phase(record: Record, samples: Samples) -> tuple[Samples, Samples, float | None]:
    slots, times, _ = samples
    present = ~np.isnan(record.phase.high)
    high, low = record.phase.high[present], record.phase.low[present]
    adjacent = np.diff(slots) == 1
    rates = (np.diff(high) + np.diff(low))[adjacent] * (record.scale / record.tau0)
    frequency = Samples(slots[1:][adjacent], times[1:][adjacent], rates)
    phase, elapsed = (high + low) * record.scale, (slots - slots[0]) * record.tau0
    offset = float((phase[-1] - phase[0]) / elapsed[-1]) if samples.size > 1 else None
    return Samples(slots, times, phase - (offset or 0) * elapsed), frequency, offset


def _from_frequency(record: Record, samples: Samples) -> tuple[Samples, Samples, float]:
    """What the phase did in a gap is unknown; it is drawn on from the level at which it stopped."""
    high, low, segment = record.phase
    rates: Floats = (np.diff(high) + np.diff(low))[np.diff(segment) == 0] * (record.scale / record.tau0)
    offset = float(rates.mean())
    phase = np.cumsum(rates - offset) * record.tau0
    return samples._replace(values=phase), samples._replace(values=rates), offset


def _trace(samples: Samples, points: int) -> Trace:
    kept = thinned_places(samples.values, points)
    times, values = samples.times[kept], samples.values[kept]
    after = np.flatnonzero(np.diff(samples.slots[kept]) > np.diff(kept)) + 1
    middles = (times[after - 1] + times[after]) / 2
    return Trace(np.insert(times, after, middles).tolist(), list(np.insert(values, after, np.nan).tolist()))
