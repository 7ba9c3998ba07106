import bz2
import gzip
import io
import lzma
import os
import random
import tracemalloc

import pytest

from tauwatch.errors import InputError, TooLargeError
from tauwatch.formats.text import read_chunks

TEXT = "Größe in µs\n1.5\n\n2.5\n"
NUMBERS = "".join(f"{number**2 % 9973}\n" for number in range(8000))


def unix_compress(data, widest=12):
    """Empties its table whenever that is full."""
    groups, codes, width = [b"\x1f\x9d", bytes([0x80 | widest])], [], 9
    table, string = {}, b""

    def write(size):
        groups.append(sum(code << place * width for place, code in enumerate(codes)).to_bytes(size, "little"))
        codes.clear()

    for byte in (data[at : at + 1] for at in range(len(data))):
        if not string or string + byte in table:
            string += byte
            continue
        codes.append(table.get(string, string[0]))
        if len(codes) == 8:
            write(width)
        table[string + byte], string = 257 + len(table), byte
        if len(table) + 260 == 1 << widest:
            codes.append(256)
            write(width)
            table, width = {}, 9
        elif len(table) + 256 == 1 << width:
            width += 1
    codes.append(table.get(string, string[0]))
    write(-(-len(codes) * width // 8))
    return b"".join(groups)


COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, unix_compress]


class Trickle(io.BufferedIOBase):
    """A pipe that delivers one byte at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read1(self, size=-1):
        return self.data.read(1)


def text_of(data, stream=io.BytesIO, **options):
    return "".join(chunk.text for chunk in read_chunks(stream(data), **options))


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_usual_encodings_and_line_ends_give_the_same_text(encoding, ending, stream):
    assert text_of(TEXT.replace("\n", ending).encode(encoding), stream) == TEXT


@pytest.mark.parametrize("data", [b"1\n2", b"1\r\n2\r\n\x1a", b"1\n2\x1a", b"1\n\xef\xbb\xbf2\n"])
def test_a_small_file_is_one_chunk_however_it_ends(data):
    assert list(read_chunks(io.BytesIO(data))) == [(1, "1\n2\n")]


def test_an_empty_file_has_no_chunks():
    assert text_of(b"") == text_of(gzip.compress(b"")) == ""


def test_a_given_encoding_is_used_and_held_to():
    assert text_of("фаза\n".encode("cp1251"), encoding="cp1251") == "фаза\n"
    with pytest.raises(InputError, match="not valid utf-8"):
        text_of(b"\xb5s\n", encoding="utf-8")


@pytest.mark.parametrize("name", ["klingon", "zlib", "a\0", "unicode_escape", "idna"])
def test_an_unknown_encoding_is_named(name):
    with pytest.raises(InputError, match="is unknown"):
        text_of(b"1\n", encoding=name)


def test_lines_keep_their_numbers_across_chunks():
    data = b"".join(b"%-99d\r\n" % number for number in range(1, 30_001))
    chunks = list(read_chunks(io.BytesIO(data)))
    assert len(chunks) == 3
    assert [(number, int(line)) for chunk in chunks for number, line in chunk.lines()] == [
        (n, n) for n in range(1, 30_001)
    ]


def test_a_pipe_gives_its_whole_lines_without_waiting_for_more():
    out, into = os.pipe()
    os.set_blocking(
        out, False
    )  # a read too many then ends the stream, and fails the test instead of hanging it
    with os.fdopen(out, "rb") as source, os.fdopen(into, "wb", buffering=0) as sink:
        chunks = read_chunks(source)
        sink.write(b"1\n2.")
        assert next(chunks) == (1, "1\n")
        sink.write(b"5\r")
        assert next(chunks) == (2, "2.5\n")
        sink.write(b"\n3\r\n")
        assert next(chunks) == (3, "3\n")


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("compress", COMPRESSORS)
def test_an_archive_is_known_by_its_content(compress, stream):
    assert text_of(compress(NUMBERS.encode()), stream) == NUMBERS


@pytest.mark.parametrize("compress", COMPRESSORS[:3])
def test_archives_joined_end_to_end_are_read_to_the_end(compress):
    long = "1\n" * 1_100_000
    assert text_of(compress(long.encode()) + compress(b"2\n") + bytes(8)) == long + "2\n"


@pytest.mark.parametrize("compress", COMPRESSORS[:3])
def test_an_archive_that_is_cut_short_or_damaged_says_so(compress):
    data = compress(NUMBERS.encode())
    with pytest.raises(InputError, match="cut short"):
        text_of(data[:-3])
    with pytest.raises(InputError, match="damaged"):
        text_of(data[:-8] + bytes(byte ^ 0xFF for byte in data[-8:]))


@pytest.mark.parametrize(
    "data", [b"\x1f\x9d", b"\x1f\x9d\x9fabc", b"\x1f\x9d\x90\xff\xff\xff", b"\x1f\x9d\x901"]
)
def test_a_broken_unix_archive_says_so(data):
    with pytest.raises(InputError, match=r"\.Z archive is"):
        text_of(data)


@pytest.mark.parametrize(
    ("line", "message"), [(b"1\n", "limit of 3,000,000 bytes"), (b"11", "line 1 is longer")]
)
def test_a_small_archive_of_much_text_is_refused_in_little_memory(line, message):
    data = gzip.compress(line * 500_000) * 200
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=message):
            sum(1 for _ in read_chunks(io.BytesIO(data), most_bytes=3_000_000))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"PK\x03\x04\x14\0", "xlsx"),
        (b"%PDF-1.7\n", "PDF"),
        (gzip.compress(b"day.clk".ljust(257, b"\0") + b"ustar"), "tar archive"),
        (random.Random(1).randbytes(3000), "binary data"),
        (bytes(3000), "binary data"),
    ],
    ids=["xlsx", "pdf", "tar", "random", "zeros"],
)
def test_what_is_not_text_is_refused_by_name(data, name):
    with pytest.raises(InputError, match=name):
        text_of(data)
