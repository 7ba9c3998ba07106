"""A bank of one clock: samples in, events out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tauwatch.admission import check_part
from tauwatch.bank import Arrival, Bank, Outcome
from tauwatch.clock import Clock, ClockState
from tauwatch.detection.events import Event
from tauwatch.errors import InputError
from tauwatch.series.batch import Batch, Stated
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import as_corrections, as_values
from tauwatch.series.timeline import as_times
from tauwatch.series.units import SERVO_STATES, Kind, Servo
from tauwatch.settings import settings_from
from tauwatch.unwatched import unwatched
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
        self._clock = Clock(clock, settings_from(without_numpy({"kind": kind, "tau0": tau0, **settings})))
        self._bank = Bank[Clock]()
        self._bank.add(self._clock)

    @property
    def state(self) -> ClockState:
        """`learning`, `ok` or `alarm`. Only the service, which has a wall clock, finds a clock `stale`."""
        return self._clock.state

    @property
    def warnings(self) -> list[str]:
        """What is not being watched, and why."""
        return [each.text for each in unwatched(self._clock)]

    def update(
        self, values: object, times: object = None, *, servo: Servo | None = None, correction: object = None
    ) -> list[Event]:
        """Take the next samples, NaN for a missing one, and return the events raised or changed.

        `times` is a time for each value, or the first value's. Without it the values take the
        next slots, and the first is at time 0. A sample on or before the newest slot changes nothing.
        An event that changes comes again with the same id. `servo` and `correction` are as in a batch over HTTP.
        """
        for _ in take_alone(self._bank, values, times, servo, correction):
            self._bank.forget(self._clock)
        self._bank.forget(self._clock)  # the last samples come after the last stop
        return self._clock.log.drain()


def take_alone(
    bank: Bank[Clock], values: object, times: object, servo: Servo | None = None, correction: object = None
) -> Iterator[object]:
    """`Bank.take` for a bank's only clock and a caller's arrays. A refusal is raised."""
    (clock,), array, outcome = bank.clocks.values(), as_values(values), Outcome[Clock]()
    stamps = as_times(times) if times is not None else 0.0 if clock.timeline.time is None else None
    if isinstance(stamps, np.ndarray) and len(stamps) != len(array):
        raise InputError(f"there are {len(stamps)} times for {len(array)} values")
    if servo not in (None, *SERVO_STATES):
        raise InputError(f"servo must be one of {', '.join(SERVO_STATES)}, not {servo!r:.40}")
    corrections = None if correction is None else as_corrections(correction, array)

    def admit(part: Batch) -> Clock:
        check_part(clock.settings, part, 0.0, np.inf)
        return clock

    batch = Batch.of(clock.id, Stated(clock.settings.kind, servo=servo), array, stamps, corrections)
    yield from bank.take(batch, Arrival(), admit, outcome)
    if outcome.refused:
        raise outcome.refused[0][1]
