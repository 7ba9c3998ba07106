import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from running import Service, run_command, wait_until

from tauwatch.errors import TauwatchError
from tauwatch_service.journal import checkpointer
from tauwatch_service.store.backup import back_up
from tauwatch_service.store.database import FILE_NAME, Database

T0, BATCH = 1_600_000_000, 50


def test_a_backup_taken_under_load_restores_all_that_was_acknowledged_before(service, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpointer, "JOURNAL_BYTES", 20_000)
    values, sent, done = np.random.default_rng(1).normal(0, 1e-9, 900_000), [0], threading.Event()

    def keep_sending():
        while not done.wait(0.002) and sent[0] < len(values):
            sent[0] += service.send("a", values[sent[0] : sent[0] + BATCH], time=T0 + sent[0])["accepted"]

    (restored := tmp_path / "restored").mkdir()
    with ThreadPoolExecutor() as pool:
        sender = pool.submit(keep_sending)
        try:
            before = wait_until(lambda: sent[0] > 3000 and sent[0])
            result = run_command("backup", restored, "--data-dir", service.folder)
        finally:
            done.set()
        sender.result()
    assert result.returncode == 0, result.stderr
    assert [path.name for path in restored.iterdir()] == [FILE_NAME]
    with Service(restored) as copy:
        held = copy.get("/clocks/a/samples")["phase"]
    assert len(held) >= before
    assert held == values[: len(held)].tolist()


def test_a_backup_never_overwrites(tmp_path):
    Database(tmp_path / "data").close()
    (taken := tmp_path / "taken").write_text("mine")
    with pytest.raises(TauwatchError, match="never overwrites"):
        back_up(tmp_path / "data", taken)
    assert taken.read_text() == "mine"


@pytest.mark.parametrize(
    ("folder", "destination", "cause"),
    [
        ("none", "copy", "there is no"),
        ("data", "none/copy", "cannot write"),
        ("data", "data/tauwatch.db-wal", "itself"),
    ],
)
def test_a_wrong_path_is_named(tmp_path, folder, destination, cause):
    Database(tmp_path / "data").close()
    with pytest.raises(TauwatchError, match=cause):
        back_up(tmp_path / folder, tmp_path / destination)


def test_a_damaged_store_gives_no_backup(service, tmp_path):
    service.send("a", [1.0, 2.0])
    service.stop()
    with closing(sqlite3.connect(service.folder / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE chunks SET data = substr(data, 2)")
    with pytest.raises(TauwatchError, match="damaged"):
        back_up(service.folder, tmp_path / "copy")
    assert list(tmp_path.iterdir()) == [service.folder]
