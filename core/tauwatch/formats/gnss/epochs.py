"""What RINEX, SP3 and CGGTTS have in common: epochs, many clocks a file, and nothing left for options to say."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.formats.block import Block


def seconds_of(epoch: str) -> float:
    """Year, month, day, hour, minute and second, counted like Unix time; NaN if they are no such thing."""
    try:
        *whole, last = epoch.split()
        year, month, day, hour, minute = map(int, whole)
        start, second = datetime(year, month, day, hour, minute, tzinfo=UTC), float(last)
    except (ValueError, OverflowError):
        return np.nan
    return start.timestamp() + second if 0 <= second < 61 else np.nan


def by_clock(
    clocks: Sequence[str], times: Floats, phases: Floats, written_in: str, tau0: float | None = None
) -> Iterator[Block]:
    """Interleaved records as one block a clock."""
    numbers = {clock: number for number, clock in enumerate(dict.fromkeys(clocks))}
    owners = np.fromiter(map(numbers.__getitem__, clocks), np.intp, len(clocks))
    groups = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners)))
    for clock, rows in zip(numbers, groups, strict=False):
        yield Block(clock, "phase", phases[rows], times[rows], tau0=tau0, written_in=written_in)
