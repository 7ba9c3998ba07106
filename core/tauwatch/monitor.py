"""One clock: samples in, events out."""

from typing import Any

import numpy as np

from tauwatch.detection.events import Event
from tauwatch.errors import InputError
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import as_values, check_values
from tauwatch.series.timeline import as_times
from tauwatch.series.units import Kind
from tauwatch.settings import settings_from
from tauwatch.tracker import ClockState, Tracker
from tauwatch.validation import without_numpy


class Monitor:
    """Watches one clock as the service does. `settings` are a clock's settings, as over HTTP.

    >>> phase = np.cumsum(np.random.default_rng(1).normal(0, 1e-12, 2000))
    >>> phase[1500:] += 1e-9
    >>> [event.message for event in Monitor(kind="phase", tau0=1.0).update(phase)]
    ['clock: phase stepped by +1 ns']
    """

    def __init__(self, *, kind: Kind, tau0: float, clock: str = "clock", **settings: Any) -> None:
        check_clock_id(clock)
        self._tracker = Tracker(clock, settings_from(without_numpy({"kind": kind, "tau0": tau0, **settings})))

    @property
    def state(self) -> ClockState:
        """`learning`, `ok` or `alarm`. Only the service, which has a wall clock, finds a clock `stale`."""
        return self._tracker.state

    def update(self, values: object, times: object = None) -> list[Event]:
        """Take the next samples, NaN for a missing one, and return the events raised or changed.

        `times` is a time for each value, or the first value's. Without it the values take the
        next slots, and the first is at time 0. A sample on or before the newest slot changes nothing.
        An event that changes comes again with the same id.
        """
        tracker, array = self._tracker, as_values(values)
        check_values(array, tracker.settings.unit)
        stamps = None if times is None else as_times(times)
        if isinstance(stamps, np.ndarray) and len(stamps) != len(array):
            raise InputError(f"there are {len(stamps)} times for {len(array)} values")
        tracker.absorb(tracker.timeline.place(tracker.settings.tau0, array, stamps))
        return tracker.log.drain()
