"""All the clocks, as a state machine: journalled commands in, verdicts and effects out."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from tauwatch.arrays import Floats
from tauwatch.detection.events import Event
from tauwatch.errors import InputError, TauwatchError, TooLargeError
from tauwatch.series.ids import check_clock_id
from tauwatch.settings import settings_from
from tauwatch.tracker import Tracker
from tauwatch_service.errors import no_such_clock
from tauwatch_service.fleet import admission
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.fleet.commands import (
    Batch,
    Change,
    Command,
    Configure,
    Ingest,
    MarkStale,
    Remove,
    SetBaseline,
    Streamed,
)
from tauwatch_service.fleet.express import Express

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Tally:
    """The verdict on an `Ingest`."""

    accepted: int = 0
    missing: int = 0
    skipped: int = 0
    late: int = 0
    refused: list[tuple[str, InputError]] = field(default_factory=list)
    # Samples from before the newest slot. Only storage knows whether they are skipped or late.
    old: list[tuple[Clock, Floats]] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        for name in self.__slots__:
            setattr(self, name, getattr(self, name) + getattr(other, name))


class Notice(NamedTuple):
    """An event that was raised or changed."""

    event: Event
    labels: dict[str, str]
    notify: bool
    sequence: int = 0  # of the stream's entry that caused it


# What a command leaves for storage to record, in order.
Effect = Notice | Remove


class Fleet:
    def __init__(self) -> None:
        self.clocks: dict[str, Clock] = {}
        self.dirty: set[Clock] = set()  # changed since their last checkpoint, or owing a snapshot
        self.effects: list[Effect] = []
        self.position = 0  # of the journal entry being applied, or the last that was
        self.sequence = 0  # the same for a cluster's stream
        self.checkpointed = 0  # the latest position that a restored clock already includes

    def __getitem__(self, clock: str) -> Clock:
        try:
            return self.clocks[clock]
        except KeyError:
            raise no_such_clock(clock) from None

    def overdue(self, now: float, listening_since: float) -> dict[str, int]:
        """The clocks that have gone stale, as a `MarkStale` names them."""
        trackers = ((name, clock.tracker) for name, clock in self.clocks.items())
        return {
            name: tracker.log.slot
            for name, tracker in trackers
            if tracker.rhythm.is_overdue(
                now, listening_since, tracker.settings.tau0, tracker.settings.detection
            )
        }

    def apply(self, command: Command) -> object:
        """Returns the verdict or the refusal. Not even a bug may stop the commands that follow, now or at each restart."""
        try:
            return self._apply_entries(command) if isinstance(command, Streamed) else self._apply(command)
        except TauwatchError as refusal:
            return refusal
        except Exception as bug:
            log.exception("a journalled command could not be applied")
            return bug

    def _apply_entries(self, command: Streamed) -> list[list[object]]:
        verdicts = []
        for sequence, changes in command.entries:
            self.sequence = sequence
            verdicts.append([self.apply(change) for change in changes])
        return verdicts

    def _apply(self, command: Change) -> object:
        if isinstance(command, Ingest):
            return self._ingest(command)
        if isinstance(command, MarkStale):
            self._mark_stale(command)
            return None
        clock = self.clocks.get(command.clock)
        if self._includes(clock):
            return None
        match command:
            case Configure():
                return self._configure(clock, command)
            case SetBaseline():
                self._set_baseline(self[command.clock], command)
            case Remove():
                self.dirty.discard(self[command.clock])
                del self.clocks[command.clock]
                self.effects.append(command)
        return None

    def _ingest(self, command: Ingest) -> Tally:
        tally, clocks = Tally(), self.clocks
        batches = command.batches
        if self.position <= self.checkpointed:
            batches = [batch for batch in batches if not self._includes(clocks.get(batch.clock))]
        named = [clocks.get(batch.clock) for batch in batches]
        self.dirty.update(filter(None, named))
        express = Express(batches, named, command)
        for index, is_taken in express.run():
            batch, clock = batches[index], named[index]
            try:
                self._changed(
                    clock if clock and is_taken else self._take(batch, command, tally), command.notify
                )
            except InputError as error:
                tally.refused.append((batch.clock, error))
        tally.accepted += express.accepted
        return tally

    def _includes(self, clock: Clock | None) -> bool:
        """Whether a restored clock's checkpoint already has the entry at hand."""
        return clock is not None and clock.through >= self.position

    def _take(self, batch: Batch, command: Ingest, tally: Tally) -> Clock:
        """A new clock is kept only if its first batch is."""
        if (clock := self.clocks.get(batch.clock)) is None:
            clock = self._new_clock(batch, command)
            express = Express([batch], [clock], command)
            if all(is_taken for _, is_taken in express.run()):
                self.clocks[clock.id] = clock
                tally.accepted += express.accepted
                return clock
        placement = admission.place(clock.tracker, batch, command)
        self.clocks[clock.id] = clock
        clock.absorb(placement, command)
        tally.accepted += placement.samples.size
        tally.missing += placement.missing
        tally.skipped += placement.repeats
        tally.late += placement.shut_out
        if len(placement.old_times):
            tally.old.append((clock, placement.old_times))
        return clock

    def _new_clock(self, batch: Batch, command: Ingest) -> Clock:
        if command.full:
            raise TooLargeError(
                "the clock's shard holds as many clocks as it may; delete some, or raise max_clocks"
            )
        settings = admission.settings_for(batch, command.defaults.get(batch.clock, {}))
        return Clock(batch.clock, Tracker(batch.clock, settings), self.sequence)

    def _configure(self, clock: Clock | None, command: Configure) -> tuple[Clock, bool]:
        """Returns the clock, and whether it is new."""
        created = clock is None
        if clock is None:
            check_clock_id(command.clock)
            settings = settings_from(admission.over_rules(command.defaults, command.fields))
            clock = self.clocks[command.clock] = Clock(
                command.clock, Tracker(command.clock, settings), self.sequence
            )
        elif (
            settings := admission.reconfigured(clock.tracker, command.fields)
        ).quantity == clock.tracker.settings.quantity:
            clock.tracker.reconfigure(settings)
        else:  # it has no samples yet
            clock.start_with(Tracker(clock.id, settings))
        clock.snapshot_at = None
        self._changed(clock)
        return clock, created

    def _set_baseline(self, clock: Clock, command: SetBaseline) -> None:
        detector = clock.tracker.detector
        if command.baseline:
            detector.adopt(command.baseline)
        elif command.action == "accept":
            detector.accept()
        else:
            detector.relearn(clock.tracker.ring.slot + 1)
        clock.snapshot_at = None
        self._changed(clock)

    def _mark_stale(self, command: MarkStale) -> None:
        for name, slot in command.slots.items():
            clock = self.clocks.get(name)
            if clock and not self._includes(clock) and clock.tracker.log.slot == slot:
                clock.tracker.rhythm.mark(command.now, clock.tracker.log)
                self._changed(clock, clock.tracker.rhythm.notify)

    def _changed(self, clock: Clock, notify: bool = True) -> None:
        self.dirty.add(clock)
        if clock.tracker.log.changed:
            labels = clock.tracker.settings.labels
            self.effects += [
                Notice(event, labels, notify, self.sequence) for event in clock.tracker.log.drain()
            ]
