"""Routes that take samples."""

import asyncio

import msgspec
import pydantic
from fastapi import APIRouter, Request, Response, WebSocket
from starlette.requests import HTTPConnection

from tauwatch.errors import InputError, TauwatchError
from tauwatch.series.units import Kind, Unit
from tauwatch_service.api.openapi import content, described
from tauwatch_service.api.replies import reply
from tauwatch_service.api.requests import IngestParameters, body_of, node_of, parameters_of
from tauwatch_service.api.sockets import TRY_AGAIN_LATER, until_first_ends
from tauwatch_service.api.uploads import BINARY, FileParameters, Loaded, is_file, load_file
from tauwatch_service.errors import UnavailableError
from tauwatch_service.fleet.commands import Batch
from tauwatch_service.fleet.fleet import Tally
from tauwatch_service.ingest.bodies import BatchReader, JsonBatch, Refusals
from tauwatch_service.node import Node
from tauwatch_service.queries.views import Counts, PartCounts, Problem, Refusal

router = APIRouter(tags=["samples"])

# Frames that a sender may be ahead of their replies before its socket is read no further.
FRAMES_AHEAD = 256


class BinaryParameters(IngestParameters):
    kind: Kind | None = pydantic.Field(None, description="Needed with a binary body.")
    tau0: float | None = None
    time: str | None = pydantic.Field(None, description="Of a binary body's first value.")
    unit: Unit | None = None
    nominal_hz: float | None = None


_FILE = {"text/plain": {"schema": {"type": "string"}}}
_COUNTS = content(Loaded, stored={"accepted": 2, "missing": 1, "skipped": 0, "late": 0})
_BATCH = content(
    JsonBatch,
    one_sample={"tau0": 1, "phase": 1.2e-9},
    evenly_spaced={"tau0": 1, "time": 1766300000, "frequency": [1.1e-12, None, 0.9e-12]},
    each_with_its_time={"time": [1766300000, 1766300001, 1766300002], "phase": [1.2e-9, 1.3e-9, 1.1e-9]},
) | {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BATCHES = content(
    list[JsonBatch],
    two_clocks=[
        {"clock": "cs1", "tau0": 1, "phase": 1.2e-9},
        {"clock": "rb1", "tau0": 1, "frequency": 3e-12},
    ],
)


@router.post(
    "/clocks/{clock}/samples",
    **described(_COUNTS, _BATCH | _FILE, parameters=(FileParameters, BinaryParameters)),
)
async def send_samples(clock: str, request: Request) -> Response:
    """One batch, as JSON or as little-endian float64 values, or a file. The first batch creates the clock."""
    node, body = node_of(request), await body_of(request)
    if is_file(request, body):
        return await load_file(request, body, clock)
    reader = BatchReader(node.settings.max_seconds_ahead)
    if request.headers.get("content-type", "").startswith(BINARY):
        given = parameters_of(BinaryParameters, request)
        if given.kind is None:
            raise InputError("a binary body needs ?kind=phase or ?kind=frequency")
        batch = reader.binary(
            Batch(clock, given.kind, body, None, given.tau0, given.unit, given.nominal_hz), given.time
        )
        notify = given.notify
    else:
        batch, notify = reader.one(clock, body), _notify(request)
    return await answer(node, node.ingest([batch], notify=notify), [], alone=True)


@router.post("/samples", **described(_COUNTS, _BATCHES | _FILE, parameters=(FileParameters,)))
async def send_to_many_clocks(request: Request) -> Response:
    """Batches that each name their clock, or a file. If some are refused the rest are stored, and the 422 has the counts."""
    node, body = node_of(request), await body_of(request)
    if is_file(request, body):
        return await load_file(request, body, None)
    batches, refused = BatchReader(node.settings.max_seconds_ahead).many(body)
    return await answer(node, node.ingest(batches, notify=_notify(request)), refused, alone=False)


async def answer(node: Node, verdict: "asyncio.Future[Tally]", refused: Refusals, *, alone: bool) -> Response:
    """A batch that came `alone`, to its clock's address, is refused with its own status."""
    tally = await verdict
    if alone and tally.refused:
        raise tally.refused[0][1]
    counts = _counts(await node.settle(tally), refused)
    return reply(counts, 422 if isinstance(counts, PartCounts) else 200)


_Pending = tuple["asyncio.Future[Tally]", Refusals] | TauwatchError


@router.websocket("/ingest")
async def ingest(socket: WebSocket) -> None:
    """Each text frame is a batch or a list of them, and gets one reply, in order."""
    node, notify = node_of(socket), _notify(socket)
    await socket.accept()
    pending: asyncio.Queue[_Pending] = asyncio.Queue(FRAMES_AHEAD)
    await until_first_ends(_take_frames(socket, node, notify, pending), _answer_frames(socket, node, pending))


async def _take_frames(
    socket: WebSocket, node: Node, notify: bool, pending: "asyncio.Queue[_Pending]"
) -> None:
    last: asyncio.Future[Tally] | None = None
    stopped = False

    def note(verdict: "asyncio.Future[Tally]") -> None:
        nonlocal stopped
        stopped |= verdict.cancelled() or isinstance(verdict.exception(), UnavailableError)

    while (message := await socket.receive())["type"] == "websocket.receive":
        if last and last.done():
            note(last)  # its callback may be yet to run
        if stopped:  # a frame taken after one that must be sent again would make that one late
            continue
        try:
            if message.get("text") is None:
                raise InputError("frames must be text, each a JSON batch or a list of them")
            batches, refused = BatchReader(node.settings.max_seconds_ahead).many(message["text"].encode())
            last = node.ingest(batches, notify=notify)
            last.add_done_callback(note)
            await pending.put((last, refused))
        except TauwatchError as error:
            stopped |= isinstance(error, UnavailableError)
            await pending.put(error)


async def _answer_frames(socket: WebSocket, node: Node, pending: "asyncio.Queue[_Pending]") -> None:
    while True:
        frame = await pending.get()
        try:
            if isinstance(frame, TauwatchError):
                raise frame
            await socket.send_text(
                msgspec.json.encode(_counts(await node.settle(await frame[0]), frame[1])).decode()
            )
        except TauwatchError as error:
            await socket.send_text(msgspec.json.encode(Problem(str(error))).decode())
            if isinstance(error, UnavailableError):
                return await socket.close(TRY_AGAIN_LATER)


def _counts(tally: Tally, refused: Refusals) -> Counts:
    counts = (tally.accepted, tally.missing, tally.skipped, tally.late)
    if not (refused or tally.refused):
        return Counts(*counts)
    errors = [Refusal(clock, str(error)) for clock, error in (*refused, *tally.refused)]
    detail = (
        errors[0].detail
        if len(errors) == 1
        else f"{len(errors)} batches were refused, the first because {errors[0].detail}"
    )
    return PartCounts(*counts, detail, errors)


def _notify(connection: HTTPConnection) -> bool:
    return not connection.scope["query_string"] or parameters_of(IngestParameters, connection).notify
