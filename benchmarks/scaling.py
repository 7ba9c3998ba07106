"""How cost grows: with the window, and at ten times the usual clocks, batch length and stored range."""

from functools import partial

import load
from measuring import row, seconds_for, table
from serving import Tauwatch

from tauwatch import Monitor

WINDOWS = 1024, 16_384, 262_144
BLOCK = 256  # short enough that every window moves by the recursion, and none is summed afresh


def seconds_a_sample(monitor, block, count):
    """With the running sums brought up to date after each block."""
    blocks = load.noise((count, block))

    def follow():
        for values in blocks:
            monitor.update(values)
            monitor._clock.sums()

    return seconds_for(follow, 1) / blocks.size


def windows(size):
    headings = "Singly, ns", "For each sum, ns", f"In blocks of {BLOCK}, ns", "For each sum, ns"
    table("Cost a sample against the window, in process, detection on", "Window", "Running sums", *headings)
    for window in WINDOWS:
        monitor = Monitor(kind="frequency", tau0=1, windows=[window])
        seconds_a_sample(monitor, 2 * WINDOWS[-1], 1)
        sums, cells = len(monitor._clock.tracked), []
        for block, count in (1, size(10_000)), (BLOCK, size(2000)):
            cost = 1e9 * min(seconds_a_sample(monitor, block, count) for _ in range(3))
            cells += f"{cost:,.0f}", f"{cost / sums:,.1f}"
        row(f"{window:,}", sums, *cells)


def many_clocks(server, count):
    clocks = load.names(count)
    groups = [clocks[start : start + 100] for start in range(0, count, 100)]
    requests = [load.post("/samples", load.one_each(group)) for _ in range(10) for group in groups]
    return lambda: (load.send(server, [requests]), server.get("/metrics"))


def long_batch(server, length):
    return partial(load.send, server, [[load.binary_batch("clock", length)]])


def long_range(server, length):
    load.fill(server, ["clock"], length)
    server.stop()  # or the query would reuse memory left over from the loading
    server.start()
    server.get("/api/v1/clocks/warm/stability?window=all")
    return partial(server.get, "/api/v1/clocks/clock/stability?window=all")


def cost(prepare, amount):
    """Seconds, and the rise of the server's peak memory in MB."""
    with Tauwatch() as server:
        load.fill(server, ["warm"])
        work = prepare(server, amount)
        server.forget_peak()
        before = server.resident_bytes()
        return seconds_for(work, 1), (server.peak_bytes() - before) / 1e6


def tenfold(size):
    table("At ten times the size", "Work", "Sizes", "Seconds", "Growth", "Extra memory, MB", "Growth")
    for name, prepare, usual in (
        ("New clocks: ten samples each, then a scrape", many_clocks, size(1000)),
        ("Samples in one binary batch", long_batch, size(500_000)),
        ("Stored samples under one curve", long_range, size(10**6)),
    ):
        cells = []
        for small, large in zip(cost(prepare, usual), cost(prepare, 10 * usual), strict=True):
            cells += f"{small:,.3f} and {large:,.3f}", f"{large / small:.1f}" if small > 0 else "-"
        row(name, f"{usual:,} and {10 * usual:,}", *cells)
