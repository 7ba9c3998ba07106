"""Removes a clock's old chunks and events, and free pages, in steps that are each a short transaction."""

from itertools import takewhile
from sqlite3 import Connection
from typing import NamedTuple

import msgspec

from tauwatch_service.store.checksum import unseal
from tauwatch_service.store.database import pragma

# One step handles a few megabytes at most, so that an event never waits long behind it.
STEP_ROWS, STEP_SAMPLES, STEP_PAGES = 256, 500_000, 128
# Free pages are reused, so they are given back only from this share of the file, or this many (64 MiB).
SPARE_SHARE, SPARE_PAGES = 0.05, 4096

_OLD_EVENTS = (
    "SELECT revision FROM events WHERE clock = (SELECT id FROM clocks WHERE key = :key) "
    "AND detected < :time AND ended < :time LIMIT :rows"
)


class Horizon(NamedTuple):
    """An event may go if it ended before `time`; a chunk if it ends before both `time` and `slot`."""

    key: int
    time: float
    slot: int


class Removed(NamedTuple):
    samples: int
    events: int


class _SnapshotEnd(msgspec.Struct):
    slot: int


def with_work(connection: Connection, horizon: Horizon) -> Horizon | None:
    """The horizon, drawn back to spare the chunks that recovery replays; None if nothing lies behind it.

    A later snapshot only ends later, so this need not hold up the writer.
    """
    if not (_old_chunks(connection, horizon, 1) or _old_events(connection, horizon, 1)):
        return None
    row = connection.execute("SELECT data FROM snapshots WHERE clock = ?", (horizon.key,)).fetchone()
    replayed_from = msgspec.msgpack.decode(unseal(row[0]), type=_SnapshotEnd).slot + 1 if row else 0
    return horizon._replace(slot=min(horizon.slot, replayed_from))


def remove_some(connection: Connection, horizon: Horizon) -> Removed:
    """Oldest first, so that what stays has no hole."""
    samples = 0
    for row, count in _old_chunks(connection, horizon, STEP_ROWS):
        connection.execute("DELETE FROM chunks WHERE rowid = ?", (row,))
        if (samples := samples + count) >= STEP_SAMPLES:
            break
    if samples:
        connection.execute("UPDATE clocks SET samples = samples - ? WHERE key = ?", (samples, horizon.key))
    events = _old_events(connection, horizon, STEP_ROWS)
    connection.executemany("DELETE FROM events WHERE revision = ?", events)
    return Removed(samples, len(events))


def spare_pages(connection: Connection) -> int:
    """The free pages, or 0 if they are too few to be worth giving back."""
    free = pragma(connection, "freelist_count")
    return free if free >= min(SPARE_SHARE * pragma(connection, "page_count"), SPARE_PAGES) else 0


def release_some(connection: Connection) -> None:
    """A page a statement: Python may not run one that yields no columns to its end."""
    for _ in range(min(STEP_PAGES, pragma(connection, "freelist_count"))):
        connection.execute("PRAGMA incremental_vacuum(1)").close()


def _old_chunks(connection: Connection, horizon: Horizon, most: int) -> list[tuple[int, int]]:
    rows = connection.execute(
        "SELECT rowid, count, last_time < ? FROM chunks WHERE clock = ? AND last_slot < ? ORDER BY last_slot LIMIT ?",
        (horizon.time, horizon.key, horizon.slot, most),
    ).fetchall()
    return [(row, count) for row, count, _ in takewhile(lambda found: found[2], rows)]


def _old_events(connection: Connection, horizon: Horizon, most: int) -> list[tuple[int]]:
    return connection.execute(_OLD_EVENTS, horizon._asdict() | {"rows": most}).fetchall()
