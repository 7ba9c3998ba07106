"""One of the journal's two files: checksummed entries, written from the start again once all are checkpointed."""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tauwatch_service.store.writer import Writer

# The salt, the position, the length of the commands, and a CRC-32 of those three and the commands.
_START, _CHECK = struct.Struct("<qqI"), struct.Struct("<I")
_HEAD_BYTES = _START.size + _CHECK.size
# A file is a whole number of these long, so that a truncated one shows. Small entries find zeros laid out ahead,
# since a write to new blocks must sync the metadata too.
GROWTH = 256 << 10
# A file that has outgrown this is cut short before it is used again.
BYTES_KEPT = 64 << 20


def is_whole(path: Path) -> bool:
    return path.is_file() and (size := path.stat().st_size) > 0 and not size % GROWTH


class Entry(NamedTuple):
    position: int
    commands: memoryview
    end: int  # in its file


def entries_in(path: Path, salt: int) -> Iterator[Entry]:
    """Every whole entry, old or new. They are found by the salt, so that those after a damaged one show too."""
    data, opening = path.read_bytes(), salt.to_bytes(8, "little")
    view, at = memoryview(data), data.find(opening)
    while 0 <= at <= len(data) - _HEAD_BYTES:
        _, position, length = _START.unpack_from(data, at)
        commands = view[at + _HEAD_BYTES : at + _HEAD_BYTES + length]
        if len(commands) == length and view[at : at + _HEAD_BYTES] == _head(salt, position, commands):
            at += _HEAD_BYTES + length
            yield Entry(position, commands, at)
        else:
            at += 1
        at = data.find(opening, at)


def _head(salt: int, position: int, commands: bytes | memoryview) -> bytes:
    start = _START.pack(salt, position, len(commands))
    return start + _CHECK.pack(zlib.crc32(commands, zlib.crc32(start)))


class JournalFile:
    def __init__(self, path: Path, salt: int, writer: Writer) -> None:
        """Goes on after the newest entry that is there."""
        self._descriptor = os.open(path, os.O_CREAT | os.O_WRONLY | os.O_DSYNC, 0o644)
        self._salt, self._writer = salt, writer
        os.fsync(self._descriptor)  # a kill may have come between an entry's write and its sync
        writer.start(self._descriptor, b"", 0, 0 if is_whole(path) else GROWTH)  # also shows that it works
        writer.finish()
        self._size = path.stat().st_size
        self.newest, self._end = max(((e.position, e.end) for e in entries_in(path, salt)), default=(0, 0))

    def start(self, position: int, commands: bytes) -> None:
        entry = _head(self._salt, position, commands) + commands
        end = self._end + len(entry)
        new_size = end + -end % GROWTH if end > self._size else 0
        self._writer.start(self._descriptor, entry, self._end, new_size)
        self._started = position, end, new_size or self._size

    def finish(self) -> None:
        """The entry is on disk when this returns. After a failure, the next takes its place."""
        self._writer.finish()
        self.newest, self._end, self._size = self._started

    def rewind(self) -> None:
        self._end = 0
        if self._size > BYTES_KEPT:
            self._size = 0  # the next entry sets it

    def close(self) -> None:
        os.close(self._descriptor)
