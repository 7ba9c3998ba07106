"""`/live` in a cluster: a subscription on one node of each shard, relayed to the one socket."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

import msgspec
from fastapi import WebSocket
from starlette.types import Receive, Scope, Send

from tauwatch.errors import InputError
from tauwatch_service.api.live import push_until_closed, wishes_of
from tauwatch_service.api.replies import refusal
from tauwatch_service.api.subscription import Subscription
from tauwatch_service.cluster.member import Member
from tauwatch_service.cluster.partitions import partition_of
from tauwatch_service.errors import UnavailableError

# An empty message goes this often, so that a subscription ends soon after its subscriber has.
_PROBE_SECONDS = 5.0


async def subscribe(member: Member, scope: Scope, receive: Receive, send: Send) -> None:
    """The socket closes if a shard stops answering, so its events are never missed in silence."""
    socket, total = WebSocket(scope, receive, send), member.shard.total
    try:
        clocks, curves = wishes_of(socket)
    except InputError as error:
        return await refusal(error)(scope, receive, send)
    asked = msgspec.msgpack.encode((clocks, curves))
    shards = {partition_of(clock) % total for clock in clocks} or range(total)
    sources = [member.ask(shard, "live", asked) for shard in shards]
    try:
        for source in sources:
            await anext(source)  # it is subscribed
    except UnavailableError as error:
        await refusal(error)(scope, receive, send)
    else:
        await socket.accept()
        await push_until_closed(socket, _interleaved(sources))
    finally:
        for source in sources:
            with suppress(RuntimeError):  # it is being read, by a task that has been cancelled
                await source.aclose()


async def tell(member: Member, asked: bytes) -> AsyncGenerator[bytes, None]:
    clocks, curves = msgspec.msgpack.decode(asked)
    with Subscription(member, frozenset(clocks), curves) as subscription:
        async with aclosing(_interleaved([_probes(), subscription.messages()], keep_empty=True)) as messages:
            async for message in messages:
                yield message


async def _probes() -> AsyncGenerator[bytes, None]:
    while True:
        yield b""
        await asyncio.sleep(_PROBE_SECONDS)


async def _interleaved(
    sources: list[AsyncGenerator[bytes, None]], *, keep_empty: bool = False
) -> AsyncGenerator[bytes, None]:
    """Each source is read only as fast as its messages are taken."""
    pending = {asyncio.ensure_future(anext(source)): source for source in sources}
    try:
        while True:
            done, _ = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
            for task in [task for task in pending if task in done]:
                source = pending.pop(task)
                if task.result() or keep_empty:
                    yield task.result()
                pending[asyncio.ensure_future(anext(source))] = source
    finally:
        for task in pending:
            task.cancel()
        await asyncio.gather(*pending, return_exceptions=True)
