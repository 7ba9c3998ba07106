"""One clock in the service: its tracker, and the samples that no checkpoint has stored yet."""

import struct
from collections import Counter

from tauwatch.series.timeline import Placement
from tauwatch.tracker import Tracker
from tauwatch_service.fleet.commands import Batch, Ingest
from tauwatch_service.fleet.tail import Tail


class Clock:
    __slots__ = (
        "_first_settings",
        "_samples_before",
        "addresses",
        "born",
        "events",
        "id",
        "key",
        "others",
        "snapshot_at",
        "stored",
        "tail",
        "through",
        "tracker",
    )

    def __init__(self, clock: str, tracker: Tracker, born: int = 0) -> None:
        self.id, self.tail = clock, Tail()
        self.start_with(tracker)
        self.born = born  # in a cluster, the sequence number of the entry that created it
        self.key: int | None = None  # of its row in storage, once it has one
        self.stored = 0  # samples in chunks
        self.through = 0  # the journal position that its stored state already includes
        self.snapshot_at: int | None = 0  # its sample count at the last snapshot; None if one is owed
        # Since the service started:
        self._samples_before = tracker.samples
        self.others: Counter[str] = Counter()  # samples missing, skipped and late
        self.events: Counter[str] = Counter()  # by kind

    def start_with(self, tracker: Tracker) -> None:
        """Keeps at hand what `Express` reads for each batch, which spares it several cache misses."""
        self.tracker, self._first_settings = tracker, tracker.settings
        self.addresses = struct.pack("qq", tracker.lane.address, self.tail.address)

    def reset_counts(self) -> None:
        self._samples_before = self.tracker.samples
        self.others.clear()

    @property
    def accepted(self) -> int:
        return self.tracker.samples - self._samples_before

    @property
    def samples(self) -> int:
        return self.stored + self.tail.size

    @property
    def last_time(self) -> float | None:
        return self.tracker.log.time if self.tracker.samples else None

    def measures(self, batch: Batch) -> bool:
        """Whether all that the batch states of its quantity is exactly this clock's."""
        own = self._first_settings
        return (
            batch.kind == own.kind
            and (batch.tau0 is None or batch.tau0 == own.tau0)
            and (batch.unit is None or batch.unit == own.unit)
            and (batch.nominal_hz is None or batch.nominal_hz == own.nominal_hz)
        )

    def absorb(self, placement: Placement, command: Ingest) -> None:
        tracker = self.tracker
        if placement.samples.size:
            self.tail.extend(placement.samples)
            slots = int(placement.samples.slots[-1]) - tracker.log.slot
            tracker.rhythm.note(command.received, slots * tracker.settings.tau0, command.notify, tracker.log)
        if placement.missing or placement.repeats or placement.shut_out:
            self.others.update(missing=placement.missing, skipped=placement.repeats, late=placement.shut_out)
        tracker.absorb(placement)
