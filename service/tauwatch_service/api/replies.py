"""JSON replies, and the status that each error gets."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping

import msgspec
import numpy as np
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from tauwatch.errors import ConflictError, InputError, TauwatchError, TooLargeError
from tauwatch_service.errors import NotFoundError, UnavailableError
from tauwatch_service.queries.views import Problem
from tauwatch_service.settings import first_problem

# Numbers written in one turn of the event loop. On a thread they would hold the interpreter lock all the same,
# and take it from ingest at every chance.
BLOCK = 5000
# While the numbers of replies that are still being read take more memory than this, only small ones start.
REPLY_BYTES, SMALL_REPLY = 512 << 20, 1 << 20

_STATUSES = (
    (NotFoundError, 404),
    (ConflictError, 409),
    (TooLargeError, 413),
    (InputError, 422),
    (UnavailableError, 503),
)
_encode = msgspec.json.Encoder().encode


class _JsonReply(Response):
    def __init__(self, body: bytes, status: int) -> None:
        """Starlette's own would add a twentieth to the cost of storing a sample."""
        self.body, self.status_code, self.background = body, status, None
        self.raw_headers = [(b"content-length", b"%d" % len(body)), (b"content-type", b"application/json")]


def reply(body: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    response = _JsonReply(_encode(body), status)
    if headers:
        response.headers.update(headers)
    return response


class LongReply(StreamingResponse):
    """Written a block at a time, after the query's turn, so that a slow reader holds up no other query."""

    def __init__(self, pieces: AsyncIterator[bytes], arrays: Iterable[object], media_type: str) -> None:
        super().__init__(pieces, media_type=media_type)
        self._bytes = sum(array.nbytes for array in arrays if isinstance(array, np.ndarray))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        state = scope["app"].state
        if self._bytes > SMALL_REPLY and state.reply_bytes > REPLY_BYTES:
            raise UnavailableError("the service is busy with other large downloads; ask again")
        state.reply_bytes += self._bytes
        try:
            await super().__call__(scope, receive, send)
        finally:
            state.reply_bytes -= self._bytes


def long_reply(fields: Mapping[str, object]) -> Response:
    """A JSON object that holds arrays."""
    return LongReply(_pieces(fields), fields.values(), "application/json")


async def _pieces(fields: Mapping[str, object]) -> AsyncIterator[bytes]:
    held = b"{"
    for place, (name, value) in enumerate(fields.items()):
        held += b"," * bool(place) + _encode(name) + b":"
        if not isinstance(value, np.ndarray):
            held += _encode(value)
            continue
        held += b"["
        rows = max(BLOCK // max(value[:1].size, 1), 1)
        for start in range(0, len(value), rows):
            if start:
                yield held
                await asyncio.sleep(0)
                held = b","
            held += _encode(value[start : start + rows].tolist())[1:-1]
        held += b"]"
    yield held + b"}"


def refusal(error: TauwatchError | MemoryError) -> Response:
    if isinstance(error, MemoryError):
        error = UnavailableError(
            "the service is short of memory; ask for less at once, or lower max_memory_bytes"
        )
    status = next(status for kind, status in _STATUSES if isinstance(error, kind))
    return reply(Problem(str(error)), status, {"Retry-After": "1"} if status == 503 else None)


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(MemoryError)
    @app.exception_handler(TauwatchError)
    async def own(_: Request, error: TauwatchError) -> Response:
        return refusal(error)

    @app.exception_handler(RequestValidationError)
    async def parameter(_: Request, error: RequestValidationError) -> Response:
        return refusal(InputError(f"parameter {first_problem(error.errors())}"))

    @app.exception_handler(HTTPException)
    async def route(request: Request, error: HTTPException) -> Response:
        problem = Problem(f"{request.method} {request.scope['path']!r:.200}: {error.detail.lower()}")
        return reply(problem, error.status_code, error.headers)
