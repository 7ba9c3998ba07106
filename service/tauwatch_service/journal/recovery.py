"""Brings the fleet back: each clock's checkpoint, then the journal."""

from sqlite3 import Connection

import msgspec
import numpy as np

import tauwatch
from tauwatch import snapshot
from tauwatch_service import json_numbers
from tauwatch_service.fleet.commands import Batch, Ingest
from tauwatch_service.fleet.fleet import Fleet
from tauwatch_service.store import checkpoints, journal
from tauwatch_service.store.checksum import corruption
from tauwatch_service.store.database import Database, mark


def recover(database: Database, fleet: Fleet) -> None:
    with database.reading() as connection:
        entries = journal.held(connection, database.path.parent)
        _restore_clocks(connection, fleet)
        fleet.checkpointed = max((clock.through for clock in fleet.clocks.values()), default=0)
        fleet.position, recorded = mark(connection, "checkpointed"), mark(connection, "recorded")
        fleet.sequence = mark(connection, "sequence")
        for position, commands in journal.in_order(entries):
            fleet.position = position
            for command in commands:
                fleet.apply(command)
            if position <= recorded:
                fleet.effects.clear()
    for clock in fleet.clocks.values():
        clock.reset_counts()
    fleet.dirty.update(filter(checkpoints.owes_snapshot, fleet.clocks.values()))


def _restore_clocks(connection: Connection, fleet: Fleet) -> None:
    try:
        fleet.clocks.update((clock.id, clock) for clock in checkpoints.restore_all(connection))
    except (TypeError, ValueError, IndexError) as error:  # the columns beside a blob have no checksum
        raise corruption(f"a clock's checkpoint does not fit together: {error}") from error


def compile_kernels() -> None:
    """Run each kernel that ingest uses once, so that no sample waits for the compiler."""
    values = np.random.default_rng(0).normal(0, 1e-12, 700).cumsum()
    values[600:] *= 100
    fleet = Fleet()
    fleet.position = 1
    for given in (np.append(values, np.nan).tobytes(), 0.0):
        verdict = fleet.apply(Ingest([Batch("warm-up", "phase", given, tau0=1.0)], 1e9, 2e9))
        if isinstance(verdict, Exception):
            raise verdict
    tracker = fleet["warm-up"].tracker
    tracker.deviations()
    json_numbers.lift(msgspec.json.encode({"phase": values.tolist()}))
    snapshot.save(tracker)
    tauwatch.deviation(values, kind="phase", tau0=1.0)
    tauwatch.dynamic_deviation(values, kind="phase", tau0=1.0, window=16)
