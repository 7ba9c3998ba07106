"""The speeds that the project holds itself to, each against a yardstick timed in the same run."""

import load
import surfaces
from allantools.realtime import oadev_realtime
from measuring import row, seconds_for, table
from serving import EmptyRoute, Tauwatch

OCTAVES = [1 << k for k in range(13)]  # the factors of the longest default window
SCRAPE_REQUESTS = 5000
CLOCK_BYTES = 500e3
ROUNDS = 5


def allantools_rate(size):
    phase = load.noise(size(20_000)).cumsum().tolist()

    def stream():
        estimator = oadev_realtime(afs=OCTAVES, tau0=1.0)
        for point in phase:
            estimator.add_phase(point)

    return len(phase) / seconds_for(stream, 2)


def single_samples(size):
    """A pool for each of 64 connections."""
    return [[load.json_batch(c, frequency=y) for y in load.noise(size(500)).tolist()] for c in load.names(64)]


def judged(held, *cells):
    row(*cells, "yes" if held else "**no**")
    return held


def rate_row(work, rate_in_round, yardstick, floor):
    """The median round. A shared machine's speed shifts within seconds, so each round times the yardstick too."""
    name, timed = yardstick
    rounds = sorted(((rate_in_round(n), timed()) for n in range(ROUNDS)), key=lambda pair: pair[0] / pair[1])
    (rate, theirs), ratios = rounds[ROUNDS // 2], [own / other for own, other in rounds]
    ratio = f"{rate / theirs:,.2f} ({ratios[0]:,.1f} to {ratios[-1]:,.1f})"
    return judged(
        rate >= floor * theirs, work, f"{rate:,.0f} samples/s", f"{name}, {theirs:,.0f}/s", ratio, floor
    )


def ingest_rows(size, singles, peer, empty):
    """Batches go to new clocks in each round, since those that are still learning cost most."""
    with Tauwatch() as server:

        def rate_of(pools):
            return lambda n: load.saturate(server, pools(n), size.seconds).rate

        texts = rate_of(lambda n: load.json_pools(size, f"json{n}-"))
        binaries = rate_of(lambda n: load.binary_pools(size, f"binary{n}-"))
        yield rate_row("One sample a POST, 64 connections", rate_of(lambda _: singles), empty, 0.5)
        yield rate_row("JSON batches of 1,000", texts, peer, 30)
        yield rate_row("Binary batches of 50,000", binaries, peer, 100)


def fleet_rows(size, peer, empty):
    clocks = load.names(size(1000))
    pools = [[load.post("/samples", load.one_each(clocks[i::4])) for _ in range(size(200))] for i in range(4)]
    with Tauwatch() as server:
        idle = server.resident_bytes()
        load.fill(server, clocks)
        each = (server.resident_bytes() - idle) / len(clocks)
        work = f"{len(clocks):,} clocks, one sample each a message"
        yield rate_row(work, lambda _: load.saturate(server, pools, size.seconds).rate, peer, 1.5)
        scrape = seconds_for(lambda: server.get("/metrics"))
    allowed = SCRAPE_REQUESTS / empty[1]()
    cells = (
        f"{scrape:.3f} s",
        f"{SCRAPE_REQUESTS:,} empty requests, {allowed:.3f} s",
        f"{allowed / scrape:.2f}",
    )
    yield judged(scrape <= allowed, f"A scrape of {len(clocks):,} clocks", *cells, 1)
    cells = f"{each / 1e3:,.0f} kB", f"{CLOCK_BYTES / 1e3:.0f} kB", f"{CLOCK_BYTES / each:.2f}"
    yield judged(each <= CLOCK_BYTES, "Memory a clock, windows full", *cells, 1)


def surface_row(size):
    length = size(10_000, least=100)
    phase = load.noise(length).cumsum()
    own, theirs = surfaces.recursive_seconds(phase), surfaces.allantools_seconds(phase)
    cells = f"{own:.4f} s", f"allantools window by window, {theirs:.1f} s", f"{theirs / own:,.0f}"
    return judged(theirs >= 800 * own, f"The full surface, N = {length:,}", *cells, 800)


def run(size):
    """Whether every floor holds."""
    peer, singles = ("allantools real-time OADEV", lambda: allantools_rate(size)), single_samples(size)
    table("Floors", "Work", "Measured", "Yardstick", "Times better", "Floor", "Holds")
    with EmptyRoute() as server:
        empty = "an empty FastAPI route", lambda: load.saturate(server, singles, size.seconds).rate
        held = [*ingest_rows(size, singles, peer, empty), *fleet_rows(size, peer, empty), surface_row(size)]
    print(f"\nRates are the median of {ROUNDS} rounds, with the worst and best ratio in brackets.")
    print(f"allantools' surface is timed on {surfaces.TIMED_WINDOWS} windows and scaled to all of them.")
    return all(held)
