"""One running service: its store and fleet, and the door through which changes reach them."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Container, Coroutine, Iterable
from contextlib import suppress
from typing import Any

import msgspec
from prometheus_client.registry import Collector

from tauwatch.errors import InputError, TauwatchError, TooLargeError
from tauwatch.series.quantity import Quantity
from tauwatch.series.samples import Samples
from tauwatch_service.alerts.delivery import Ledger
from tauwatch_service.alerts.notifier import Notifier
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.fleet.commands import Batch, Change, Configure, Fields, Ingest, MarkStale, Remove
from tauwatch_service.fleet.fleet import Fleet, Tally
from tauwatch_service.journal.pipeline import Pipeline
from tauwatch_service.journal.recorder import Recorder
from tauwatch_service.journal.recovery import compile_kernels, recover
from tauwatch_service.settings import Settings
from tauwatch_service.store.archive import Archive
from tauwatch_service.store.database import Database
from tauwatch_service.store.journal import Journal
from tauwatch_service.store.sweeper import Sweeper

Chore = Callable[["Node"], Coroutine[Any, Any, None]]

Starter = Callable[[Coroutine[Any, Any, None]], object]

SILENCE_CHECK_SECONDS = 1.0


class Node:
    def __init__(
        self, settings: Settings, chores: Iterable[Chore] = (), ledger: Ledger | None = None
    ) -> None:
        """Each chore runs for as long as the node is ready."""
        self.settings = settings
        self.database = Database(settings.data_dir)
        self.fleet = Fleet()
        self.notifier = Notifier(settings.hooks, self.database, ledger or Ledger())
        self.recorder = Recorder(self.database, self.fleet, self.notifier)
        self.journal = Journal(self.database)
        self.pipeline = Pipeline(self.journal, self.fleet, self.recorder)
        self.influx_lines = Counter(mapped=0, unmapped=0, bad=0)
        self.collectors: list[Collector] = []  # of more metrics
        self.ready = False
        self._chores = list(chores)
        self._stopping = asyncio.Event()
        self._creating: set[str] = set()  # clocks that waiting commands may create
        self._removing = 0  # waiting commands that remove a clock

    async def run(self) -> None:
        """Recover, and serve until `stop`."""
        try:
            await asyncio.to_thread(compile_kernels)
            await asyncio.to_thread(recover, self.database, self.fleet)
            await asyncio.to_thread(self.journal.open)
            async with asyncio.TaskGroup() as tasks:
                serving = tasks.create_task(self._serve(tasks))
                await self._stopping.wait()
                serving.cancel()
                self.pipeline.close()
        except ExceptionGroup as group:
            raise _first(group) from None
        finally:
            self.ready = False
            self.journal.close()
            self.database.close()

    async def _serve(self, lasting: asyncio.TaskGroup) -> None:
        """The pipeline outlasts this, to finish what it has taken."""
        await self._prepare()
        lasting.create_task(self.pipeline.run())
        async with asyncio.TaskGroup() as tasks:
            await self._catch_up(tasks.create_task)
            for work in (
                *(chore(self) for chore in self._chores),
                self._watch_for_silence(),
                self.notifier.run(),
                Sweeper(self.database, self.fleet, self.settings.retention_days).run(),
            ):
                tasks.create_task(work)
            self.ready = True

    async def _prepare(self) -> None:
        """Between recovery and the first command."""
        if await self.database.read(
            lambda connection: connection.execute("SELECT 1 FROM partitions").fetchone()
        ):
            raise TauwatchError(
                f"{self.database.path} belongs to a node of a cluster; start it with --nats and --shard"
            )

    async def _catch_up(self, start: Starter) -> None:
        """Between the first command and being ready. A lone node has nothing to catch up with."""

    def check_health(self) -> None:
        """Raises if a load balancer should pass this node over. A lone node has no stand-in."""

    def stop(self) -> None:
        self._stopping.set()

    def submit(self, command: Change) -> "asyncio.Future[Any]":
        """Commands are applied in the order of these calls. The future gives the verdict."""
        return self.pipeline.submit(command)

    def ingest(self, batches: list[Batch], *, notify: bool = True) -> "asyncio.Future[Tally]":
        """Takes its place in line at once; `settle` finishes the verdict."""
        now, known = time.time(), self._known_clocks()
        unknown = dict.fromkeys([batch.clock for batch in batches if batch.clock not in known])
        new, surplus = self._make_room(unknown)
        defaults = {clock: fields for clock in unknown if (fields := self.settings.defaults_for(clock))}
        taken = [batch for batch in batches if batch.clock not in surplus] if surplus else batches
        verdict = self._submit(
            Ingest(taken, now, now + self.settings.max_seconds_ahead, notify, defaults), new
        )
        if surplus:
            refused = [(batch.clock, self._too_many()) for batch in batches if batch.clock in surplus]
            verdict.add_done_callback(
                lambda done: done.cancelled() or done.exception() or done.result().refused.extend(refused)
            )
        return verdict

    async def settle(self, tally: Tally) -> Tally:
        """Count the samples from before the newest slot as skipped or late."""
        for clock, times in tally.old:
            held = await self.database.read(Archive.of(clock).count_held, times)
            clock.others.update(skipped=held, late=len(times) - held)
            tally.skipped += held
            tally.late += len(times) - held
        tally.old = []
        return tally

    async def settings_of(self, clock: str) -> Fields | None:
        """As over HTTP; None if there is no such clock."""
        found = self.fleet.clocks.get(clock)
        return msgspec.to_builtins(found.tracker.settings) if found else None

    async def series_of(self, clock: str, start: float, end: float) -> tuple[Quantity, Samples]:
        found = self.fleet[clock]
        return found.tracker.settings.quantity, await self.database.read(Archive.of(found).read, start, end)

    def configure(self, clock: str, fields: Fields) -> Awaitable[tuple[Clock, bool]]:
        """Gives the clock, and whether it is new."""
        try:
            msgspec.msgpack.encode(fields)
        except OverflowError:
            raise InputError("a number in the settings is out of range") from None
        new, surplus = self._make_room([clock])
        if surplus:
            raise self._too_many()
        return self._submit(Configure(clock, fields, self.settings.defaults_for(clock)), new)

    async def remove(self, clock: str) -> None:
        self._removing += 1
        try:
            await self.submit(Remove(clock))
        finally:
            self._removing -= 1

    async def _watch_for_silence(self) -> None:
        started = time.time()
        while True:
            await asyncio.sleep(SILENCE_CHECK_SECONDS)
            now = time.time()
            if slots := self.fleet.overdue(now, started):
                with suppress(UnavailableError):
                    await self.submit(MarkStale(slots, now))

    def _known_clocks(self) -> Container[str]:
        """Those that will still exist when a batch that arrives now is applied."""
        return () if self._removing else self.fleet.clocks

    def _make_room(self, named: Iterable[str]) -> tuple[list[str], set[str]]:
        """The new clocks that fit and those that don't. Judged here, so that replay does not depend on the limit."""
        clocks = self.fleet.clocks
        new = [clock for clock in named if clock not in clocks and clock not in self._creating]
        promised = sum(clock not in clocks for clock in self._creating) if new else 0
        room = max(self.settings.max_clocks - len(clocks) - promised, 0)
        return new[:room], set(new[room:])

    def _too_many(self) -> TooLargeError:
        return TooLargeError(
            f"the service holds at most {self.settings.max_clocks} clocks; delete some, or raise max_clocks"
        )

    def _submit(self, command: Change, new: list[str]) -> "asyncio.Future[Any]":
        verdict = self.submit(command)
        if new:
            self._creating.update(new)
            verdict.add_done_callback(lambda _: self._creating.difference_update(new))
        return verdict


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
