"""A checksum on every blob. SQLite checks its own structure, but not the bytes that it holds."""

import sqlite3
import zlib


def seal(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4, "little")


def unseal(blob: object) -> bytes:
    """Takes anything, as damage can change a column's type."""
    if isinstance(blob, bytes):
        data = blob[:-4]
        if zlib.crc32(data).to_bytes(4, "little") == blob[-4:]:
            return data
    raise corruption("a checksum does not match")


def corruption(cause: str) -> sqlite3.DatabaseError:
    """Damage in the form in which SQLite reports its own, for code that does not know the file's path."""
    error = sqlite3.DatabaseError(cause)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error
