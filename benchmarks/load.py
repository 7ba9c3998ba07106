"""A load generator cheap enough to share the processor: requests built beforehand, on plain sockets."""

import asyncio
import random
import re
import time
from dataclasses import dataclass, field

import msgspec
import numpy as np
import uvloop
from serving import HOST

LEVEL = 1e-12  # of the white frequency noise
FULL = 18_000  # samples that fill the longest default window and the ring around it
LONGEST_BATCH = 1_000_000
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
_RANDOM = np.random.default_rng(1)


def noise(shape):
    return _RANDOM.normal(0, LEVEL, shape)


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode()


def post(path, body, media="application/json"):
    lines = f"POST /api/v1{path} HTTP/1.1", f"Host: {HOST}", f"Content-Type: {media}"
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""]).encode() + body


def json_batch(clock, **batch):
    return post(f"/clocks/{clock}/samples", msgspec.json.encode({"tau0": 1} | batch))


def binary_batch(clock, length, kind="frequency"):
    path = f"/clocks/{clock}/samples?kind={kind}&tau0=1"
    return post(path, noise(length).astype("<f8").tobytes(), "application/octet-stream")


class Sample(msgspec.Struct, omit_defaults=True, gc=False):
    clock: str
    frequency: float
    tau0: float
    time: float | None = None


def one_each(clocks, when=None):
    """The JSON list with a new sample for each clock."""
    values = noise(len(clocks)).tolist()
    return msgspec.json.encode([Sample(clock, y, 1, when) for clock, y in zip(clocks, values, strict=True)])


def row_of(clocks):
    return post("/samples", msgspec.json.encode({"clocks": clocks, "phase": noise(len(clocks)).tolist()}))


def json_pools(size, prefix="json"):
    """Batches of 1,000 for 8 connections, each with a clock of its own."""
    return [
        [json_batch(f"{prefix}{c}", frequency=y) for y in noise((size(100), 1000)).tolist()] for c in range(8)
    ]


def binary_pools(size, prefix="binary"):
    """The same with batches of 50,000, for 4."""
    return [[binary_batch(f"{prefix}{c}", 50_000) for _ in range(size(20))] for c in range(4)]


def names(count):
    return [f"clock{number}" for number in range(count)]


class Connection:
    def __init__(self, port):
        self._port, self._writer = port, None

    async def ask(self, request):
        """The reply's status and body."""
        if self._writer is None or self._reader.at_eof():  # servers close a connection left idle
            self.close()
            self._reader, self._writer = await asyncio.open_connection(HOST, self._port, limit=1 << 20)
        self._writer.write(request)
        head = await self._reader.readuntil(b"\r\n\r\n")
        length = _LENGTH.search(head)
        return int(head[9:12]), await (self._reader.readexactly(int(length[1])) if length else self._chunks())

    async def _chunks(self):
        body, size = b"", 1
        while size:
            size = int(await self._reader.readline(), 16)
            body += (await self._reader.readexactly(size + 2))[:-2]
        return body

    async def store(self, request):
        """The number of samples accepted. Any refusal spoils a measurement."""
        status, body = await self.ask(request)
        if status != 200:
            raise RuntimeError(f"samples were refused with {status}: {body[:300].decode()}")
        return msgspec.json.decode(body)["accepted"]

    def close(self):
        if self._writer:
            self._writer.close()


@dataclass
class Outcome:
    accepted: int = 0
    seconds: float = 0.0
    waits: list[float] = field(default_factory=list)  # seconds from each request to its reply

    @property
    def rate(self):
        return self.accepted / self.seconds


def send(server, streams):
    """Each stream of requests gets a connection, which waits for one reply before it sends the next."""
    outcome = Outcome()

    async def follow(stream):
        connection = Connection(server.port)
        for request in stream:
            sent = time.perf_counter()
            accepted = await connection.store(request)
            outcome.waits.append(time.perf_counter() - sent)
            outcome.accepted += accepted
        connection.close()

    async def follow_all():
        began = time.perf_counter()
        await asyncio.gather(*map(follow, streams))
        outcome.seconds = time.perf_counter() - began

    uvloop.run(follow_all())
    return outcome


def drawn(pool, seconds):
    """At random, since requests in rotation would make a periodic clock."""
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        yield random.choice(pool)


def saturate(server, pools, seconds):
    return send(server, [drawn(pool, seconds) for pool in pools])


def fill(server, clocks, length=FULL, kind="frequency"):
    """Give each clock so many more samples."""
    pieces = [min(LONGEST_BATCH, length - done) for done in range(0, length, LONGEST_BATCH)]
    shares = clocks[::2], clocks[1::2]
    return send(server, [(binary_batch(c, n, kind) for c in share for n in pieces) for share in shares])
