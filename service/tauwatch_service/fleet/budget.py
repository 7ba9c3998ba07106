"""Whether there is room for a clock. It is judged before the journal, so that replay does not depend on a limit."""

import asyncio
from dataclasses import dataclass
from typing import Any

import msgspec

from tauwatch.clock import capacity_for
from tauwatch.detection.gaps.trail import TRAIL_BYTES
from tauwatch.errors import TooLargeError
from tauwatch.limits.limit import MOST_POINTS
from tauwatch.limits.running import BYTES_A_TAU
from tauwatch.series.ring import bytes_a_point
from tauwatch.settings import LONGEST_WINDOW, MOST_LIMITS, USUAL_WINDOWS
from tauwatch_service.fleet.commands import Fields
from tauwatch_service.fleet.stored_clock import StoredClock

# A clock's row, Python objects and usual running sums; and the most that other taus add.
_BYTES_BESIDE, _BYTES_OF_TAUS = 16_000, 100_000


def bytes_for(fields: Fields) -> int:
    """The memory of a clock with these settings, once its ring is full. They need not have been checked."""
    windows, limits = (
        given if isinstance(given, list | tuple) else () for given in map(fields.get, ("windows", "limits"))
    )
    longest = max([w for w in windows if isinstance(w, int) and w <= LONGEST_WINDOW] or USUAL_WINDOWS)
    ring = capacity_for(longest) * bytes_a_point(fields.get("kind", ""), fields.get("wrap"))
    if fields.get("irregular"):  # it keeps each point's time, and a trail
        ring += 8 * capacity_for(longest) + TRAIL_BYTES
    taus = 0 if fields.get("taus", "octave") == "octave" else _BYTES_OF_TAUS
    return ring + taus + min(len(limits), MOST_LIMITS) * MOST_POINTS * BYTES_A_TAU + _BYTES_BESIDE


def current_fields(clock: StoredClock | None) -> Fields:
    return msgspec.structs.asdict(clock.settings) if clock else {}


def no_room(setting: str) -> TooLargeError:
    cure = "delete clocks" if setting == "max_clocks" else "delete clocks, shorten their windows"
    return TooLargeError(f"this would take the service past {setting}; {cure}, or raise it")


@dataclass(slots=True)
class Room:
    clocks: int
    memory: int  # bytes

    def lacks(self, clocks: int, memory: int) -> str | None:
        """The setting that forbids so much more."""
        if clocks > max(self.clocks, 0):
            return "max_clocks"
        return "max_memory_bytes" if memory > max(self.memory, 0) else None

    def take(self, clocks: int, memory: int) -> None:
        self.clocks, self.memory = self.clocks - clocks, self.memory - max(memory, 0)


class Promises:
    """The settings that commands on their way may give to clocks."""

    def __init__(self, clocks: dict[str, StoredClock]) -> None:
        self._clocks = clocks
        self._made: dict[str, tuple[Fields, int, object]] = {}  # with their bytes, and the command's future

    def make(self, settings: dict[str, Fields], applied: "asyncio.Future[Any]") -> None:
        def forget(_: object) -> None:
            for name in settings:
                if name in self._made and self._made[name][2] is applied:
                    del self._made[name]

        self._made |= {name: (fields, bytes_for(fields), applied) for name, fields in settings.items()}
        applied.add_done_callback(forget)

    def fields_of(self, clock: str) -> Fields:
        """Those that it has or is about to have; empty if it is new."""
        return self._made[clock][0] if clock in self._made else current_fields(self._clocks.get(clock))

    def leave(self, room: Room) -> Room:
        new = [size for name, (_, size, _) in self._made.items() if name not in self._clocks]
        room.take(len(new), sum(new))
        for name in self._made.keys() & self._clocks.keys():
            room.take(0, self._made[name][1] - bytes_for(current_fields(self._clocks[name])))
        return room
