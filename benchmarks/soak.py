"""Hold a fleet at 1 Hz while it is scraped and someone keeps asking for long surfaces.

The clocks are created first, all at once, and that is timed apart. Then lists of them are due
at fixed times, whatever the service does, and latency counts from then.
Each list keeps its samples in order, so one that is held up delays its next; those are the backlog.
Fails if an acknowledgement takes over a second, or a sample, scrape or surface is refused or lost.
"""

import argparse
import asyncio
import math
import shutil
import time
from collections import Counter
from dataclasses import dataclass

import load
import msgspec
import uvloop
from measuring import describe_machine, row, spread, table
from scraping import PlainScraper, Prometheus
from serving import Tauwatch

LIST = 100  # clocks in a request
DEADLINE = 1.0  # seconds for an acknowledgement
GRACE = 60  # seconds after the end to wait for a backlog
SURFACE = load.get("/api/v1/clocks/history/surface?window=16384&from=0")
COLUMNS = (
    *("Seconds", "Median, ms", "99th percentile, ms", "Longest, ms", "503s", "Backlog, samples"),
    *(
        "Scrapes",
        "Failed",
        "Longest scrape, s",
        "Surfaces",
        "Events",
        "Resident, MB",
        "CPU, %",
        "Generator, %",
    ),
)


@dataclass
class Mark:
    """Running totals at one moment."""

    elapsed: float = 0.0
    replies: int = 0
    refusals: int = 0
    scrapes: int = 0
    surfaces: int = 0
    events: int = 0
    processor: float = 0.0
    generator: float = 0.0


def lists_of(clocks):
    return [clocks[start : start + LIST] for start in range(0, len(clocks), LIST)]


def create(server, clocks):
    requests = [[load.post("/samples", load.one_each(some, time.time() - 1))] for some in lists_of(clocks)]
    print(f"Creating {len(clocks):,} clocks at once took {load.send(server, requests).seconds:.2f} s.")


class Soak:
    def __init__(self, server, scraper, clocks, seconds):
        self.server, self.scraper, self.seconds = server, scraper, seconds
        self.lists = lists_of(clocks)
        self.answered = [0] * len(self.lists)
        self.waits = []
        self.accepted = self.refusals = self.surfaces = self.failed_surfaces = 0
        self.scrapes, self.events, self.cursor = [], {}, None
        self.began, self.epoch = time.perf_counter(), time.time()

    @property
    def elapsed(self):
        return time.perf_counter() - self.began

    def backlog(self):
        """Samples due more than the deadline ago, and not yet acknowledged."""
        total, overdue = 0, self.elapsed - DEADLINE
        for number, (clocks, answered) in enumerate(zip(self.lists, self.answered, strict=True)):
            due = min(self.seconds, math.ceil(overdue - number / len(self.lists)))
            total += len(clocks) * max(0, due - answered)
        return total

    async def feed(self, number):
        connection = load.Connection(self.server.port)
        for second in range(self.seconds):
            due = second + number / len(self.lists)
            await asyncio.sleep(max(0, due - self.elapsed))
            await self.deliver(
                connection, load.post("/samples", load.one_each(self.lists[number], self.epoch + due))
            )
            self.waits.append(self.elapsed - due)
            self.answered[number] += 1
        connection.close()

    async def deliver(self, connection, request):
        while (reply := await connection.ask(request))[0] == 503:
            self.refusals += 1
            await asyncio.sleep(1)
        if reply[0] != 200:
            raise RuntimeError(f"samples were refused with {reply[0]}: {reply[1][:300].decode()}")
        self.accepted += msgspec.json.decode(reply[1])["accepted"]

    async def ask_for_surfaces(self):
        connection = load.Connection(self.server.port)
        while self.elapsed < self.seconds:
            if (await connection.ask(SURFACE))[0] == 200:
                self.surfaces += 1
            else:
                self.failed_surfaces += 1
                await asyncio.sleep(1)
        connection.close()

    def observe(self):
        """Read the scrapes, and the kinds of the events since the last look. Blocks."""
        self.scrapes = self.scraper.scrapes()
        while True:
            page = self.server.get(f"/api/v1/events?limit=1000&after={self.cursor or 0}").json()
            self.events |= {e["id"]: e["kind"] for e in page["events"] if e["clock"] != "history"}
            self.cursor = page["cursor"]
            if len(page["events"]) < 1000:
                return

    def mark(self):
        counts = len(self.waits), self.refusals, len(self.scrapes), self.surfaces, len(self.events)
        return Mark(self.elapsed, *counts, self.server.processor_seconds(), time.process_time())

    def print_since(self, then):
        now, scrapes = self.mark(), self.scrapes[then.scrapes :]
        percent = 100 / (now.elapsed - then.elapsed)
        row(
            f"{then.elapsed:.0f} to {now.elapsed:.0f}",
            *spread(self.waits[then.replies :]),
            now.refusals - then.refusals,
            self.backlog(),
            len(scrapes),
            sum(not succeeded for _, succeeded in scrapes),
            f"{max(scrapes)[0]:.2f}" if scrapes else "-",
            now.surfaces - then.surfaces,
            now.events - then.events,
            f"{self.server.resident_bytes() / 1e6:,.0f}",
            f"{(now.processor - then.processor) * percent:.0f}",
            f"{(now.generator - then.generator) * percent:.0f}",
        )
        return now

    async def run(self, every):
        first = last = self.mark()
        work = asyncio.gather(*map(self.feed, range(len(self.lists))), self.ask_for_surfaces())
        table(f"{sum(map(len, self.lists)):,} clocks at 1 Hz", *COLUMNS)
        for until in [*range(every, self.seconds, every), self.seconds + GRACE]:
            await asyncio.wait([work], timeout=max(0, until - self.elapsed))
            await asyncio.to_thread(self.observe)
            last = self.print_since(last)
            if work.done():
                work.result()
                break
        self.print_since(first)
        work.cancel()

    def conclude(self):
        """Whether the service kept up."""
        due = self.seconds * sum(map(len, self.lists))
        print(f"\n{self.accepted:,} of {due:,} samples accepted; {self.failed_surfaces} surfaces refused.")
        print(f"Events: {dict(Counter(self.events.values())) or 'none'}.")
        refused = self.refusals or self.failed_surfaces or not all(up for _, up in self.scrapes)
        return self.accepted == due and max(self.waits) <= DEADLINE and not refused


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clocks", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--history", type=int, default=10**6, help="samples under each surface")
    parser.add_argument("--every", type=int, default=30, help="seconds between lines")
    options = parser.parse_args()
    describe_machine()
    scraping = Prometheus if shutil.which("prometheus") else PlainScraper
    print(
        "Prometheus scrapes." if scraping is Prometheus else "No prometheus on PATH: a plain client scrapes."
    )
    with Tauwatch() as server, scraping(server) as scraper:
        load.fill(server, ["history"], options.history)
        clocks = load.names(options.clocks)
        create(server, clocks)
        soak = Soak(server, scraper, clocks, options.seconds)
        uvloop.run(soak.run(options.every))
    if not soak.conclude():
        raise SystemExit("The service did not keep up.")


if __name__ == "__main__":
    main()
