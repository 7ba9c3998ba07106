import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from running import Service

from tauwatch_service.errors import StorageError
from tauwatch_service.store.backup import back_up
from tauwatch_service.store.database import FILE_NAME, PAGE_SIZE

T0, PART = 1_600_000_000, 20_000
VALUES = np.random.default_rng(5).normal(0, 1e-9, 3 * PART) + 1e-6 * (np.arange(3 * PART) > 5000)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    root = tmp_path_factory.mktemp("stores")
    with Service(root / "stopped") as service:
        service.send("small", [1.0, 2.0], time=T0)
        for start in range(0, len(VALUES), PART):
            service.send("a", VALUES[start : start + PART], time=T0 + start)
            service.checkpoint()
        shutil.copytree(service.folder, root / "killed", ignore=shutil.ignore_patterns("*-shm"))
    return root


@pytest.fixture
def file(stores, tmp_path):
    return shutil.copytree(stores / "stopped", tmp_path / "data") / FILE_NAME


def salvaged(file, loss):
    (new := file.parent.with_name("new")).mkdir()
    assert loss in "; ".join(back_up(file.parent, new, damaged=True)[1])
    return Service(new)


def alter(file, statement):
    with closing(sqlite3.connect(file)) as connection, connection:
        return connection.execute(statement).fetchone()


def test_a_file_cut_at_a_page_gives_the_samples_before_the_cut(file):
    file.write_bytes(file.read_bytes()[: -3 * PAGE_SIZE])
    with salvaged(file, "chunks cannot be read") as rest:
        held = rest.get("/clocks/a/samples")["phase"]
        assert held == VALUES[: max(len(held), PART)].tolist()
        assert rest.send("a", VALUES[:100], time=T0 + 3 * PART)["accepted"] == 100


def test_a_lost_page_of_marks_costs_no_sample_and_no_event(file):
    (page,) = alter(file, "SELECT rootpage FROM sqlite_master WHERE name = 'marks'")
    with file.open("r+b") as opened:
        opened.seek((page - 1) * PAGE_SIZE)
        opened.write(bytes(PAGE_SIZE))
    with salvaged(file, "marks cannot be read") as rest:
        assert rest.get("/clocks/a/samples")["phase"] == VALUES.tolist()
        rest.send("a", VALUES[:100])
        assert len(rest.events("a", kind="phase_jump")) == 2


def test_a_clock_whose_settings_are_lost_is_named(file):
    alter(file, "UPDATE clocks SET record = substr(record, 2) WHERE id = 'small'")
    with salvaged(file, "settings of clock 'small'") as rest:
        assert [clock["id"] for clock in rest.get("/clocks")["clocks"]] == ["a"]


def test_the_log_of_an_emptied_file_is_left_where_it_is(stores, tmp_path):
    file = shutil.copytree(stores / "killed", tmp_path / "data") / FILE_NAME
    file.write_bytes(b"")
    before = {path: path.read_bytes() for path in file.parent.iterdir()}
    with salvaged(file, "only its journal") as rest:
        assert rest.get("/clocks/a/samples")["phase"][-PART:] == VALUES[-PART:].tolist()
    assert {path: path.read_bytes() for path in file.parent.iterdir()} == before


def test_a_file_that_is_gone_is_not_taken_for_a_new_store(file):
    file.unlink()
    with pytest.raises(StorageError, match="it is gone"), Service(file.parent):
        pass


def test_a_damaged_cache_spoils_no_backup(file, tmp_path):
    alter(file, "UPDATE caches SET data = substr(data, 2)")
    assert back_up(file.parent, tmp_path / "copy") == (tmp_path / "copy", [])
