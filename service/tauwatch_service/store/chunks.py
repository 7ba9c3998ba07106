"""Stored samples: runs of one clock's present samples, bit for bit as they were sent."""

import math
import zlib
from collections.abc import Iterator
from itertools import groupby
from sqlite3 import Connection
from typing import NamedTuple

import msgspec
import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.series.samples import Samples, join
from tauwatch_service.store.checksum import corruption, seal, unseal

MOST_SAMPLES = 65536


class _Chunk(msgspec.Struct, array_like=True):
    tau0: float
    # The next two are empty if they would hold only zeros.
    skips: bytes  # missing slots before each sample
    offsets: bytes  # each time's bits less those of its place on the grid, as differences
    values: bytes


class Heading(NamedTuple):
    """What is known of a chunk without reading it."""

    row: int
    first_slot: int
    last_slot: int
    first_time: float
    last_time: float
    samples: int


class Row(NamedTuple):
    """A chunk as it is stored."""

    first_slot: int
    last_slot: int
    first_time: float
    last_time: float
    samples: int
    data: bytes


def write(connection: Connection, key: int, tau0: float, parts: list[Samples]) -> None:
    """Short parts share a chunk; a long one is not copied to join them."""
    for long, group in groupby(parts, lambda part: 4 * part.size >= MOST_SAMPLES):
        for samples in group if long else [join(list(group))]:
            insert(connection, key, rows_of(tau0, samples))


def insert(connection: Connection, key: int, rows: list[Row]) -> None:
    connection.executemany("INSERT INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?)", [(key, *row) for row in rows])
    connection.execute(
        "UPDATE clocks SET samples = samples + ? WHERE key = ?", (sum(row.samples for row in rows), key)
    )


def rows_of(tau0: float, samples: Samples) -> list[Row]:
    return [
        _row(tau0, samples.part(start, start + MOST_SAMPLES))
        for start in range(0, samples.size, MOST_SAMPLES)
    ]


def _row(tau0: float, samples: Samples) -> Row:
    slots, times, values = samples
    first, last = int(slots[0]), int(slots[-1])
    skips = b"" if last - first < len(slots) else _pack(np.diff(slots, prepend=first - 1) - 1)
    offsets = times.view(np.int64) - _grid(slots, times[0], tau0)
    packed = _pack(np.diff(offsets, prepend=0)) if offsets.any() else b""
    chunk = (tau0, skips, packed, np.ascontiguousarray(values, "<f8").data)
    return Row(
        first, last, float(times[0]), float(times[-1]), len(slots), seal(msgspec.msgpack.encode(chunk))
    )


def headings(
    connection: Connection,
    key: int | None,
    first_slot: int = 0,
    start: float = -math.inf,
    end: float = math.inf,
) -> Iterator[Heading]:
    """Of the chunks that reach this slot and overlap these times, newest first."""
    rows = connection.execute(
        "SELECT rowid, first_slot, last_slot, first_time, last_time, count FROM chunks "
        "WHERE clock = ? AND last_slot >= ? AND first_time <= ? ORDER BY last_slot DESC",
        (key, first_slot, end),
    )
    try:
        for heading in map(Heading._make, rows):
            if heading.last_time < start:
                break
            yield heading
    finally:
        rows.close()


def read(connection: Connection, heading: Heading) -> Samples:
    """The heading comes from the index and has no checksum, so it is checked against the table's copy."""
    query = "SELECT first_slot, last_slot, first_time, last_time, count, data FROM chunks WHERE rowid = ?"
    row = connection.execute(query, (heading.row,)).fetchone()
    if row is None or row[:-1] != heading[1:]:
        raise corruption("a chunk does not match its index")
    return samples_of(Row._make(row))


def samples_of(row: Row) -> Samples:
    chunk = msgspec.msgpack.decode(unseal(row.data), type=_Chunk)
    slots = row.first_slot + np.arange(row.samples) + _running_total(chunk.skips)
    bits = _grid(slots, row.first_time, chunk.tau0) + _running_total(chunk.offsets)
    return Samples(slots, bits.view(np.float64), np.frombuffer(chunk.values, "<f8"))


def _grid(slots: Integers, first_time: float, tau0: float) -> Integers:
    times: Floats = first_time + tau0 * (slots - slots[0])
    return times.view(np.int64)


def _pack(numbers: Integers) -> bytes:
    """The bytes regrouped by significance, which zlib then shrinks well."""
    return zlib.compress(numbers.astype("<i8").view(np.uint8).reshape(-1, 8).T.tobytes(), 1)


def _running_total(packed: bytes) -> Integers | int:
    if not packed:
        return 0
    planes = np.frombuffer(zlib.decompress(packed), np.uint8).reshape(8, -1)
    return np.cumsum(np.frombuffer(planes.T.tobytes(), "<i8"))
