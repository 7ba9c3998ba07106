"""Copies what is left of a damaged store into a whole one."""

import errno
import sqlite3
from contextlib import closing
from pathlib import Path
from sqlite3 import Connection, DatabaseError

import msgspec

from tauwatch_service.store import journal_entries
from tauwatch_service.store.checksum import without_checksum
from tauwatch_service.store.database import (
    LOST_LOG,
    create,
    has_lost_commits,
    mark,
    open_to_read,
    pragma,
    set_mark,
)

_DEFINITIONS = "SELECT name, type, sql FROM sqlite_master WHERE name NOT LIKE 'sqlite%'"


def salvage(source: Path, draft: Path) -> list[str]:
    """Returns what was found to be lost."""
    try:
        with closing(open_to_read(source)) as store:
            store.execute("PRAGMA writable_schema = ON")  # lets SQLite read a file that is cut short
            found = store.execute(_DEFINITIONS).fetchall()
            marks = ", ".join(f"('{row[0]}', {row[1]:d})" for row in store.execute("SELECT * FROM marks"))
            script = "".join(f"{sql};" for *_, sql in found) + f"INSERT INTO marks VALUES {marks};"
            create(draft, script, pragma(store, "user_version"))
            losses = [LOST_LOG] if has_lost_commits(source, store) else []
            with closing(sqlite3.connect(draft)) as copy, copy:
                for name, kind, _ in found:
                    if kind == "table" and name not in ("marks", "caches") and not _copy(store, copy, name):
                        losses.append(f"rows of the table {name} cannot be read")
    except DatabaseError:
        create(draft)
        losses = [f"{source.name} cannot be read, so only its journal is left"]
    with closing(sqlite3.connect(draft)) as copy, copy:
        if copy.execute("DELETE FROM chunks WHERE clock NOT IN (SELECT key FROM clocks)").rowcount:
            losses.append("some samples belong to clocks that are lost")
        copy.execute(
            "UPDATE clocks SET samples = (SELECT coalesce(sum(count), 0) FROM chunks WHERE clock = key)"
        )
        entries, faults = journal_entries.found_in(copy, source.parent)
        first = min(entries, default=0) - 1
        done = max(first, mark(copy, "checkpointed"))
        needed = range(done + 1, journal_entries.newest_needed(copy, entries) + 1)
        journal_entries.fold_in(copy, dict.fromkeys(needed, msgspec.msgpack.encode([])) | entries)
        set_mark(copy, "checkpointed", done)
    return losses + faults


def _copy(store: Connection, copy: Connection, table: str) -> bool:
    """Returns whether every row could be read. Rows are sought from both ends, to get round a damaged page."""
    numbers: set[int] = set()
    is_whole = True
    for order in ("ASC", "DESC"):
        try:
            for (number,) in store.execute(f"SELECT rowid FROM {table} NOT INDEXED ORDER BY rowid {order}"):
                numbers.add(number)
        except DatabaseError:
            is_whole = False
    for number in sorted(numbers):
        try:
            row = store.execute(f"SELECT * FROM {table} WHERE rowid = ?", (number,)).fetchone()
            for blob in (cell for cell in row if isinstance(cell, bytes)):
                without_checksum(blob)
            copy.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)
        except DatabaseError as error:
            if getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_FULL:
                raise OSError(errno.ENOSPC, "No space left on device") from error
            is_whole = False
    return is_whole
