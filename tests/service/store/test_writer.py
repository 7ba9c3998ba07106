import errno
import os
import resource
import select
import sys
import time
from contextlib import closing

import pytest

from tauwatch_service.store.writer import Writer


@pytest.fixture
def writer():
    with closing(Writer()) as made:
        yield made


def test_the_file_is_sized_and_then_written_at_the_offset(writer, tmp_path):
    with (tmp_path / "file").open("w+b") as file:
        assert not writer.is_done
        writer.start(file.fileno(), b"a\0c", 2, 8)
        assert select.select([writer], [], [], 20)[0]
        assert writer.is_done
        writer.finish()
        assert not writer.is_done
        assert file.read() == b"\0\0a\0c\0\0\0"


def test_a_failure_is_raised_with_its_cause_and_the_next_write_works(writer, tmp_path):
    path = tmp_path / "file"
    with path.open("wb") as file, path.open("rb") as read_only:
        writer.start(read_only.fileno(), b"no", 0)
        with pytest.raises(OSError, match=os.strerror(errno.EBADF)):
            writer.finish()
        writer.start(file.fileno(), b"yes", 0)
        writer.finish()
    assert path.read_bytes() == b"yes"


def test_a_write_ends_while_another_thread_keeps_the_interpreter_lock(writer, tmp_path):
    usual = sys.getswitchinterval()
    with (tmp_path / "file").open("wb") as file:
        writer.start(file.fileno(), b"first", 0)  # compiles the kernel
        writer.finish()
        sys.setswitchinterval(1000)
        try:
            writer.start(file.fileno(), bytes(8 << 20), 0)
            deadline = time.monotonic() + 20
            while not (done := writer.is_done) and time.monotonic() < deadline:
                pass
        finally:
            sys.setswitchinterval(usual)
        writer.finish()
    assert done


def test_finish_waits_even_if_an_event_loop_has_made_the_pipe_non_blocking(writer, tmp_path):
    os.set_blocking(writer.fileno(), False)
    with (tmp_path / "file").open("wb") as file:
        for number in range(1, 6):
            writer.start(file.fileno(), bytes(number << 20), 0)
            writer.finish()
            assert os.fstat(file.fileno()).st_size == number << 20


def test_a_write_whose_zeros_find_no_room_leaves_none_of_its_data(writer, tmp_path):
    path, size, limits = tmp_path / "file", 64 << 20, resource.getrlimit(resource.RLIMIT_FSIZE)
    with path.open("w+b") as file:
        file.truncate(size + 4096)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            writer.start(file.fileno(), b"refused", size - 100, size + 4096)
            with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
                writer.finish()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert os.pread(file.fileno(), 7, size - 100) == bytes(7)
