"""A clock's Allan deviations over its newest windows, as the list, the metrics and the live socket show them."""

import asyncio

import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.series.record import Record
from tauwatch.stability import uneven
from tauwatch_service.fleet.stored_clock import StoredClock


async def tracked_deviations(clock: StoredClock) -> tuple[Floats, Integers]:
    """For each of `clock.tracked`, with its terms. An irregular clock has no running sums, so its take a thread."""
    if not clock.settings.irregular:
        return clock.deviations(), clock.sums()["terms"]
    key = clock.ring.slot, clock.tracked
    if (found := clock.uneven) is None or found[0] != key:
        records = {window: Record.of_ring(clock.ring, window) for window in clock.settings.windows}
        found = clock.uneven = key, *await asyncio.to_thread(_of_records, records, np.array(clock.tracked))
    return found[1].copy(), found[2]


def _of_records(records: dict[int, Record], tracked: Integers) -> tuple[Floats, Integers]:
    found = [
        uneven.figures(record, tracked[tracked[:, 0] == window, 1], "oadev")
        for window, record in records.items()
    ]
    return np.concatenate([each[0] for each in found]), np.concatenate([each[1] for each in found])


def shortest_deviation(clock: StoredClock) -> tuple[int, float]:
    """Over the shortest window: the factor, and the deviation there. An irregular clock's is that of its usual step."""
    window, m = clock.tracked[0]
    if not clock.settings.irregular:
        return m, float(clock.deviations()[0])
    record = Record.of_ring(clock.ring, window)
    assert record.times is not None
    if len(steps := np.diff(record.times)):
        m = max(round(float(np.sort(steps)[len(steps) // 2]) / record.tau0), 1)
        m = octave if max((octave := 1 << round(np.log2(m))) / m, m / octave) < 1.1 else m
    return m, float(uneven.figures(record, np.array([m]), "oadev")[0][0])
