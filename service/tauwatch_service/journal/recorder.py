"""Stores what applying commands leaves behind: events, their notifications, removals and checkpoints."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from sqlite3 import Connection

from tauwatch_service.alerts.hook import Hook
from tauwatch_service.alerts.notifier import Notifier
from tauwatch_service.alerts.routing import Routing
from tauwatch_service.errors import StorageError
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.fleet.commands import Remove
from tauwatch_service.fleet.fleet import Effect, Fleet, Notice
from tauwatch_service.store import checkpoints, events, journal
from tauwatch_service.store.checkpoints import Checkpoint
from tauwatch_service.store.database import Database, set_mark

log = logging.getLogger(__name__)

# One checkpoint transaction takes no more than this, so that an event never waits long.
SLICE_CLOCKS, SLICE_BYTES = 50, 512 << 10


class Recorder:
    """`turn` is held while a journal entry is applied, so that what is stored never includes half of one."""

    def __init__(self, database: Database, fleet: Fleet, notifier: Notifier) -> None:
        self._database, self._fleet, self._notifier = database, fleet, notifier
        self.turn = asyncio.Lock()
        self.listeners: list[Callable[[list[Notice]], None]] = []

    async def record_effects(self) -> None:
        """Call with the turn held. On a StorageError the effects stay with the fleet, for the next try."""
        fleet = self._fleet
        if fleet.effects:
            raised, queued = await self._database.write(
                _record, fleet.effects, fleet.position, self._notifier.hooks
            )
            self._notifier.queued(queued)
            notices = [effect for effect in fleet.effects if isinstance(effect, Notice)]
            fleet.effects = []
            for event in (notice.event for notice in raised):
                if clock := fleet.clocks.get(event.clock):
                    clock.events[event.kind] += 1
            for listener in self.listeners:
                listener(notices)

    async def checkpoint(self) -> int:
        """Store every changed clock, a few at a time. Returns the position up to which the journal is then spent."""
        async with self.turn:
            await self.record_effects()
            position, sequence, waiting = self._fleet.position, self._fleet.sequence, list(self._fleet.dirty)
        while waiting:
            await self._checkpoint_some(waiting)
        await self._database.write(journal.trim, position, sequence)
        return position

    async def _checkpoint_some(self, waiting: list[Clock]) -> None:
        fleet, size = self._fleet, 0
        captured: dict[Clock, Checkpoint] = {}
        async with self.turn:
            await self.record_effects()
            while waiting and len(captured) < SLICE_CLOCKS and size < SLICE_BYTES:
                if (clock := waiting.pop()) in fleet.dirty:
                    captured[clock] = checkpoints.capture(clock, fleet.position)
                    if not checkpoints.owes_snapshot(clock):
                        fleet.dirty.remove(clock)
                    size += captured[clock].size
            writing = self._database.write(_write_all, list(captured.values()))
        try:
            keys = await writing
        except StorageError:
            for clock in captured:
                if fleet.clocks.get(clock.id) is clock:
                    clock.snapshot_at = None
                    fleet.dirty.add(clock)
            raise
        for (clock, checkpoint), key in zip(captured.items(), keys, strict=True):
            clock.key, clock.stored = key, clock.stored + checkpoint.samples
            clock.tail.drop(checkpoint.samples)


def _write_all(connection: Connection, captured: list[Checkpoint]) -> list[int]:
    return [checkpoints.write(connection, checkpoint) for checkpoint in captured]


def _record(
    connection: Connection, effects: list[Effect], position: int, hooks: Sequence[Hook]
) -> tuple[list[Notice], dict[str, int]]:
    """Returns the notices of events that are new, and the hooks that have new messages."""
    raised, routing = [], Routing(connection, hooks, time.time())
    for effect in effects:
        if isinstance(effect, Remove):
            routing.removal(effect.clock)
            connection.execute("DELETE FROM clocks WHERE id = ?", (effect.clock,))
            connection.execute("DELETE FROM events WHERE clock = ?", (effect.clock,))
        else:
            if new := events.write(connection, effect.event, effect.sequence) is None:
                raised.append(effect)
            routing.notice(effect, new=new)
    set_mark(connection, "recorded", position)
    return raised, routing.finish()
