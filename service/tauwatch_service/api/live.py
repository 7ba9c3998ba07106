"""The websocket on which events and curves are pushed."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from fastapi import APIRouter, WebSocket

from tauwatch_service.api.requests import Parameters, node_of, parameters_of
from tauwatch_service.api.sockets import TRY_AGAIN_LATER, until_first_ends
from tauwatch_service.api.subscription import Subscription
from tauwatch_service.errors import UnavailableError

router = APIRouter()

# Seconds that a subscriber may leave one message unread before it is dropped.
SEND_SECONDS = 10.0


class LiveParameters(Parameters):
    clock: str | None = None  # it may be repeated; without it, every clock
    stability: bool = True  # false gives events alone


def wishes_of(socket: WebSocket) -> tuple[frozenset[str], bool]:
    """The clocks that a subscriber names, and whether it wants their curves."""
    return frozenset(socket.query_params.getlist("clock")), parameters_of(LiveParameters, socket).stability


@router.websocket("/live")
async def live(socket: WebSocket) -> None:
    with Subscription(node_of(socket), *wishes_of(socket)) as subscription:
        await socket.accept()
        await push_until_closed(socket, subscription.messages())


async def push_until_closed(socket: WebSocket, messages: AsyncGenerator[bytes, None]) -> None:
    await until_first_ends(_push(socket, messages), _wait_for_close(socket))


async def _push(socket: WebSocket, messages: AsyncGenerator[bytes, None]) -> None:
    try:
        async with aclosing(messages):
            async for message in messages:
                async with asyncio.timeout(SEND_SECONDS):
                    await socket.send_text(message.decode())
    except (TimeoutError, UnavailableError) as error:
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await socket.close(TRY_AGAIN_LATER, (str(error) or "messages were not being read")[:120])


async def _wait_for_close(socket: WebSocket) -> None:
    while (await socket.receive())["type"] == "websocket.receive":
        pass
