import errno
import fcntl
import os
import random
from contextlib import closing

import pytest

from tauwatch_service.errors import StorageError
from tauwatch_service.fleet import commands
from tauwatch_service.store import journal, journal_file
from tauwatch_service.store.database import JOURNAL_NAMES, Database
from tauwatch_service.store.journal import Journal
from tauwatch_service.store.writer import Writer


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path)) as opened:
        yield opened


def opened(database):
    log = Journal(database)
    log.open()
    return log


def append(log, position, text):
    log.start(position, [commands.encode(commands.Remove(text))])
    log.finish()


def checkpoint(database, log, position):
    database.write_now(journal.trim, position, 0)
    log.checkpointed = position


def recovered(database):
    with database.reading() as connection:
        entries = journal.in_order(journal.held(connection, database.path.parent))
        return {position: command.clock for position, (command,) in entries}


def test_every_write_is_synced(database, monkeypatch):
    flags, start = [], Writer.start
    monkeypatch.setattr(
        Writer,
        "start",
        lambda self, file, *rest: flags.append(fcntl.fcntl(file, fcntl.F_GETFL)) or start(self, file, *rest),
    )
    with closing(opened(database)) as log:
        append(log, 1, "a")
    assert {flag & os.O_DSYNC for flag in flags} == {os.O_DSYNC}


@pytest.mark.parametrize("seed", range(3))
def test_recovery_finds_just_the_entries_after_the_checkpoint_whatever_came_before(
    database, monkeypatch, seed
):
    monkeypatch.setattr(journal_file, "GROWTH", 500)
    monkeypatch.setattr(journal_file, "BYTES_KEPT", 4000)
    rng, log, expected, finish = random.Random(seed), opened(database), {}, Writer.finish

    def fail_afterwards(writer):
        finish(writer)
        raise OSError(errno.EIO, "Input/output error")

    for position in range(1, 300):
        if rng.random() < 0.15:
            with monkeypatch.context() as patch:
                patch.setattr(Writer, "finish", fail_afterwards)
                with pytest.raises(StorageError, match="Input/output error"):
                    append(log, position, "failed" * rng.randrange(100))
        if expected and rng.random() < 0.3:
            checkpoint(database, log, spent := rng.choice(list(expected)))
            expected = {later: text for later, text in expected.items() if later > spent}
        expected[position] = str(position) * rng.randrange(300)
        append(log, position, expected[position])
        assert recovered(database) == expected
        if rng.random() < 0.1:
            log.close()
            log = opened(database)
    log.close()
    assert sum((database.path.parent / name).stat().st_size for name in JOURNAL_NAMES) < 20_000


def test_files_left_by_another_run_count_for_nothing(database):
    log, paths = opened(database), [database.path.parent / name for name in JOURNAL_NAMES]
    append(log, 1, "a")
    checkpoint(database, log, 1)
    log.close()
    with closing(opened(database)) as log:
        append(log, 2, "left behind")
        left = [path.read_bytes() for path in paths]
        checkpoint(database, log, 2)
    database.write_now(journal.trim, 1, 0)  # as in an older backup
    for path, data in zip(paths, left, strict=True):
        path.write_bytes(data)
    with closing(opened(database)):
        assert recovered(database) == {}


def test_a_writer_that_has_died_fails_the_start(database, monkeypatch):
    with closing(opened(database)) as log:
        append(log, 1, "a")
    monkeypatch.setattr("tauwatch_service.store.writer._take_orders", lambda orders, *_: os.read(orders, 1))
    with closing(Journal(database)) as log, pytest.raises(RuntimeError, match="thread has ended"):
        log.open()
    assert recovered(database) == {1: "a"}
