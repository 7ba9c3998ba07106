"""Writes the journal: an entry for each group of commands that share a sync.

It has files of its own. As a table it would be written to disk four times over, and wait for every
checkpoint. Entries go to one file until all in the other are checkpointed; then the two change places.
"""

import fcntl
import os
import secrets
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

import msgspec

from tauwatch_service.errors import StorageError
from tauwatch_service.store.database import JOURNAL_NAMES, Database, explained, mark, set_mark, sync_folder
from tauwatch_service.store.journal_entries import entries_in, framed, header

# A file grows by so many zeros, or by a quarter. A write to new blocks would have to sync the metadata too.
GROWTH = 256 << 10
# A file that has outgrown this is cut short before it is used again.
BYTES_KEPT = 64 << 20


class JournalFile:
    def __init__(self, path: Path, salt: int, is_new: bool) -> None:
        """Goes on after the newest entry that is there."""
        flags = os.O_CREAT | os.O_WRONLY | os.O_DSYNC | (os.O_TRUNC if is_new else 0)
        self._descriptor, self._salt = os.open(path, flags, 0o644), salt
        os.fsync(self._descriptor)  # a kill may have come between an entry's write and its sync
        if is_new:
            self._grow(0)
        entries = list(entries_in(path.read_bytes(), salt))
        self._size = int.from_bytes(entries[0].commands, "little")  # as the header has it
        self.newest, self._end = max((entry.position, entry.end) for entry in entries)

    def append(self, position: int, commands: bytes) -> None:
        """The entry is on disk when this returns. After a failure, the next takes its place."""
        entry = framed(self._salt, position, commands)
        if (end := self._end + len(entry)) > self._size:
            self._grow(end)
        self._write(entry, self._end)
        self.newest, self._end = position, end

    def rewind(self) -> None:
        self._end = len(header(self._salt, 0))
        if self._size > BYTES_KEPT:
            self._size = GROWTH
            self._write(header(self._salt, GROWTH), 0)
            os.ftruncate(self._descriptor, GROWTH)

    def close(self) -> None:
        os.close(self._descriptor)

    def _grow(self, end: int) -> None:
        """The zeros come first, so that a write that runs out of room never leaves its entry whole."""
        size = end + max(GROWTH, min(end, BYTES_KEPT) // 4)
        self._write(bytes(size - end), end)
        self._write(header(self._salt, size), 0)
        self._size = size

    def _write(self, data: bytes, offset: int) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, memoryview(data)[done:], offset + done)
        if hasattr(fcntl, "F_FULLFSYNC"):  # without this, macOS leaves the data in the disk's cache
            fcntl.fcntl(self._descriptor, fcntl.F_FULLFSYNC)


class Journal:
    def __init__(self, database: Database) -> None:
        self._database, self._folder = database, database.path.parent
        self._files: list[JournalFile] = []  # the one in use first
        self._failed = False
        self.checkpointed = 0  # entries up to this position may be written over

    def open(self) -> None:
        """After recovery. The store has a salt for as long as it needs the files."""
        with self._database.reading() as connection:
            stored = mark(connection, "salt")
        salt = stored or secrets.randbits(62) + 1
        with explained(self._database.path):
            files = [JournalFile(self._folder / name, salt, not stored) for name in JOURNAL_NAMES]
            self._files = sorted(files, key=lambda file: -file.newest)
            sync_folder(self._folder)
        self._database.write_now(set_mark, "salt", salt)

    def append(self, position: int, encoded: list[bytes]) -> None:
        """Returns once the entry is on disk. One that failed must be written over, so its file stays in use."""
        files = self._files
        with explained(self._database.path):
            if files[1].newest <= self.checkpointed < files[0].newest and not self._failed:
                files[1].rewind()
                files.reverse()
            self._failed = True
            files[0].append(position, msgspec.msgpack.encode(list(map(msgspec.Raw, encoded))))
            self._failed = False

    def close(self) -> None:
        """If everything is checkpointed the files go, and the store is its one database file."""
        for file in self._files:
            file.close()
        if not self._files:
            return
        with suppress(StorageError), explained(self._database.path):
            if self._database.write_now(_drop_salt, max(file.newest for file in self._files)):
                for name in JOURNAL_NAMES:
                    (self._folder / name).unlink()


def _drop_salt(connection: Connection, newest: int) -> bool:
    if done := newest <= mark(connection, "checkpointed"):
        set_mark(connection, "salt", 0)
    return done
