"""Puts commands in the stream and waits for their results.

A partition has one entry at most that is not known to be in the stream, which keeps its commands in order;
those that arrive meanwhile share the next. The result shows that an entry is there. JetStream's own
acknowledgement would cost as much again, so it is asked for only when a result is late.
"""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from nats.aio.msg import Msg

from tauwatch_service.cluster.entries import Answer, Entry
from tauwatch_service.cluster.link import Link, journal_subject, reaching_nats
from tauwatch_service.cluster.peers import Peers
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet import commands
from tauwatch_service.fleet.commands import Command
from tauwatch_service.journal.pipeline import MOST_WAITING, MOST_WAITING_BYTES, resolve
from tauwatch_service.retry import Retry

# While entries are on their way, the next ones gather for this long. Each process then wakes once for all of them.
GATHER_SECONDS = 0.003
LATE_SECONDS = 1.0  # for a result
# Long enough for JetStream to choose another leader.
PUBLISH_SECONDS = 12.0
RESULT_SECONDS = 15.0
# A partition refuses commands for this long after a failure, so that none overtakes its sender's retry.
REST_SECONDS = 0.5
_decode_answers = msgspec.msgpack.Decoder(list[Answer]).decode


class _Waiting(NamedTuple):
    encoded: bytes
    result: "asyncio.Future[Any]"


class _Sent(NamedTuple):
    partition: int
    entry: Entry
    group: list[_Waiting]


class Publisher:
    def __init__(self, link: Link, peers: Peers) -> None:
        self._link, self._peers = link, peers
        self._queues: dict[int, list[_Waiting]] = {}
        self._resting: dict[int, tuple[float, str]] = {}
        self._awaited: dict[str, _Sent] = {}  # by entry
        self._unsure: dict[int, str] = {}  # each partition's entry that may not have reached the stream
        self._due: set[int] = set()  # partitions that have a queue and no such entry
        self._tasks: set[asyncio.Task[None]] = set()
        self._numbers = itertools.count()
        self._subject = f"tauwatch.answers.{peers.me.id}"
        self._count = self._bytes = 0

    async def listen(self) -> None:
        await self._link.client.subscribe(self._subject, cb=self._hear)

    def check(self, partitions: Iterable[int]) -> None:
        """Refuse before publishing anything, if it is plain that no result would come."""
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
        self._queues.setdefault(partition, []).append(waiting)
        self._move_on(partition)
        return waiting.result

    def deliver(self, entry: str, results: list[object]) -> None:
        """The first results for an entry count; a replica's come after and are the same."""
        if sent := self._awaited.pop(entry, None):
            self._reply(sent.group, results)
            self._release(sent)

    async def _hear(self, message: Msg) -> None:
        for answer in _decode_answers(message.data):
            self.deliver(answer.entry, [result.restored() for result in answer.results])

    def _release(self, sent: _Sent) -> None:
        if self._unsure.get(sent.partition) == sent.entry.id:
            del self._unsure[sent.partition]
            self._move_on(sent.partition)

    def _move_on(self, partition: int) -> None:
        if partition in self._queues and partition not in self._unsure:
            if not self._due:
                self._start(self._send_due())
            self._due.add(partition)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _send_due(self) -> None:
        if self._unsure:
            await asyncio.sleep(GATHER_SECONDS)
        entries, self._due = list(map(self._next_of, self._due)), set()
        names = [sent.entry.id for sent in entries if not sent.entry.oversized]
        asyncio.get_running_loop().call_later(LATE_SECONDS, self._chase, names)
        for sent in entries:
            if sent.entry.oversized:
                self._start(self._see_through(sent))
                continue
            with suppress(UnavailableError):
                await self._send(self._link.client.publish, sent)

    def _next_of(self, partition: int) -> _Sent:
        queue = self._queues.pop(partition)
        fitting = self._link.fitting(len(waiting.encoded) for waiting in queue)
        group = queue[: fitting or 1]
        if rest := queue[len(group) :]:
            self._queues[partition] = rest
        name = f"{self._peers.me.id}-{next(self._numbers)}"
        entry = Entry(name, "" if self._peers.me.shard.owns(partition) else self._subject)
        if fitting:
            entry.commands = [msgspec.Raw(waiting.encoded) for waiting in group]
        else:
            entry.oversized = f"{partition}/{name}/{time.time():.0f}"
        self._unsure[partition] = name
        sent = self._awaited[name] = _Sent(partition, entry, group)
        return sent

    async def _send(self, publish: Callable[..., Awaitable[object]], sent: _Sent) -> None:
        """JetStream drops a repeat of the same id, so sending again is safe."""
        self._link.require()
        with reaching_nats():
            payload, headers = msgspec.msgpack.encode(sent.entry), {"Nats-Msg-Id": sent.entry.id}
            await publish(journal_subject(sent.partition), payload, headers=headers)

    def _chase(self, entries: list[str]) -> None:
        for sent in filter(None, map(self._awaited.get, entries)):
            self._start(self._see_through(sent))

    async def _see_through(self, sent: _Sent) -> None:
        name, began = sent.entry.id, time.monotonic()
        try:
            await self._confirm(sent)
        except UnavailableError as error:
            if name in self._awaited:
                self._resting[sent.partition] = (time.monotonic() + REST_SECONDS, str(error))
                queue = self._queues.pop(sent.partition, [])
                self._fail(name, str(error))
                self._reply(queue, [UnavailableError(str(error)) for _ in queue])
        else:
            self._release(sent)
            left = began + RESULT_SECONDS - time.monotonic()
            cause = "no node of the clock's shard has answered"
            asyncio.get_running_loop().call_later(left, self._fail, name, cause)

    async def _confirm(self, sent: _Sent) -> None:
        """Send it until JetStream acknowledges it, or its result comes."""
        if sent.entry.oversized:
            with reaching_nats():
                await self._link.oversized.put(sent.entry.oversized, sent.group[0].encoded)

        async def send() -> None:
            if sent.entry.id in self._awaited:
                await self._send(self._link.jetstream.publish, sent)

        await Retry(0.25, PUBLISH_SECONDS).run(send)

    def _fail(self, entry: str, cause: str) -> None:
        if sent := self._awaited.get(entry):
            self.deliver(
                entry, [UnavailableError(f"{cause}; the request may yet be applied") for _ in sent.group]
            )

    def _reply(self, group: list[_Waiting], results: list[object]) -> None:
        for waiting, result in zip(group, results, strict=True):
            self._count -= 1
            self._bytes -= len(waiting.encoded)
            resolve(waiting.result, result)
