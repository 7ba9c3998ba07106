"""A clock's checkpoint: its tail as a chunk, its settings, and now and then a snapshot of its tracker."""

from collections.abc import Iterator
from dataclasses import dataclass
from sqlite3 import Connection

import msgspec

from tauwatch import snapshot
from tauwatch.detection.arrivals import SavedRhythm
from tauwatch.series.samples import Samples, join
from tauwatch.series.timeline import SavedTimeline
from tauwatch.settings import ClockSettings
from tauwatch.tracker import Tracker
from tauwatch_service.fleet.clock import Clock
from tauwatch_service.store import chunks
from tauwatch_service.store.checksum import seal, unseal

# Samples that a fast clock may run ahead of its snapshot. A restart replays them in some 30 ms.
MOST_REPLAYED = 400_000


class _State(msgspec.Struct):
    settings: ClockSettings
    timeline: SavedTimeline
    rhythm: SavedRhythm
    born: int


@dataclass(frozen=True, slots=True)
class Checkpoint:
    """A copy, which the writing thread stores while the clock goes on."""

    clock: str
    through: int
    tau0: float
    state: bytes
    parts: list[Samples]
    snapshot: bytes | None

    @property
    def samples(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def size(self) -> int:
        return 8 * self.samples + len(self.snapshot or b"")


def owes_snapshot(clock: Clock) -> bool:
    """Once half the ring is newer than the last, so that it costs a few bytes a sample."""
    tracker = clock.tracker
    return clock.snapshot_at is None or bool(
        2 * (tracker.samples - clock.snapshot_at) > tracker.ring.cursor["filled"]
    )


def _may_wait(clock: Clock) -> bool:
    """A clock that fills half its ring between two checkpoints would outdate each snapshot at once."""
    tracker = clock.tracker
    return (
        clock.snapshot_at is not None
        and tracker.samples - clock.snapshot_at < MOST_REPLAYED
        and 2 * clock.tail.size > tracker.ring.phase.size
    )


def capture(clock: Clock, position: int) -> Checkpoint:
    tracker = clock.tracker
    if due := owes_snapshot(clock) and not _may_wait(clock):
        clock.snapshot_at = tracker.samples
    return Checkpoint(
        clock.id,
        position,
        tracker.settings.tau0,
        _state(clock),
        clock.tail.copy(),
        snapshot.save(tracker) if due else None,
    )


def whole(clock: Clock) -> tuple[bytes, bytes]:
    """The state and the snapshot, for another store."""
    return _state(clock), snapshot.save(clock.tracker)


def _state(clock: Clock) -> bytes:
    tracker = clock.tracker
    return msgspec.msgpack.encode(
        _State(tracker.settings, tracker.timeline.save(), tracker.rhythm.save(), clock.born)
    )


def write(connection: Connection, checkpoint: Checkpoint) -> int:
    """Returns the clock's key."""
    connection.execute(
        "INSERT INTO clocks (id, through, state) VALUES (?, ?, ?) "
        "ON CONFLICT (id) DO UPDATE SET through = excluded.through, state = excluded.state",
        (checkpoint.clock, checkpoint.through, seal(checkpoint.state)),
    )
    key: int = connection.execute("SELECT key FROM clocks WHERE id = ?", (checkpoint.clock,)).fetchone()[0]
    chunks.write(connection, key, checkpoint.tau0, checkpoint.parts)
    if checkpoint.snapshot:
        connection.execute("INSERT OR REPLACE INTO snapshots VALUES (?, ?)", (key, seal(checkpoint.snapshot)))
    return key


def restore_all(connection: Connection) -> Iterator[Clock]:
    return (restore(connection, key) for (key,) in connection.execute("SELECT key FROM clocks").fetchall())


def restore(connection: Connection, key: int) -> Clock:
    """The clock as it was at its last checkpoint: its snapshot, and the chunks that came after."""
    query = "SELECT id, through, samples, state, data FROM clocks LEFT JOIN snapshots ON clock = key WHERE key = ?"
    name, through, stored, blob, saved = connection.execute(query, (key,)).fetchone()
    state = msgspec.msgpack.decode(unseal(blob), type=_State)
    tracker = snapshot.load(name, state.settings, unseal(saved)) if saved else Tracker(name, state.settings)
    clock = Clock(name, tracker, state.born)
    clock.key, clock.through, clock.stored, clock.snapshot_at = key, through, stored, tracker.samples
    newer = list(chunks.headings(connection, key, tracker.ring.slot + 1))
    tracker.take(join([chunks.read(connection, heading) for heading in newer[::-1]]))
    tracker.timeline.load(state.timeline)
    tracker.rhythm.load(state.rhythm)
    tracker.catch_up_with_timeline()
    tracker.log.drain()  # these were recorded before the checkpoint
    clock.reset_counts()
    return clock
