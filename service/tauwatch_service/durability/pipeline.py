"""The one way by which a clock changes: journal first, then apply, then store events and reply.

Commands that arrive during a sync share the next one, and one group is applied while the next is
written. Clocks are touched only on the event loop, so a query needs no lock to take a copy.
"""

import asyncio
import logging
import time
from collections import deque
from typing import Any, NamedTuple

from tauwatch_service.durability.checkpointer import Checkpointer
from tauwatch_service.durability.recorder import Recorder
from tauwatch_service.errors import StorageError, UnavailableError
from tauwatch_service.failures import Failures
from tauwatch_service.fleet import commands
from tauwatch_service.fleet.commands import Command
from tauwatch_service.fleet.state import Fleet
from tauwatch_service.storage.journal import Journal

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
        # The journal's thread shares these four.
        self._arrived: deque[_Entry] = deque()
        self._scheduled = False  # it has been asked to look at the arrivals
        self._failing = False  # it must leave them to `_fail`
        self._position = 0  # of the last entry that it wrote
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
        if not self._scheduled:
            self._scheduled = True
            # After the other requests of this turn, so that they share the sync.
            entry.verdict.get_loop().call_soon(self._journal.schedule, self._journal_arrivals)
        return entry.verdict

    async def run(self) -> None:
        """Returns after `close`, with everything applied and checkpointed."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.checkpointer.run(self._drained.is_set))
            applying = tasks.create_task(self._keep_applying())
            await self._drained.wait()
            applying.cancel()
            self.checkpointer.soon()

    def close(self) -> None:
        self._closing = True
        self._reply([], [])

    def _journal_arrivals(self) -> None:
        """On the journal's thread, which takes what has come without waiting for the event loop's next turn."""
        self._scheduled = False
        if self._failing or not self._arrived:
            return
        group = [self._arrived.popleft() for _ in range(len(self._arrived))]
        position = (self._position or self._fleet.position) + 1
        try:
            self._journal.append(position, [entry.encoded for entry in group])
        except StorageError as error:
            self._failing = True
            group[0].verdict.get_loop().call_soon_threadsafe(self._fail, group, error)
        else:
            self._position = position
            group[0].verdict.get_loop().call_soon_threadsafe(self._journalled.put_nowait, (position, group))

    def _fail(self, group: list[_Entry], error: StorageError) -> None:
        """Later commands fail too: if they went in, the retry of these would come too late."""
        group += self._arrived
        self._arrived.clear()
        self._failing = False
        self.storage_errors.note(error)
        self._reply(group, [StorageError(str(error)) for _ in group])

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
