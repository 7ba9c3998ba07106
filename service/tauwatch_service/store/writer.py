"""Writes to a file on a thread that never takes the interpreter lock.

A Python thread must get the lock from a busy event loop before a write and again after it. The two then
take turns, and the loop stands idle through every sync.
"""

import ctypes
import fcntl
import os
import select
import signal
import struct
import sys
import threading

import numpy as np
from numba import types
from numpy.typing import NDArray

from tauwatch.arrays import Integers
from tauwatch.kernel import array_at, c_function, inlined, kernel

_pack_order = struct.Struct("5q").pack
# Without this, macOS leaves the data in the disk's cache.
_FULL_SYNC: int = getattr(fcntl, "F_FULLFSYNC", 0)

_INT, _LONG = types.intc, types.int64  # the second for pointers too
_read = c_function("read", _LONG(_INT, _LONG, _LONG))
_write = c_function("write", _LONG(_INT, _LONG, _LONG))
_pwrite = c_function("pwrite", _LONG(_INT, _LONG, _LONG, _LONG))
_ftruncate = c_function("ftruncate", _INT(_INT, _LONG))
_fcntl = c_function("fcntl", _INT(_INT, _INT))
_errno_address = c_function("__error" if sys.platform == "darwin" else "__errno_location", _LONG())


class Writer:
    """One write at a time: `start`, then `finish`. `fileno` turns readable once the write has ended."""

    def __init__(self) -> None:
        (orders, self._orders), (self._results, results) = os.pipe(), os.pipe()
        self._data: ctypes.c_char_p | None = None  # kept alive for the thread
        self._done = memoryview(bytearray(1))  # quicker to ask than the pipe
        self._poll = select.poll()
        self._poll.register(self._results, select.POLLIN)
        arguments = (orders, results, np.frombuffer(self._done, np.uint8))
        self._thread = threading.Thread(target=_run, name="journal", args=arguments, daemon=True)
        self._thread.start()

    def fileno(self) -> int:
        return self._results

    def start(self, descriptor: int, data: bytes, offset: int, new_size: int = 0) -> None:
        """With a `new_size`, the file is first cut to that, or filled up to it with zeros after the data's place.

        So a write that runs out of room never leaves the data whole.
        """
        self._data = ctypes.c_char_p(data.ljust(new_size - offset, b"\0"))
        address = ctypes.c_void_p.from_buffer(self._data).value
        os.write(self._orders, _pack_order(descriptor, address, len(data), offset, new_size))

    @property
    def is_done(self) -> bool:
        return bool(self._done[0])

    def finish(self) -> None:
        try:
            result = os.read(self._results, 8)
        except BlockingIOError:  # an event loop that watches the pipe makes it non-blocking
            self._poll.poll()
            result = os.read(self._results, 8)
        if not result:
            raise RuntimeError("the journal's thread has ended")
        (code,) = struct.unpack("q", result)
        self._data, self._done[0] = None, False
        if code:
            raise OSError(code, os.strerror(code))

    def close(self) -> None:
        os.close(self._orders)
        self._thread.join()
        os.close(self._results)


def _run(orders: int, results: int, done: NDArray[np.uint8]) -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # so that no call is interrupted
    try:
        _take_orders(orders, results, done, np.zeros(5, np.int64))
    finally:
        os.close(orders)
        os.close(results)


@inlined
def _write_all(descriptor: int, address: int, length: int, offset: int) -> bool:
    done = 0
    while done < length:
        written = _pwrite(descriptor, address + done, length - done, offset + done)
        if written < 0:
            return False
        done += written
    return True


@inlined
def _carry_out(descriptor: int, address: int, length: int, offset: int, new_size: int) -> bool:
    end = offset + length
    return (
        (not new_size or _ftruncate(descriptor, new_size) >= 0)
        and _write_all(descriptor, address + length, new_size - end, end)
        and _write_all(descriptor, address, length, offset)
        and (not _FULL_SYNC or _fcntl(descriptor, _FULL_SYNC) >= 0)
    )


@kernel
def _take_orders(orders: int, results: int, done: NDArray[np.uint8], order: Integers) -> None:
    """Answers each with its error number or 0, until the pipe closes."""
    while _read(orders, order.ctypes.data, order.nbytes) == order.nbytes:
        is_written = _carry_out(order[0], order[1], order[2], order[3], order[4])
        order[0] = 0 if is_written else array_at(_errno_address(), 1, np.int32)[0]
        done[0] = True
        _write(results, order.ctypes.data, order.itemsize)
