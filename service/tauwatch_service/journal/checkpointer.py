"""Decides when the journal is checkpointed, and keeps ingest from outrunning that."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from tauwatch_service.errors import StorageError
from tauwatch_service.failures import Failures
from tauwatch_service.fleet.fleet import Fleet
from tauwatch_service.journal.recorder import Recorder
from tauwatch_service.journal.writer import Journal

# The journal is checkpointed at so much a clock that has changed, within these sizes.
JOURNAL_BYTES_A_CLOCK, JOURNAL_BYTES, MOST_JOURNAL_BYTES = 32 << 10, 4 << 20, 48 << 20
# At so many times that size, ingest waits for the checkpoint, or gets 503 if checkpoints are failing.
MOST_JOURNALS = 4
# A slow feed would take months to fill the journal. More often than this would only make tiny chunks.
CHECKPOINT_SECONDS = 3600.0
RETRY_SECONDS = 1.0


class Checkpointer:
    def __init__(self, journal: Journal, fleet: Fleet, recorder: Recorder, failures: Failures) -> None:
        self._journal, self._fleet, self._recorder, self._failures = journal, fleet, recorder, failures
        self._due, self._ended = asyncio.Event(), asyncio.Event()
        self._error: StorageError | None = None  # of the last checkpoint
        self._covering = 0  # bytes, by the checkpoint under way
        self._size = JOURNAL_BYTES  # at which the next is due
        self.journal_bytes = 0  # that no finished checkpoint covers

    def soon(self) -> None:
        self._due.set()

    def check_room(self) -> None:
        if self._error and self.journal_bytes > MOST_JOURNALS * self._size:
            raise StorageError(str(self._error))

    async def keep_up_with(self, applied_bytes: int) -> None:
        self.journal_bytes += applied_bytes
        if self.journal_bytes - self._covering > self._size and not self._due.is_set():
            wanted = JOURNAL_BYTES_A_CLOCK * len(self._fleet.bank.changed())
            self._size = max(JOURNAL_BYTES, min(wanted, MOST_JOURNAL_BYTES))
            if self.journal_bytes - self._covering > self._size:
                self.soon()
        while self.journal_bytes > MOST_JOURNALS * self._size and not self._error:
            self._ended.clear()
            await self._ended.wait()

    async def run(self, is_drained: Callable[[], bool]) -> None:
        """The first is at once, for what recovery replayed; the last is after the last command."""
        while not is_drained():
            await self._checkpoint()
            if self._error:
                await asyncio.sleep(RETRY_SECONDS)
            else:
                await self._until_due()
        await self._checkpoint()

    async def _until_due(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(CHECKPOINT_SECONDS):
                await self._due.wait()

    async def _checkpoint(self) -> None:
        self._due.clear()
        self._covering = self.journal_bytes
        try:
            self._journal.checkpointed = await self._recorder.checkpoint()
        except StorageError as error:
            self._failures.note(error)
            self._error = error
        else:
            self.journal_bytes -= self._covering
            self._error = None
        self._covering = 0
        self._ended.set()
