"""The journal: an entry for each group of commands that shared a sync.

It has files and a writer of its own. As a table it would be written to disk four times over, and wait for
every checkpoint. Entries go to one file until all in the other are checkpointed; then the two change places.
"""

import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

import msgspec

from tauwatch_service.errors import StorageError
from tauwatch_service.fleet.commands import Command
from tauwatch_service.store.checksum import corruption, seal, unseal
from tauwatch_service.store.database import JOURNAL_NAMES, Database, explained, mark, set_mark, sync_folder
from tauwatch_service.store.journal_file import JournalFile, entries_in, is_whole
from tauwatch_service.store.writer import Writer

Entries = dict[int, bytes | memoryview]

_decode = msgspec.msgpack.Decoder(list[Command]).decode


class Journal:
    def __init__(self, database: Database) -> None:
        self._database, self._folder = database, database.path.parent
        self.writer = Writer()
        self._files: list[JournalFile] = []  # the one in use first
        self._failed = False
        self.checkpointed = 0  # entries up to this position may be written over

    def open(self) -> None:
        """After recovery. The store has a salt for as long as it needs the files."""
        with self._database.reading() as connection:
            stored = mark(connection, "salt")
        salt = stored or secrets.randbits(62) + 1
        with explained(self._database.path):
            files = [JournalFile(self._folder / name, salt, self.writer) for name in JOURNAL_NAMES]
            self._files = sorted(files, key=lambda file: -file.newest)
            sync_folder(self._folder)
        if not stored:
            self._database.write_now(set_mark, "salt", salt)

    def start(self, position: int, encoded: list[bytes]) -> None:
        """An entry that was reported as failed must be written over, so its file stays in use."""
        files = self._files
        if files[1].newest <= self.checkpointed < files[0].newest and not self._failed:
            files[1].rewind()
            files.reverse()
        files[0].start(position, msgspec.msgpack.encode(list(map(msgspec.Raw, encoded))))

    def finish(self) -> None:
        """Returns once the entry is on disk."""
        try:
            self._files[0].finish()
            self._failed = False
        except OSError:
            self._failed = True
            with explained(self._database.path):
                raise

    def close(self) -> None:
        """If everything is checkpointed the files go, and the store is its one database file."""
        self.writer.close()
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


def held(connection: Connection, folder: Path) -> Entries:
    """The entries after the last checkpoint. They must run unbroken to whatever a clock or an event includes."""
    last, salt = mark(connection, "checkpointed"), mark(connection, "salt")
    found: Entries = {
        position: unseal(blob) for position, blob in connection.execute("SELECT * FROM journal")
    }
    for name in JOURNAL_NAMES if salt else ():
        if not is_whole(folder / name):
            raise corruption(f"its journal file {name} is missing or cut short")
        found |= {e.position: e.commands for e in entries_in(folder / name, salt) if e.position > last}
    for position in sorted(found):
        if position != (last := last + 1):
            raise corruption(f"journal entry {last} is missing")
    ahead = connection.execute("SELECT 1 FROM clocks WHERE through > ?", (last,)).fetchone()
    if ahead or mark(connection, "recorded") > last:
        raise corruption(f"journal entry {last + 1} is missing")
    return found


def in_order(entries: Entries) -> Iterator[tuple[int, list[Command]]]:
    return ((position, _decode(entries[position])) for position in sorted(entries))


def fold_in(connection: Connection, entries: Entries) -> None:
    """Make a copy of the database whole without the files."""
    rows = ((position, seal(bytes(commands))) for position, commands in entries.items())
    connection.executemany("INSERT OR REPLACE INTO journal VALUES (?, ?)", rows)
    set_mark(connection, "salt", 0)


def trim(connection: Connection, position: int, sequence: int) -> None:
    """Forget what every clock's checkpoint includes."""
    connection.execute("DELETE FROM journal WHERE position <= ?", (position,))
    set_mark(connection, "checkpointed", position)
    set_mark(connection, "sequence", sequence)
