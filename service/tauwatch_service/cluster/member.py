"""A node that is one replica of one shard."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncGenerator, Container, Iterable
from contextlib import aclosing
from typing import Any, cast

import msgspec

from tauwatch.errors import TauwatchError
from tauwatch.series.quantity import Quantity
from tauwatch.series.samples import Samples, join
from tauwatch_service.cluster.entries import Verdict
from tauwatch_service.cluster.follower import Follower
from tauwatch_service.cluster.health import ClusterHealth
from tauwatch_service.cluster.janitor import Janitor
from tauwatch_service.cluster.ledger import SharedLedger
from tauwatch_service.cluster.link import Link
from tauwatch_service.cluster.partitions import Shard, partition_of
from tauwatch_service.cluster.peers import BEAT_SECONDS, Peers
from tauwatch_service.cluster.publisher import Publisher
from tauwatch_service.cluster.settling import settle_in
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet.commands import Batch, Change, Fields, Ingest, MarkStale
from tauwatch_service.fleet.fleet import Tally
from tauwatch_service.node import Chore, Node, Starter
from tauwatch_service.retry import Retry
from tauwatch_service.settings import Settings
from tauwatch_service.store import chunks

log = logging.getLogger(__name__)


class Member(Node):
    follower: Follower  # once the store is settled

    def __init__(self, settings: Settings, chores: Iterable[Chore] = ()) -> None:
        self.shard, self.link = Shard.parse(settings.shard), Link(settings)
        self.peers = Peers(self.link, self.shard)
        self._publisher = Publisher(self.link, self.peers)
        super().__init__(
            settings,
            [*chores, lambda _: self._keep_beating(), lambda _: self.janitor.run()],
            SharedLedger(self.link, self.peers),
        )
        self.peers.handlers |= {"settings": self._tell_settings, "series": self._tell_series}
        self.collectors.append(ClusterHealth(self.peers, lambda: self.follower.is_following))

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            self.peers.me.leaving = True
            await self.peers.beat()
            await self.link.close()

    async def _prepare(self) -> None:
        await self.link.open()
        await self.peers.listen()
        await self._publisher.listen()
        floors = await Retry(1.0, report=_not_ready).run(lambda: settle_in(self, self.link, self.shard))
        self.follower = Follower(self, self.link, self._publisher, self.shard, floors)
        self.janitor = Janitor(self, self.link, self.follower, self.shard)

    async def _catch_up(self, start: Starter) -> None:
        start(self.follower.run())
        await Retry(1.0, report=_not_ready).run(lambda: self.follower.catch_up(None))
        await asyncio.sleep(1.5 * BEAT_SECONDS)  # to have heard who else is serving
        self.peers.me.started = time.time()

    async def _keep_beating(self) -> None:
        while True:
            self.peers.me.full = len(self.fleet.clocks) >= self.settings.max_clocks
            if self.follower.is_following:
                await self.peers.beat()
            await asyncio.sleep(BEAT_SECONDS)

    def check_health(self) -> None:
        if not self.follower.is_following:
            raise UnavailableError("this node is out of touch with the stream in NATS")

    def submit(self, command: Change) -> "asyncio.Future[Any]":
        """Publish first: the owning shard judges a command when it comes to it in the stream."""
        parts = self._by_partition(command)
        self._publisher.check(parts)
        verdicts = [self._publisher.publish(partition, part) for partition, part in parts.items()]
        return verdicts[0] if len(verdicts) == 1 else asyncio.ensure_future(_added_up(verdicts))

    def _by_partition(self, command: Change) -> dict[int, Change]:
        if isinstance(command, MarkStale):
            slots: dict[int, dict[str, int]] = defaultdict(dict)
            for clock, slot in command.slots.items():
                slots[partition_of(clock)][clock] = slot
            return {partition: MarkStale(some, command.now) for partition, some in slots.items()}
        if not isinstance(command, Ingest):
            return {partition_of(command.clock): command}
        batches: dict[int, list[Batch]] = defaultdict(list)
        for batch in command.batches:
            batches[partition_of(batch.clock)].append(batch)
        full = [peer.shard for peer in (self.peers.me, *self.peers.others()) if peer.full]
        return {
            partition: msgspec.structs.replace(
                command,
                batches=some,
                defaults={b.clock: command.defaults[b.clock] for b in some if b.clock in command.defaults},
                full=any(shard.owns(partition) for shard in full),
            )
            for partition, some in batches.items()
        }

    def _known_clocks(self) -> Container[str]:
        """Another node may be removing a clock, so every batch takes its rules along."""
        return ()

    def _make_room(self, named: Iterable[str]) -> tuple[list[str], set[str]]:
        """Only its own shard knows whether a clock is new. Batches for other shards are marked if those are full."""
        return super()._make_room([clock for clock in named if self.shard.owns(partition_of(clock))])

    async def ask(self, partition: int, handler: str, question: bytes) -> AsyncGenerator[bytes, None]:
        """From this node if it owns the partition, else from one that does."""
        own = self.shard.owns(partition)
        async with aclosing(
            self.peers.handlers[handler](question) if own else self.peers.call(partition, handler, question)
        ) as messages:
            async for message in messages:
                yield message

    async def settings_of(self, clock: str) -> Fields | None:
        (answer,) = [
            message
            async for message in self.ask(partition_of(clock), "settings", clock.encode(errors="replace"))
        ]
        return msgspec.msgpack.decode(answer, type=Fields | None)

    async def _tell_settings(self, clock: bytes) -> AsyncGenerator[bytes, None]:
        await self.follower.catch_up()
        yield msgspec.msgpack.encode(await super().settings_of(clock.decode()))

    async def series_of(self, clock: str, start: float, end: float) -> tuple[Quantity, Samples]:
        (answer,) = [
            message
            async for message in self.ask(
                partition_of(clock), "series", msgspec.msgpack.encode((clock, start, end))
            )
        ]
        verdict, quantity, rows = msgspec.msgpack.decode(
            answer, type=tuple[Verdict, Quantity | None, list[chunks.Row]]
        )
        if quantity is None:
            raise cast(Exception, verdict.restored())
        return quantity, await asyncio.to_thread(lambda: join(list(map(chunks.samples_of, rows))))

    async def _tell_series(self, question: bytes) -> AsyncGenerator[bytes, None]:
        await self.follower.catch_up()
        try:
            quantity, samples = await super().series_of(*msgspec.msgpack.decode(question))
        except TauwatchError as error:
            yield msgspec.msgpack.encode((Verdict.of(error), None, []))
        else:
            yield msgspec.msgpack.encode(
                (Verdict(), quantity, await asyncio.to_thread(chunks.rows_of, quantity.tau0, samples))
            )


def _not_ready(error: UnavailableError) -> None:
    log.warning("not ready yet: %s", error)


async def _added_up(verdicts: "list[asyncio.Future[Any]]") -> Tally:
    total = Tally()
    for tally in filter(None, await asyncio.gather(*verdicts)):
        total.add(tally)
    return total
