"""A clock's phase and frequency against time, ready to plot, whichever of the two was sent."""

import msgspec
import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.detection.detector_state import BRIDGE
from tauwatch.series.record import Record
from tauwatch.series.samples import Samples
from tauwatch.settings import ClockSettings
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


def traces_of(clock: str, settings: ClockSettings, samples: Samples, points: int = USUAL_POINTS) -> Traces:
    quantity = settings.quantity
    if not samples.size:
        return Traces(clock, quantity.unit, Trace([], []), Trace([], []), None)
    record = Record.of_slots(quantity, samples.slots, samples.values, reach=1)
    steps = np.diff(samples.times) if quantity.irregular else np.diff(samples.slots) * quantity.tau0
    if quantity.irregular:
        samples = samples._replace(slots=_with_outages(steps))
    if quantity.kind == "phase":
        elapsed = (
            samples.times - samples.times[0]
            if quantity.irregular
            else (samples.slots - samples.slots[0]) * quantity.tau0
        )
        phase, frequency, offset = _from_phase(record, samples, steps, elapsed, settings.steered)
    else:
        spans = np.append(0.0, steps) if quantity.irregular else np.full(samples.size, quantity.tau0)
        phase, frequency, offset = _from_frequency(record, samples, spans)
    return Traces(clock, quantity.unit, _trace(phase, points), _trace(frequency, points), offset)


def _with_outages(steps: Floats) -> Integers:
    """Slots for an irregular clock's plot, with a gap at each step that is far longer than both beside it."""
    beside = np.maximum(np.append(steps[1:], 0.0), np.append(0.0, steps[:-1]))[: len(steps)]
    return np.append(0, np.cumsum(1 + ((steps > BRIDGE * beside) & (beside > 0))))


def _from_phase(
    record: Record, samples: Samples, steps: Floats, elapsed: Floats, is_steered: bool
) -> tuple[Samples, Samples, float | None]:
    slots, times, _ = samples
    present = ~np.isnan(record.phase.high)
    high, low = record.phase.high[present], record.phase.low[present]
    adjacent = np.diff(slots) == 1
    rates = ((np.diff(high) + np.diff(low)) * (record.scale / steps))[adjacent]
    frequency = Samples(slots[1:][adjacent], times[1:][adjacent], rates)
    phase = (high + low) * record.scale
    offset = float((phase[-1] - phase[0]) / elapsed[-1]) if samples.size > 1 and not is_steered else None
    return Samples(slots, times, phase - (offset or 0) * elapsed), frequency, offset


def _from_frequency(record: Record, samples: Samples, spans: Floats) -> tuple[Samples, Samples, float]:
    """What the phase did in a gap is unknown; it is drawn on from the level at which it stopped."""
    high, low, segment = record.phase
    rates: Floats = (np.diff(high) + np.diff(low))[np.diff(segment) == 0] * (record.scale / record.tau0)
    offset = float(np.average(rates, weights=spans if spans.any() else None))
    phase = np.cumsum((rates - offset) * spans)
    return samples._replace(values=phase), samples._replace(values=rates), offset


def _trace(samples: Samples, points: int) -> Trace:
    kept = thinned_places(samples.values, points)
    times, values = samples.times[kept], samples.values[kept]
    after = np.flatnonzero(np.diff(samples.slots[kept]) > np.diff(kept)) + 1
    middles = (times[after - 1] + times[after]) / 2
    return Trace(np.insert(times, after, middles).tolist(), list(np.insert(values, after, np.nan).tolist()))
