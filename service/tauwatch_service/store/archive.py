"""Reads all of one clock's samples: its chunks, then its tail."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from sqlite3 import Connection

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats
from tauwatch.errors import TooLargeError
from tauwatch.series.samples import Samples, join
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.store import chunks

# Samples that one query may load: 230 days at 1 Hz, in about 1 GB while it runs.
MOST_SAMPLES = 20_000_000


@dataclass(frozen=True, slots=True)
class Archive:
    """The clock's samples as they stood when this was made. It may be read on any thread."""

    key: int | None
    tau0: float
    tail: Samples
    newest_slot: int

    @classmethod
    def of(cls, clock: Clock) -> "Archive":
        return cls(
            clock.key, clock.tracker.settings.tau0, join(clock.tail.copy()), clock.tracker.timeline.slot
        )

    def read(
        self,
        connection: Connection,
        start: float = -math.inf,
        end: float = math.inf,
        window: int | None = None,
    ) -> Samples:
        """The samples from `start` to `end`; with a window, only those in the last so many slots of that."""
        tail, total = self.tail.between(start, end), 0
        last = self.newest_slot if end == math.inf else int(tail.slots[-1]) if tail.size else None
        wanted = []
        for heading in self._headings(connection, start, end):
            if last is None:
                found = chunks.read(connection, heading).between(start, end)
                last = int(found.slots[-1]) if found.size else None
            if window and last is not None and heading.last_slot <= last - window:
                break
            wanted.append(heading)
            if (total := total + heading.samples) > MOST_SAMPLES + chunks.MOST_SAMPLES:
                raise TooLargeError(
                    f"the range holds more than {MOST_SAMPLES:,} samples; ask for a shorter one"
                )
        stored = (chunks.read(connection, heading).between(start, end) for heading in reversed(wanted))
        samples = _collect(chain(stored, [tail]), total + tail.size)
        return samples.from_slot(last - window + 1) if window and last is not None else samples

    def read_on(self, connection: Connection, slot: int, enough: int) -> Samples:
        """The samples from this slot on, until there are enough."""
        parts, count = [], 0
        for heading in reversed(list(self._headings(connection, -math.inf, math.inf, slot))):
            parts.append(chunks.read(connection, heading))
            if (count := count + heading.samples) >= enough:
                return join(parts).from_slot(slot)
        return join([*parts, self.tail]).from_slot(slot)

    def first_time(self, connection: Connection) -> float:
        """Of the oldest sample; infinity if there is none."""
        query = "SELECT first_time FROM chunks WHERE clock = ? ORDER BY last_slot LIMIT 1"
        (time,) = (
            connection.execute(query, (self.key,)).fetchone() or self.tail.times[:1].tolist() or [math.inf]
        )
        return float(time)

    def count_held(self, connection: Connection, times: Floats) -> int:
        """How many of these rising times fall on a slot that holds a sample."""
        reach = self.tau0 / 2
        held = _near(self.tail.times, times, reach)
        for heading in [] if held.all() else self._headings(connection, times[0] - reach, times[-1] + reach):
            first, last = np.searchsorted(
                times, [heading.first_time - self.tau0, heading.last_time + self.tau0]
            )
            if first < last:
                held[first:last] |= _near(chunks.read(connection, heading).times, times[first:last], reach)
        return int(held.sum())

    def _headings(
        self, connection: Connection, start: float, end: float, slot: int = 0
    ) -> Iterator[chunks.Heading]:
        """A checkpoint may have stored the tail since it was copied; those chunks are passed over."""
        limit = self.tail.slots[0] if self.tail.size else self.newest_slot + 1
        return (h for h in chunks.headings(connection, self.key, slot, start, end) if h.first_slot < limit)


def _collect(parts: Iterable[Samples], room: int) -> Samples:
    """As `join`, in half the memory, since each part is let go once copied. It is slower for short parts."""
    whole, size = Samples(np.empty(room, np.int64), np.empty(room), np.empty(room)), 0
    for part in parts:
        for column, piece in zip(whole, part, strict=True):
            column[size : size + part.size] = piece
        size += part.size
    return whole.part(0, size)


def _near(held: Floats, times: Floats, reach: float) -> NDArray[np.bool_]:
    return np.searchsorted(held, times + reach, "right") > np.searchsorted(held, times - reach)
