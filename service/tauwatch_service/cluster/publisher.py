"""Puts commands in the stream and waits for their verdicts.

Each partition has one entry in flight, which keeps its commands in order; those that arrive
meanwhile share the next.
"""

import asyncio
import itertools
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from nats.aio.msg import Msg

from tauwatch_service.cluster.entries import Answer, Entry
from tauwatch_service.cluster.link import Link, journal_subject, reaching_nats
from tauwatch_service.cluster.peers import Peers
from tauwatch_service.durability.pipeline import MOST_WAITING, MOST_WAITING_BYTES, resolve
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet import commands
from tauwatch_service.fleet.commands import Command

# Long enough for JetStream to choose another leader.
PUBLISH_SECONDS = 12.0
VERDICT_SECONDS = 15.0
# A partition refuses commands for this long after a failure, so that none overtakes its sender's retry.
REST_SECONDS = 0.5
_ENVELOPE_BYTES = 4096
_decode_answer = msgspec.msgpack.Decoder(Answer).decode


class _Waiting(NamedTuple):
    encoded: bytes
    verdict: "asyncio.Future[Any]"


class Publisher:
    def __init__(self, link: Link, peers: Peers) -> None:
        self._link, self._peers = link, peers
        self._queues: dict[int, list[_Waiting]] = {}
        self._resting: dict[int, tuple[float, str]] = {}
        self._published: dict[str, tuple[list[_Waiting], asyncio.TimerHandle]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._numbers = itertools.count()
        self._subject = f"tauwatch.answers.{peers.me.id}"
        self._count = self._bytes = 0

    async def listen(self) -> None:
        await self._link.client.subscribe(self._subject, cb=self._hear)

    def check(self, partitions: Iterable[int]) -> None:
        """Refuse before publishing anything, if it is plain that no verdict would come."""
        self._link.require()
        if self._count >= MOST_WAITING or self._bytes >= MOST_WAITING_BYTES:
            raise UnavailableError("the service is overloaded; send this again in a moment")
        shards = {self._peers.me.shard, *(peer.shard for peer in self._peers.others())}
        for partition in partitions:
            if not any(shard.owns(partition) for shard in shards):
                raise self._peers.shard_down(partition)
            if (rest := self._resting.get(partition)) and rest[0] > time.monotonic():
                raise UnavailableError(rest[1])

    def publish(self, partition: int, command: Command) -> "asyncio.Future[Any]":
        waiting = _Waiting(commands.encode(command), asyncio.get_running_loop().create_future())
        self._count += 1
        self._bytes += len(waiting.encoded)
        if partition not in self._queues:
            self._queues[partition] = []
            task = asyncio.create_task(self._drain(partition))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._queues[partition].append(waiting)
        return waiting.verdict

    def deliver(self, entry: str, verdicts: list[object]) -> None:
        """The first verdicts for an entry count; a replica's come after and are the same."""
        if found := self._published.pop(entry, None):
            found[1].cancel()
            self._reply(found[0], verdicts)

    async def _hear(self, message: Msg) -> None:
        answer = _decode_answer(message.data)
        self.deliver(answer.entry, [verdict.restored() for verdict in answer.verdicts])

    async def _drain(self, partition: int) -> None:
        queue, room = self._queues[partition], self._link.client.max_payload - _ENVELOPE_BYTES
        while queue:
            sizes = itertools.accumulate(len(waiting.encoded) for waiting in queue)
            count = max(sum(size <= room for size in sizes), 1)
            group, queue[:] = queue[:count], queue[count:]
            name = f"{self._peers.me.id}-{next(self._numbers)}"
            late = "no node of the clock's shard has answered; the request may yet be applied"
            timer = asyncio.get_running_loop().call_later(VERDICT_SECONDS, self._fail, name, late)
            self._published[name] = (group, timer)
            try:
                await self._send(partition, name, group, room)
            except UnavailableError as error:
                self._resting[partition] = (time.monotonic() + REST_SECONDS, str(error))
                self._fail(name, f"{error}; the request may yet be applied")
                self._reply(queue, [UnavailableError(str(error)) for _ in queue])
                break
        del self._queues[partition]

    async def _send(self, partition: int, name: str, group: list[_Waiting], room: int) -> None:
        """JetStream drops a repeat of the same id, so trying again is safe."""
        answer_to = "" if self._peers.me.shard.owns(partition) else self._subject
        entry = Entry(name, answer_to, [msgspec.Raw(waiting.encoded) for waiting in group])
        if len(group[0].encoded) > room:
            entry = Entry(name, answer_to, oversized=f"{partition}/{name}/{time.time():.0f}")
            with reaching_nats():
                await self._link.oversized.put(entry.oversized, group[0].encoded)
        payload, deadline = msgspec.msgpack.encode(entry), time.monotonic() + PUBLISH_SECONDS
        while True:
            try:
                self._link.require()
                with reaching_nats():
                    await self._link.jetstream.publish(
                        journal_subject(partition), payload, headers={"Nats-Msg-Id": name}
                    )
                return
            except UnavailableError:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.25)

    def _fail(self, entry: str, cause: str) -> None:
        with suppress(KeyError):
            self.deliver(entry, [UnavailableError(cause) for _ in self._published[entry][0]])

    def _reply(self, group: list[_Waiting], verdicts: list[object]) -> None:
        for waiting, verdict in zip(group, verdicts, strict=True):
            self._count -= 1
            self._bytes -= len(waiting.encoded)
            resolve(waiting.verdict, verdict)
