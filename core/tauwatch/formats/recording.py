"""One clock's samples from files, spooled so that they can be gone through again in time order."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple, Self

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.errors import InputError
from tauwatch.formats.block import Block, Reading
from tauwatch.series.units import Unit, default_unit

Timed = tuple[Floats, Floats]  # times and values

# Enough to make the cost of a request and its commit small, yet under 1 MB as JSON.
BATCH_SAMPLES = 16384


class _Run(NamedTuple):
    first: float  # times, or counts where there are none
    last: float
    offset: int
    length: int


@dataclass(slots=True, eq=False)
class Recording:
    clock: str
    format: str
    like: Block  # the first block, for all but its samples
    spool: IO[bytes]
    tau0: float = np.nan  # once settled
    wrap: float | None = None
    origin: float = 0.0  # added to every time
    length: int = 0
    _runs: list[_Run] = field(default_factory=list)

    @classmethod
    def for_block(cls, first: Block, reading: Reading, spool: IO[bytes]) -> Self:
        """An empty recording, to which this block and the clock's later ones can be added."""
        like = replace(first, values=np.empty(0), times=None if first.times is None else np.empty(0))
        return cls(str(first.clock), reading.format, like, spool, wrap=reading.options.wrap)

    @property
    def unit(self) -> Unit:
        return "raw" if self.like.raw else default_unit(self.like.kind)

    @property
    def has_dates(self) -> bool:
        return self.like.times is not None and self.like.epoch == "unix"

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last."""
        ends = self._in_seconds(np.array([min(self._runs).first, max(run.last for run in self._runs)]))
        return float(ends[0]), float(ends[1])

    def add(self, block: Block) -> None:
        if _nature(block) != _nature(self.like):
            raise InputError(
                f"{self.clock} cannot join {_nature(self.like)} and {_nature(block)} into one series"
            )
        times, values = block.times, block.values
        if times is None:
            times = np.arange(self.length, self.length + len(values), dtype=np.float64)
        elif (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            times, values = times[order], values[order]
        self._runs.append(_Run(float(times[0]), float(times[-1]), self.spool.seek(0, 2), len(values)))
        self.spool.write(np.concatenate((times, values), dtype=np.float64).data)
        self.length += len(values)

    def batches(self, size: int = BATCH_SAMPLES) -> Iterator[Timed]:
        """In time order. Only blocks whose times overlap are in memory together."""
        waiting = np.empty((2, 0))
        for group in self._groups():
            rows = np.concatenate([self._load(run) for run in group], axis=1)
            if len(group) > 1:
                rows = rows[:, np.argsort(rows[0], kind="stable")]
            waiting = np.concatenate((waiting, rows), axis=1)
            while waiting.shape[1] >= size:
                yield self._in_seconds(waiting[0, :size]), waiting[1, :size].copy()
                waiting = waiting[:, size:]
        if waiting.size:
            yield self._in_seconds(waiting[0]), waiting[1].copy()

    def whole(self) -> Timed:
        times, values = zip(*self.batches(1 << 18), strict=True)
        return np.concatenate(times), np.concatenate(values)

    def _groups(self) -> Iterator[list[_Run]]:
        group: list[_Run] = []
        last = -np.inf
        for run in sorted(self._runs, key=lambda run: run.first):
            if group and run.first >= last:
                yield group
                group = []
            group.append(run)
            last = max(last, run.last)
        yield group

    def _load(self, run: _Run) -> Floats:
        self.spool.seek(run.offset)
        return np.frombuffer(self.spool.read(16 * run.length)).reshape(2, -1)

    def _in_seconds(self, times: Floats) -> Floats:
        return self.origin + (times * self.tau0 if self.like.times is None else times)


def origin_for(undated: list[Recording], start: float | None, end: float) -> float:
    """What makes these recordings begin together at `start`, or without one finish at `end`."""
    firsts, lasts = zip(*(recording.span for recording in undated), strict=True)
    return float(end - max(lasts) if start is None else start - min(firsts))


def _nature(block: Block) -> str:
    times = "with dates" if block.epoch == "unix" else "with elapsed times"
    times = "without times" if block.times is None else times
    return f"{'raw values' if block.raw else block.kind} {times}"
