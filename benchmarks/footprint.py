"""Memory as samples keep coming, and bytes on disk a sample."""

import random
import sqlite3
import time
from contextlib import closing

import load
from measuring import row, table
from serving import Tauwatch

ROUNDS = 6
JITTER = 0.01  # seconds, either way


def memory(size):
    clocks = load.names(size(100))
    table(f"Memory over time, {len(clocks)} clocks with full windows", "Samples so far", "Resident, MB")
    with Tauwatch() as server:
        total = load.fill(server, clocks).accepted
        for _ in range(ROUNDS):
            total += load.fill(server, clocks, 2 * load.FULL).accepted
            singles = (load.post("/samples", load.one_each(clocks)) for _ in range(size(300)))
            total += load.send(server, [singles]).accepted
            row(f"{total:,}", f"{server.resident_bytes() / 1e6:.1f}")


def batches(size):
    return (load.binary_batch("clock", 1000) for _ in range(size(3000)))


def jittered(size):
    clocks, count = load.names(50), size(4000)
    first = time.time() - count
    for second in range(count):
        yield load.post("/samples", load.one_each(clocks, first + second + random.uniform(-JITTER, JITTER)))


def disk(size):
    table("Bytes on disk a sample, after a clean stop", "Sent as", "Samples", "In chunks", "Whole folder")
    for name, requests in (
        ("Batches of 1,000", batches),
        ("Single samples, times jittered by 10 ms", jittered),
    ):
        with Tauwatch() as server:
            count = load.send(server, [requests(size)]).accepted
            server.stop()
            data = server.folder / "data"
            whole = sum(file.stat().st_size for file in data.iterdir())
            with closing(sqlite3.connect(data / "tauwatch.db")) as database:
                (chunks,) = database.execute("SELECT sum(length(data)) FROM chunks").fetchone()
        row(name, f"{count:,}", f"{chunks / count:.2f}", f"{whole / count:.2f}")
    print("\nThe folder also holds each clock's record and cache, which do not grow with history.")
