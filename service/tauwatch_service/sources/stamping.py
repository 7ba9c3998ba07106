"""Dates for samples that have none: values alone, or stamps that count from a boot.

Nothing is kept between runs. A log that was fed before is known by its values, which the service
returns bit for bit.
"""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import InputError
from tauwatch.formats.recording import Timed, origin_for
from tauwatch_service.sources.files import warn
from tauwatch_service.sources.sink import Sink

# Values in a row by which a log is known again: too many to agree by chance, even in whole nanoseconds.
_COMPARED = 64
# A log that opens with fewer of the stored values than this may do so by chance.
_LEAST_OVERLAP = 4
# Slots back from the newest in which an older copy of a log is looked for.
_SEARCHED = 1 << 16
# A step of more than this many tau0 leaves a gap.
_GAP = 1.5
# Seconds by which a log's own stamps may trail their arrival, through buffers, before a reboot is assumed.
_LONGEST_DELAY = 30.0
# Seconds ahead of the present that a service takes by default.
FARTHEST_AHEAD = 600.0
# Seconds by which the service's own clock may trail this machine's.
_SKEW = 30.0
# Seconds by which a time may differ from the stored one after a change of its origin.
_ROUNDING = 1e-5


def place(sinks: list[Sink], start: float | None, end: float) -> None:
    """Give undated recordings their origin: from `start`, or as when last fed, or to finish at `end`."""
    undated = [sink for sink in sinks if not sink.recording.has_dates]
    if start is not None and len(undated) < len(sinks):
        raise InputError("--start is for values without dates, and these have their own")
    if not undated:
        return
    origin = origin_for([sink.recording for sink in undated], start, end)
    fresh = undated if start is not None else [sink for sink in undated if not resume(sink, origin)]
    origin = next((sink.recording.origin for sink in undated if sink not in fresh), origin)
    if fresh and start is None:
        origin = _after_stored(fresh, origin)
    for sink in fresh:
        sink.recording.origin = origin


def _after_stored(sinks: list[Sink], origin: float) -> float:
    """Move a new log later until it follows what is stored, or ends as far ahead as a service allows."""
    # One slot is left empty, as nothing shows that the log carries on from the stored samples.
    earliest = max(each.newest + 2 * each.recording.tau0 - each.recording.span[0] for each in sinks)
    latest = time.time() + FARTHEST_AHEAD - _SKEW - max(each.recording.span[1] for each in sinks)
    if earliest <= max(origin, latest):
        return max(origin, earliest)
    for sink in sinks:
        sink.closed_until, sink.closed_result = sink.newest + _GAP * sink.recording.tau0, "late"
    warn(
        "the log has no dates and is longer than the time since the stored samples, so its oldest lines "
        "are left out; to keep them all, send it to another clock with --prefix"
    )
    return max(origin, latest)


def resume(sink: Sink, likely_origin: float) -> bool:
    """If some of this recording is stored, line it up with that and mark it as sent."""
    recording = sink.recording
    if sink.newest == -math.inf:
        return False
    times, values = sink.client.samples(recording.clock, sink.newest - _SEARCHED * recording.tau0)
    if not len(times):
        return False
    # Several places match only where values repeat; the one that suits the present is then the best guess.
    ends = _ends_of_stored(sink, (times, values))
    pairs = ((times[-1], end) for end in ends)
    found = min(pairs, key=lambda pair: abs(pair[0] - pair[1] - likely_origin), default=None)
    found = found or _end_among_stored(sink, (times, values))
    if found:
        stored_time, own_time = map(float, found)
        recording.origin = stored_time - own_time
        sink.closed_until = max(stored_time, sink.newest) + max(sink.least_step, _ROUNDING)
    return found is not None


def _ends_of_stored(sink: Sink, stored: Timed) -> Iterator[float]:
    """The recording's own times at which the newest stored values end in it."""
    newest = stored[1][-_COMPARED:]
    follows_gap = np.diff(stored[0], prepend=-np.inf) > _GAP * sink.recording.tau0
    for index, (times, values) in enumerate(_overlapping(sink)):
        yield from times[_matches(values, newest)]
        for count in range(1, min(len(newest), len(values) + 1) if index == 0 else 0):
            if (count >= _LEAST_OVERLAP or follows_gap[-count]) and (values[:count] == newest[-count:]).all():
                yield times[count - 1]


def _end_among_stored(sink: Sink, stored: Timed) -> tuple[float, float] | None:
    """The stored time and the own time of the recording's last value, if newer samples have followed it."""
    times, values = _last(_overlapping(sink))
    if len(values) < _LEAST_OVERLAP:
        return None
    matches = _matches(stored[1], values[-_COMPARED:])
    return (float(stored[0][matches[-1]]), float(times[-1])) if len(matches) else None


def _last(batches: Iterable[Timed]) -> Timed:
    last = np.empty(0), np.empty(0)
    for batch in batches:
        last = batch
    return last


def _overlapping(sink: Sink) -> Iterator[Timed]:
    """The values as they would be stored, in batches that each repeat the end of the one before."""
    kept, before = np.empty((2, 0)), -np.inf
    for times, values in sink.recording.batches():
        stored = ~np.isnan(values) & (np.diff(times, prepend=before) > sink.least_step)
        kept = np.hstack((kept[:, -_COMPARED:], (times[stored], sink.converted(values[stored]))))
        before = times[-1]
        yield kept[0], kept[1]


def _matches(values: Floats, run: Floats) -> Integers:
    """The indices at which `run` ends in `values`."""
    ends = np.arange(len(run) - 1, len(values))
    for back, value in enumerate(run[::-1]):
        ends = ends[values[ends - back] == value]
    return ends


@dataclass(slots=True)
class Stamper:
    """Carries an undated clock on from its backlog, as its lines arrive."""

    tau0: float
    origin: float  # added to the log's own stamps
    newest: float  # the last time given
    keeps_to_arrival: bool  # false with --start, which holds however late the lines come

    def stamp(self, elapsed: Floats | None, count: int, arrival: float) -> Floats:
        from tauwatch_service.client import on_arrival

        if elapsed is None:
            times = on_arrival(count, self.tau0, arrival if self.keeps_to_arrival else -math.inf, self.newest)
        else:
            boots = np.split(elapsed, np.flatnonzero(np.diff(elapsed) < -self.tau0) + 1)
            times = np.concatenate(
                [self._anchored(boot, arrival if boot is boots[-1] else None) for boot in boots]
            )
        self.newest = float(times[-1])
        return times

    def _anchored(self, elapsed: Floats, arrival: float | None) -> Floats:
        end = arrival if self.keeps_to_arrival and arrival is not None else -math.inf
        delay = end - (self.origin + elapsed[-1])
        leaps = self.origin + elapsed[0] - max(self.newest, end) > FARTHEST_AHEAD / 2 + 2 * self.tau0
        goes_back = self.origin + elapsed[0] < self.newest - self.tau0
        if goes_back or delay > _LONGEST_DELAY + self.tau0 or (leaps and end > -math.inf):
            self.origin = max(end - elapsed[-1], self.newest + 2 * self.tau0 - elapsed[0])
        self.newest = self.origin + elapsed[-1]
        return self.origin + elapsed
