"""The one way by which a clock changes: journal first, then apply, then store events and reply.

Commands that arrive during a sync share the next one, and one group is applied while the next is
written. Clocks are touched only on the event loop, so a query needs no lock to take a copy.
"""

import asyncio
import logging
import time
from typing import Any, NamedTuple

from tauwatch_service.errors import StorageError, UnavailableError
from tauwatch_service.failures import Failures
from tauwatch_service.fleet import commands
from tauwatch_service.fleet.commands import Command
from tauwatch_service.fleet.fleet import Fleet
from tauwatch_service.journal.checkpointer import Checkpointer
from tauwatch_service.journal.recorder import Recorder
from tauwatch_service.store.journal import Journal

log = logging.getLogger(__name__)

# Commands waiting for their reply, past which a sender gets 503. Either is a second or so of work.
MOST_WAITING_BYTES, MOST_WAITING = 32 << 20, 20_000
# Seconds of applying after which other work on the event loop gets a turn.
LONGEST_TURN = 0.003


class _Entry(NamedTuple):
    command: Command
    encoded: bytes
    verdict: "asyncio.Future[Any]"


class Pipeline:
    def __init__(self, journal: Journal, fleet: Fleet, recorder: Recorder) -> None:
        self._journal, self._fleet, self._recorder = journal, fleet, recorder
        self._arrived: list[_Entry] = []
        self._writing: list[_Entry] = []
        self._unapplied = 0  # commands written but not yet applied
        self._position = 0  # of the last entry written
        self._drained = asyncio.Event()
        self._journalled: asyncio.Queue[tuple[int, list[_Entry]]] = asyncio.Queue()
        self._waiting_bytes = 0
        self._closing = False
        self.waiting = 0
        self.storage_errors = Failures(log)
        self.checkpointer = Checkpointer(journal, fleet, recorder, self.storage_errors)

    def submit(self, command: Command) -> "asyncio.Future[Any]":
        """Commands are applied in the order of these calls. The future gives the verdict."""
        if self._closing:
            raise UnavailableError("the service is shutting down")
        if self.waiting >= MOST_WAITING or self._waiting_bytes >= MOST_WAITING_BYTES:
            raise UnavailableError("the service is overloaded; send this again in a moment")
        self.checkpointer.check_room()
        entry = _Entry(command, commands.encode(command), asyncio.get_running_loop().create_future())
        self._arrived.append(entry)
        self.waiting += 1
        self._waiting_bytes += len(entry.encoded)
        self._keep_writing()
        return entry.verdict

    async def run(self) -> None:
        """Returns after `close`, with everything applied and checkpointed."""
        loop = asyncio.get_running_loop()
        loop.add_reader(self._journal.writer.fileno(), self._keep_writing)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.checkpointer.run(self._drained.is_set))
                applying = tasks.create_task(self._keep_applying())
                await self._drained.wait()
                applying.cancel()
                self.checkpointer.soon()
        finally:
            loop.remove_reader(self._journal.writer.fileno())

    def close(self) -> None:
        self._closing = True
        self._reply([], [])

    def _keep_writing(self) -> None:
        """Also called between commands, so that the disk does not wait for the event loop's next turn."""
        if self._writing and self._journal.writer.is_done:
            self._finish_writing()
        # Each sync has its cost, so the next waits while there is more to apply than to write.
        if self._arrived and not self._writing and len(self._arrived) >= self._unapplied:
            self._writing, self._arrived = self._arrived, []
            self._position = self._position or self._fleet.position
            self._journal.start(self._position + 1, [entry.encoded for entry in self._writing])

    def _finish_writing(self) -> None:
        group, self._writing = self._writing, []
        try:
            self._journal.finish()
        except StorageError as error:
            # Later commands fail too: if they went in, the retry of these would come too late.
            group, self._arrived = group + self._arrived, []
            self.storage_errors.note(error)
            self._reply(group, [StorageError(str(error)) for _ in group])
        else:
            self._position += 1
            self._unapplied += len(group)
            self._journalled.put_nowait((self._position, group))

    async def _keep_applying(self) -> None:
        while True:
            position, group = await self._journalled.get()
            async with self._recorder.turn:
                self._fleet.position = position
                unanswered, verdicts = await self._apply(group)
                try:
                    await self._recorder.record_effects()
                except StorageError as error:  # the samples are safe, and the events follow from them
                    self.storage_errors.note(error)
                    self.checkpointer.soon()
            self._reply(unanswered, verdicts)
            await self.checkpointer.keep_up_with(sum(len(entry.encoded) for entry in group))
            if not self._journalled.empty():
                await asyncio.sleep(0)

    async def _apply(self, group: list[_Entry]) -> tuple[list[_Entry], list[object]]:
        """Replies at each turn, so that senders refill the journal meanwhile, until there are events to store first."""
        entries: list[_Entry] = []
        verdicts: list[object] = []
        began = time.perf_counter()
        for entry in group:
            if time.perf_counter() - began > LONGEST_TURN:
                if not self._fleet.effects:
                    self._reply(entries, verdicts)
                    entries, verdicts = [], []
                await asyncio.sleep(0)
                began = time.perf_counter()
            self._unapplied -= 1
            if self._arrived:
                self._keep_writing()
            entries.append(entry)
            verdicts.append(self._fleet.apply(entry.command))
        return entries, verdicts

    def _reply(self, group: list[_Entry], verdicts: list[object]) -> None:
        for entry, verdict in zip(group, verdicts, strict=True):
            self.waiting -= 1
            self._waiting_bytes -= len(entry.encoded)
            resolve(entry.verdict, verdict)
        if self._closing and not self.waiting:
            self._drained.set()


def resolve(future: "asyncio.Future[Any]", verdict: object) -> None:
    if future.cancelled():
        return
    if isinstance(verdict, Exception):
        future.set_exception(verdict)
    else:
        future.set_result(verdict)
