"""Who else is serving, and calls from one node to another.

Heartbeats only route requests and stagger notifications. A wrong view costs a 503 or a repeated
notification, never a sample.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress

import msgspec
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription

from tauwatch_service.cluster.link import Link, reaching_nats
from tauwatch_service.cluster.partitions import Shard
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet.budget import Room

log = logging.getLogger(__name__)

Handler = Callable[[bytes], AsyncGenerator[bytes, None]]

BEAT_SECONDS, SILENT_SECONDS = 0.5, 3.0
# A reply travels in pieces of this size, each acknowledged before the next, so a slow caller fills no buffer.
PIECE = 512 << 10
_PIECE_SECONDS = 15.0
_MORE, _WHOLE, _END, _FAILED = b"m", b"w", b"e", b"f"
_BEATS = "tauwatch.beats"


class Peer(msgspec.Struct):
    id: str
    shard: Shard
    started: float
    room: Room = msgspec.field(default_factory=lambda: Room(0, 0))
    leaving: bool = False


class Peers:
    def __init__(self, link: Link, shard: Shard) -> None:
        self._link = link
        self.me = Peer(secrets.token_hex(8), shard, time.time())
        self.handlers: dict[str, Handler] = {}
        self._seen: dict[str, tuple[float, Peer]] = {}
        self._serving: set[asyncio.Task[None]] = set()

    async def listen(self) -> None:
        await self._link.client.subscribe(_BEATS, cb=self._hear)
        await self._link.client.subscribe(f"tauwatch.node.{self.me.id}.*", cb=self._accept)

    async def beat(self) -> None:
        with suppress(UnavailableError), reaching_nats():
            self._link.require()
            await self._link.client.publish(_BEATS, msgspec.msgpack.encode(self.me))

    def others(self) -> list[Peer]:
        """Those that are serving, the oldest first."""
        heard_since = time.monotonic() - SILENT_SECONDS
        self._seen = {name: seen for name, seen in self._seen.items() if seen[0] > heard_since}
        return sorted((peer for _, peer in self._seen.values()), key=lambda peer: (peer.started, peer.id))

    def owners(self, partition: int) -> list[Peer]:
        return [peer for peer in self.others() if peer.shard.owns(partition)]

    @property
    def rank(self) -> int:
        """How many replicas of this node's shard have been serving for longer."""
        me = self.me
        return sum(
            peer.shard == me.shard and (peer.started, peer.id) < (me.started, me.id) for peer in self.others()
        )

    async def call(self, partition: int, handler: str, question: bytes) -> AsyncGenerator[bytes, None]:
        """The messages of the first owner that starts to answer."""
        for peer in self.owners(partition):
            answering = False
            try:
                async with aclosing(self._call(peer, handler, question)) as messages:
                    async for message in messages:
                        answering = True
                        yield message
                return
            except _NotTaken:
                self._seen.pop(peer.id, None)
            except UnavailableError:
                if answering or not self.owners(partition):
                    raise
        raise self.shard_down(partition)

    def shard_down(self, partition: int) -> UnavailableError:
        total = self.me.shard.total
        return UnavailableError(f"no node of shard {partition % total}/{total} is serving")

    async def _call(self, peer: Peer, handler: str, question: bytes) -> AsyncGenerator[bytes, None]:
        client = self._link.client
        self._link.require()
        with reaching_nats():
            inbox = await client.subscribe(client.new_inbox())
        try:
            try:
                with reaching_nats():
                    headers = {"Answer-To": inbox.subject}
                    await client.request(
                        f"tauwatch.node.{peer.id}.{handler}", question, SILENT_SECONDS, headers=headers
                    )
            except UnavailableError:
                raise _NotTaken from None
            pieces: list[bytes] = []
            while (piece := await self._next_piece(peer, inbox)).data[:1] != _END:
                if piece.data[:1] == _FAILED:
                    raise UnavailableError(piece.data[1:].decode())
                pieces.append(piece.data[1:])
                if piece.data[:1] == _WHOLE:
                    yield b"".join(pieces)
                    pieces.clear()
                with reaching_nats():
                    await piece.respond(b"")
        finally:
            with suppress(UnavailableError), reaching_nats():
                await inbox.unsubscribe()

    async def _next_piece(self, peer: Peer, inbox: Subscription) -> Msg:
        while any(other.id == peer.id for other in self.others()):
            with reaching_nats(), suppress(TimeoutError):
                return await inbox.next_msg(BEAT_SECONDS)
        raise UnavailableError("the node that was answering has stopped")

    async def _hear(self, message: Msg) -> None:
        peer = msgspec.msgpack.decode(message.data, type=Peer)
        if peer.leaving:
            self._seen.pop(peer.id, None)
        elif peer.id != self.me.id:
            self._seen[peer.id] = (time.monotonic(), peer)

    async def _accept(self, message: Msg) -> None:
        await message.respond(b"")
        handler = self.handlers[message.subject.rpartition(".")[2]]
        task = asyncio.create_task(self._serve(handler(message.data), (message.headers or {})["Answer-To"]))
        self._serving.add(task)
        task.add_done_callback(self._serving.discard)

    async def _serve(self, messages: AsyncGenerator[bytes, None], subject: str) -> None:
        client, last = self._link.client, _END
        try:
            async with aclosing(messages):
                async for message in messages:
                    for start in range(0, max(len(message), 1), PIECE):
                        mark = _MORE if start + PIECE < len(message) else _WHOLE
                        with reaching_nats():
                            await client.request(
                                subject, mark + message[start : start + PIECE], _PIECE_SECONDS
                            )
        except Exception as error:
            if not isinstance(error, UnavailableError):
                log.exception("a request from another node failed")
            last = _FAILED + str(error).encode()
        with suppress(UnavailableError), reaching_nats():
            await client.publish(subject, last)


class _NotTaken(Exception):
    """The peer did not take the call."""
