"""The one way by which a clock changes: journal first, then apply, then store events and reply.

Commands that arrive during a sync share the next one, and one group is applied while the next is
written. Clocks are touched only on the event loop, so a query needs no lock to take a copy.
"""

import asyncio
import logging
import time
from collections import deque
from typing import Any, NamedTuple

from tauwatch_service import commands
from tauwatch_service.commands import Command
from tauwatch_service.errors import StorageError, UnavailableError
from tauwatch_service.fleet import Fleet
from tauwatch_service.recorder import Recorder
from tauwatch_service.storage.journal import Journal

log = logging.getLogger(__name__)

# Commands waiting for their reply, past which a sender gets 503. Either is a second or so of work.
MOST_WAITING_BYTES, MOST_WAITING = 32 << 20, 20_000
# The journal is checkpointed at this size, or at so much a clock: enough for chunks of some 100 samples.
JOURNAL_BYTES, JOURNAL_BYTES_A_CLOCK = 4 << 20, 4096
# At so many times that size, ingest waits for the checkpoint, or gets 503 if checkpoints are failing.
MOST_JOURNALS = 4
# Seconds of applying after which other work on the event loop gets a turn.
LONGEST_TURN = 0.01
RETRY_SECONDS = 1.0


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
        self._checkpoint_due = asyncio.Event()
        self._checkpoint_ended = asyncio.Event()
        self._checkpoint_error: StorageError | None = None  # of the last
        self._checkpointing_bytes = 0  # the part of the journal that the checkpoint under way covers
        self._waiting_bytes = 0
        self._closing = False
        self.waiting = 0
        self.journal_bytes = 0  # that no finished checkpoint covers
        self.storage_errors = 0

    def submit(self, command: Command) -> "asyncio.Future[Any]":
        """Commands are applied in the order of these calls. The future gives the verdict."""
        if self._closing:
            raise UnavailableError("the service is shutting down")
        if self.waiting >= MOST_WAITING or self._waiting_bytes >= MOST_WAITING_BYTES:
            raise UnavailableError("the service is overloaded; send this again in a moment")
        if self._checkpoint_error and self.journal_bytes > MOST_JOURNALS * self._checkpoint_size():
            raise StorageError(str(self._checkpoint_error))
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
            tasks.create_task(self._keep_checkpointing())
            applying = tasks.create_task(self._keep_applying())
            await self._drained.wait()
            applying.cancel()
            self._checkpoint_due.set()

    def checkpoint_soon(self) -> None:
        """Ask here and not the recorder, since two checkpoints must not overlap."""
        self._checkpoint_due.set()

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
        self._note(error)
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
                    self._note(error)
                    self._checkpoint_due.set()
            self._reply(unanswered, verdicts)
            if self.journal_bytes - self._checkpointing_bytes > (size := self._checkpoint_size()):
                self._checkpoint_due.set()
            while self.journal_bytes > MOST_JOURNALS * size and not self._checkpoint_error:
                self._checkpoint_ended.clear()
                await self._checkpoint_ended.wait()
            await asyncio.sleep(0)

    def _checkpoint_size(self) -> int:
        return max(JOURNAL_BYTES, JOURNAL_BYTES_A_CLOCK * len(self._fleet.clocks))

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
            self.journal_bytes += len(entry.encoded)
        return entries, verdicts

    async def _keep_checkpointing(self) -> None:
        """The first is at once, for what recovery replayed; the last is after the last command."""
        while True:
            last = self._closing and not self.waiting
            self._checkpoint_due.clear()
            await self._checkpoint()
            if last:
                if self._fleet.dirty and not self._checkpoint_error:  # snapshots that were left to wait
                    await self._checkpoint()
                return
            if self._checkpoint_error:
                await asyncio.sleep(RETRY_SECONDS)
            else:
                await self._checkpoint_due.wait()

    async def _checkpoint(self) -> None:
        self._checkpointing_bytes = self.journal_bytes
        try:
            self._journal.checkpointed = await self._recorder.checkpoint()
        except StorageError as error:
            self._note(error)
            self._checkpoint_error = error
        else:
            self.journal_bytes -= self._checkpointing_bytes
            self._checkpoint_error = None
        self._checkpointing_bytes = 0
        self._checkpoint_ended.set()

    def _reply(self, group: list[_Entry], verdicts: list[object]) -> None:
        for entry, verdict in zip(group, verdicts, strict=True):
            self.waiting -= 1
            self._waiting_bytes -= len(entry.encoded)
            resolve(entry.verdict, verdict)
        if self._closing and not self.waiting:
            self._drained.set()

    def _note(self, error: StorageError) -> None:
        """Each is counted; ever fewer are logged, as the log may be on the same disk."""
        self.storage_errors += 1
        if self.storage_errors.bit_count() == 1:
            log.error("%s", error)


def resolve(future: "asyncio.Future[Any]", verdict: object) -> None:
    if future.cancelled():
        return
    if isinstance(verdict, Exception):
        future.set_exception(verdict)
    else:
        future.set_result(verdict)
