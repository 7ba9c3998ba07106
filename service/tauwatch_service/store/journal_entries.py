"""The journal as it lies on the disk: checksummed entries in two files, or in a table."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from tauwatch_service.store.checksum import CorruptionError, with_checksum, without_checksum
from tauwatch_service.store.database import JOURNAL_NAMES, mark, pragma, set_mark

Entries = dict[int, bytes | memoryview]

# The salt, the position, the length of the commands, and a CRC-32 of those three and the commands.
_START, _CHECK = struct.Struct("<qqI"), struct.Struct("<I")
_HEAD_BYTES = _START.size + _CHECK.size
# A file of format 1 does not state its length, but is a whole number of these long.
_FORMAT_1_STEP = 256 << 10


class JournalEntry(NamedTuple):
    position: int
    commands: memoryview
    end: int  # in its file


def framed(salt: int, position: int, commands: bytes) -> bytes:
    return _head(salt, position, commands) + commands


def header(salt: int, size: int) -> bytes:
    """A file opens with its length, as an entry at position 0, so that one that was cut short shows."""
    return framed(salt, 0, size.to_bytes(8, "little"))


def _head(salt: int, position: int, commands: bytes | memoryview) -> bytes:
    start = _START.pack(salt, position, len(commands))
    return start + _CHECK.pack(zlib.crc32(commands, zlib.crc32(start)))


def entries_in(data: bytes, salt: int) -> Iterator[JournalEntry]:
    """Every whole entry, old or new. They are found by the salt, so that those after a damaged one show too."""
    opening = salt.to_bytes(8, "little", signed=True)
    view, at = memoryview(data), data.find(opening) if salt else -1
    while 0 <= at <= len(data) - _HEAD_BYTES:
        _, position, length = _START.unpack_from(data, at)
        commands = view[at + _HEAD_BYTES : at + _HEAD_BYTES + length]
        if len(commands) == length and view[at : at + _HEAD_BYTES] == _head(salt, position, commands):
            at += _HEAD_BYTES + length
            yield JournalEntry(position, commands, at)
        else:
            at += 1
        at = data.find(opening, at)


def found_in(connection: Connection, folder: Path) -> tuple[Entries, list[str]]:
    """The whole entries after the last checkpoint, and each sign that there were more."""
    done, salt = mark(connection, "checkpointed"), mark(connection, "salt")
    found: Entries = {row[0]: without_checksum(row[1]) for row in connection.execute("SELECT * FROM journal")}
    folded, faults = max(found, default=done), []
    for path in (folder / name for name in JOURNAL_NAMES):
        data = path.read_bytes() if path.exists() else b""
        own_salt = salt or int.from_bytes(data[:8], "little", signed=True)
        own = {entry.position: entry.commands for entry in entries_in(data, own_salt)}
        if salt and not _is_whole(data, own, done, pragma(connection, "user_version")):
            faults.append(f"its journal file {path.name} is missing or cut short")
        if not salt and max(own, default=0) > folded:
            faults.append(f"it is older than its journal file {path.name}; its write-ahead log may be lost")
        found |= {position: commands for position, commands in own.items() if position > done}
    if holes := sorted(set(range(done + 1, newest_needed(connection, found) + 1)) - found.keys()):
        more = f", and {len(holes) - 1:,} more" if holes[1:] else ""
        faults.append(f"journal entry {holes[0]} is missing{more}")
    return found, faults


def _is_whole(data: bytes, own: dict[int, memoryview], done: int, version: int) -> bool:
    if version > 1:
        return 0 in own and len(data) >= int.from_bytes(own[0], "little")
    last = data.rfind(data[:8], 0, len(data) - _HEAD_BYTES) if own else 0
    _, position, length = _START.unpack_from(data.ljust(_HEAD_BYTES), last)
    return bool(data) and not len(data) % _FORMAT_1_STEP and (position <= done or last + length < len(data))


def newest_needed(connection: Connection, entries: Entries) -> int:
    """The journal must run unbroken to whatever a clock or an event includes."""
    column = "last_position" if pragma(connection, "user_version") > 1 else "through"
    (included,) = connection.execute(f"SELECT max({column}) FROM clocks").fetchone()
    return max(included or 0, mark(connection, "recorded"), *entries)


def held(connection: Connection, folder: Path) -> Entries:
    entries, faults = found_in(connection, folder)
    if faults:
        raise CorruptionError(faults[0])
    return entries


def fold_in(connection: Connection, entries: Entries) -> None:
    """Make the database whole without the files."""
    rows = ((position, with_checksum(bytes(commands))) for position, commands in entries.items())
    connection.executemany("INSERT OR REPLACE INTO journal VALUES (?, ?)", rows)
    set_mark(connection, "salt", 0)


def trim(connection: Connection, position: int, sequence: int) -> None:
    """Forget what every clock's checkpoint includes."""
    connection.execute("DELETE FROM journal WHERE position <= ?", (position,))
    set_mark(connection, "checkpointed", position)
    set_mark(connection, "sequence", sequence)
