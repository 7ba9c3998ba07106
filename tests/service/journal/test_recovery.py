"""A copy of a live store is what a crash would leave. A service on it must go on as the unbroken one does."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from running import Service

from tauwatch_service.fleet.commands import Configure, Streamed
from tauwatch_service.fleet.fleet import Fleet
from tauwatch_service.journal import recovery
from tauwatch_service.store import journal_entries
from tauwatch_service.store.database import FILE_NAME, JOURNAL_NAMES, Database

T0 = 1_700_000_000
NOISE = np.random.default_rng(5).normal(0, 1e-12, 9000) * np.repeat([1, 4, 1], [5000, 900, 3100])
NOISE[[700, 4499, 5298, 5299]] = np.nan
CLOCK = {"kind": "phase", "tau0": 1}
RULES = [{"match": "reborn", "tau0": 1, "labels": {"from": "rule"}}]


def feed(start, end):
    def step(service):
        service.send("steady", NOISE[start:end], kind="frequency", time=T0 + start)
        service.send("reborn", NOISE[start:end] * 1e3, tau0=None, time=T0 + start)

    return step


def singles(service):
    batches = [{"clock": "steady", "frequency": value} for value in NOISE[5300:5350].tolist()]
    assert service.http.post("/samples", json=batches).is_success


def reconfigure(service):
    assert service.http.put("/clocks/steady", json={"windows": [64, 2048], "labels": {"a": "b"}}).is_success
    assert service.http.put("/clocks/idle", json={"kind": "phase", "tau0": 5}).is_success


def remove(service):
    assert service.http.delete("/clocks/reborn").is_success


STORY = [feed(0, 4500), feed(4500, 5300), singles, reconfigure, remove, feed(5350, 5600)]


def everything(service):
    clocks = service.get("/clocks")["clocks"]
    asked = [f"/clocks/{clock['id']}/{route}" for clock in clocks for route in ("samples", "stability")]
    return clocks, service.events(), [service.get(path) for path in asked]


def nearly(reply):
    """The running sums are made afresh at a start, so deviations agree to 1e-9 and all else exactly."""
    if isinstance(reply, dict):
        return {
            name: pytest.approx(value, rel=1e-9, abs=0)
            if name in ("deviation", "lower", "upper") and value
            else nearly(value)
            for name, value in reply.items()
        }
    return type(reply)(map(nearly, reply)) if isinstance(reply, list | tuple) else reply


def crash_copy(service, folder):
    folder.mkdir()
    with service.node.database.reading() as live, closing(sqlite3.connect(folder / FILE_NAME)) as copy:
        live.backup(copy)
    for name in JOURNAL_NAMES:
        shutil.copy(service.folder / name, folder)
    return folder


@pytest.mark.parametrize("trimmed", [True, False], ids=["whole", "cut short"])
@pytest.mark.parametrize("checkpoints", [(), (0,), (0, 1), (0, 3), (1, 4), (5,)], ids=str)
def test_a_crash_changes_nothing_wherever_the_checkpoints_fell(tmp_path, monkeypatch, checkpoints, trimmed):
    if not trimmed:
        monkeypatch.setattr(journal_entries, "trim", lambda *_: None)
    with Service(tmp_path / "unbroken", rules=RULES) as unbroken:
        for number, step in enumerate(STORY):
            step(unbroken)
            if number in checkpoints:
                unbroken.checkpoint()
        # Without the rules: what they gave is in the store.
        with Service(crash_copy(unbroken, tmp_path / "crashed")) as recovered:
            assert everything(recovered) == nearly(everything(unbroken))
            assert recovered.events("steady", active=True)
            for service in (recovered, unbroken):
                feed(5600, 9000)(service)
            assert everything(recovered) == nearly(everything(unbroken))


def test_a_restart_after_every_step_equals_an_unbroken_run(tmp_path):
    with Service(tmp_path / "a", rules=RULES) as unbroken, Service(tmp_path / "b", rules=RULES) as restarted:
        for step in STORY:
            step(unbroken)
            step(restarted)
            restarted.restart()
            assert everything(restarted) == nearly(everything(unbroken))


def test_a_removed_clock_stays_removed_after_a_crash(service, tmp_path):
    service.send("reborn", NOISE[:5500], kind="frequency", time=T0)
    service.checkpoint()
    service.send("reborn", NOISE[5500:], kind="frequency")
    remove(service)
    with Service(crash_copy(service, tmp_path / "crashed")) as recovered:
        assert everything(recovered) == ([], [], [])


@pytest.mark.parametrize(
    "harm",
    ["DELETE FROM caches", "UPDATE caches SET version = 1", "UPDATE caches SET data = substr(data, 2)"],
)
def test_clocks_are_rebuilt_from_the_record_if_their_caches_are_missing_old_or_damaged(tmp_path, harm):
    with Service(tmp_path / "a", rules=RULES) as unbroken, Service(tmp_path / "b", rules=RULES) as rebuilt:
        for step in (*STORY, feed(5600, 9000)):
            step(unbroken)
            step(rebuilt)
            rebuilt.stop()
            with closing(sqlite3.connect(rebuilt.folder / FILE_NAME)) as connection, connection:
                connection.execute(harm)
            rebuilt.start()
            assert everything(rebuilt) == nearly(everything(unbroken))


def test_a_start_that_is_stopped_keeps_the_clocks_that_it_has_rebuilt(service, monkeypatch):
    monkeypatch.setattr(recovery, "_WORTH_KEEPING", 0)
    service.http.put("/clocks/reborn", json=CLOCK).raise_for_status()
    feed(0, 5600)(service)
    before = everything(service)
    service.stop()
    with closing(Database(service.folder)) as database:
        database.write_now(lambda connection: connection.execute("DELETE FROM caches"))
        recovery.recover(database, fleet := Fleet(), lambda: bool(fleet.clocks))
        with database.reading() as connection:
            assert connection.execute("SELECT count(*) FROM caches").fetchone() == (1,)
    service.start()
    assert everything(service) == nearly(before)


def test_a_lack_of_memory_stops_a_replay_also_within_a_clusters_entry(monkeypatch):
    monkeypatch.setattr(Fleet, "_create", lambda *_: bytearray(2**62))
    command = Configure("a", CLOCK, {})
    for given in (command, Streamed([(1, [command])])):
        with pytest.raises(MemoryError):
            recovery.apply(Fleet(), given)
