"""A clock's checkpoint: its record and its cache, and its new samples as chunks."""

import logging
from functools import partial
from sqlite3 import Connection

import msgspec

from tauwatch import saving
from tauwatch.saving import CACHE_VERSION, ClockRecord
from tauwatch.series.tail import Tail, Unstored
from tauwatch_service.fleet.stored_clock import StoredClock
from tauwatch_service.store import chunks
from tauwatch_service.store.archive import Archive
from tauwatch_service.store.checksum import CorruptionError, with_checksum, without_checksum

log = logging.getLogger(__name__)


class Checkpoint(msgspec.Struct):
    """A clock but for its samples and events. It is a copy, which can be stored while the clock goes on."""

    created_at_sequence: int
    record: bytes
    cache: bytes = b""
    cache_version: int = 0

    @classmethod
    def of(cls, clock: StoredClock) -> "Checkpoint":
        record = msgspec.msgpack.encode(saving.record_of(clock))
        return cls(clock.created_at_sequence, record, saving.cache_of(clock), CACHE_VERSION)


def write(connection: Connection, clock: str, position: int, saved: Checkpoint) -> int:
    """Returns the clock's key."""
    connection.execute(
        "INSERT INTO clocks (id, last_position, created_at_sequence, record) VALUES (?, ?, ?, ?) "
        "ON CONFLICT (id) DO UPDATE SET last_position = excluded.last_position, record = excluded.record",
        (clock, position, saved.created_at_sequence, with_checksum(saved.record)),
    )
    key: int = connection.execute("SELECT key FROM clocks WHERE id = ?", (clock,)).fetchone()[0]
    write_cache(connection, key, saved)
    return key


def write_cache(connection: Connection, key: int, saved: Checkpoint) -> None:
    cache = key, saved.cache_version, with_checksum(saved.cache)
    connection.execute("INSERT OR REPLACE INTO caches VALUES (?, ?, ?)", cache)


def write_all(
    connection: Connection, position: int, clocks: list[tuple[StoredClock, Checkpoint, Unstored]]
) -> list[int]:
    """Of each clock, it reads only what never changes."""
    keys = [write(connection, clock.id, position, saved) for clock, saved, _ in clocks]
    for key, (clock, _, unstored) in zip(keys, clocks, strict=True):
        chunks.append(connection, key, chunks.chunks_of(clock.settings.tau0, unstored.read()))
    return keys


def restore(connection: Connection, key: int, tail: Tail) -> StoredClock:
    """The clock as it was at its last checkpoint."""
    name, position, created, stored, blob, cached = connection.execute(
        "SELECT id, last_position, created_at_sequence, samples, record, data FROM clocks "
        "LEFT JOIN caches ON clock = key AND version = ? WHERE key = ?",
        (CACHE_VERSION, key),
    ).fetchone()
    record, cache = msgspec.msgpack.decode(without_checksum(blob), type=ClockRecord), None
    try:
        cache = cached and without_checksum(cached)
    except CorruptionError:
        log.warning("the cache of clock %r is damaged, so the clock is rebuilt from its samples", name)
    clock = StoredClock(name, record.settings, tail, created)
    archive = Archive(key, record.settings.tau0, record.settings.irregular)
    saving.restore(clock, record, cache, partial(archive.newest, connection))
    clock.key, clock.last_position, clock.stored, clock.row["changed"] = key, position, stored, not cache
    return clock
