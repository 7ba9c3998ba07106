"""Takes a command's batches through their clocks' lanes, with one kernel call for as many as raise no question."""

import functools
import math
import struct
from collections.abc import Callable, Iterator

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.kernel import State, array_at, brief_kernel, without_dispatch
from tauwatch.lane import LANE, SAMPLE, admit, lay_out, take
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.fleet.commands import Batch, Ingest
from tauwatch_service.fleet.tail import BLOCK, LONGEST_BLOCK

# One for each batch. Its values follow those of the one before; it has none if it is not for a lane.
_ORDER = np.dtype([("lane", np.int64), ("block", np.int64), ("first_time", np.float64), ("stop", np.int64)])
_pack_order, _pack_value = struct.Struct("16sdq").pack, struct.Struct("d").pack
_DECLINED = -1


class Express:
    __slots__ = ("_clocks", "_command", "_orders", "_values", "accepted")

    def __init__(self, batches: list[Batch], clocks: list[Clock | None], command: Ingest) -> None:
        """`clocks` has each batch's, or None where there is none yet."""
        orders, values, stop = [], [], 0
        for batch, clock in zip(batches, clocks, strict=True):
            given, time = batch.values, batch.times
            if clock is None or isinstance(time, bytes) or not clock.measures(batch):
                orders.append(_pack_order(b"", 0.0, stop))
                continue
            if not isinstance(given, bytes):
                values.append(_pack_value(given))
                stop += 1
            elif len(given) <= 8 * LONGEST_BLOCK:
                values.append(given)
                stop += len(given) // 8
            orders.append(_pack_order(clock.addresses, math.nan if time is None else time, stop))
        self._command, self._clocks, self.accepted = command, clocks, stop
        self._orders, self._values = np.frombuffer(b"".join(orders), _ORDER), np.frombuffer(b"".join(values))

    def run(self) -> Iterator[tuple[int, bool]]:
        """Gives the index of each batch at which a lane stopped, and whether it is taken, so that it may have raised events.

        The caller takes any other before going on.
        """
        command, index = self._command, 0
        while index < len(self._clocks):
            index, count, taken, signals = _running()(
                self._orders, self._values, index, command.received, command.latest, command.notify
            )
            if index == len(self._clocks):
                return
            clock = self._clocks[index]
            if clock and taken != _DECLINED:
                clock.tracker.go_on(signals, clock.tail.newest(count - taken))
                yield index, True
            elif clock and clock.tail.make_room(count):
                continue
            else:
                self.accepted -= count
                yield index, False
            index += 1


@brief_kernel
def _run(
    orders: State, values: Floats, first: int, now: float, latest: float, notify: bool
) -> tuple[int, int, int, int]:
    """Up to a batch that needs Python. Returns its index, its length, how much of it was taken, and the signals."""
    for index in range(first, len(orders)):
        order = orders[index]
        own = values[orders[index - 1].stop if index else 0 : order.stop]
        if not len(own):
            return index, 0, _DECLINED, 0
        lane, block = array_at(order.lane, 1, LANE)[0], array_at(order.block, 1, BLOCK)[0]
        samples = array_at(block.address, block.length, SAMPLE)[block.filled : block.filled + len(own)]
        if len(samples) < len(own) or not lay_out(lane, own, order.first_time, latest, samples):
            return index, len(own), _DECLINED, 0
        block.filled += len(own)
        uneven = admit(lane, samples, not np.isnan(order.first_time), now, notify)
        taken, signals = take(lane, samples, own)
        if uneven or signals or taken < len(own):
            return index, len(own), taken, signals
    return len(orders), 0, 0, 0


@functools.cache
def _running() -> Callable[..., tuple[int, int, int, int]]:
    return without_dispatch(_run, np.frombuffer(b"", _ORDER), np.frombuffer(b""), 0, 0.0, 0.0, True)
