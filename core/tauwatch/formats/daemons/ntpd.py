"""loopstats and peerstats of ntpd and NTPsec, as their "Monitoring Options" page describes them.

Offsets keep ntpd's sign, which is that of RFC 5905: positive is a local clock behind its source.
"""

import re
from collections.abc import Iterator

from tauwatch.formats.block import Block, Chunk, Reading
from tauwatch.formats.calendars import DAY
from tauwatch.formats.logs import BadLineError, Sample, Source, clock_id, number, read_log
from tauwatch.series.times import MJD_OF_1970

_START, _FIXED = r"(?P<day>\d{5}) (?P<second>\d{1,5}\.\d+) ", r"-?\d+\.\d+"
# ntpd writes offsets to the nanosecond, which tells loopstats from other tables that start with an MJD.
_OFFSET = r"(?P<offset>-?\d+\.\d{9})"
_PEER = r"(?P<peer>\S*[.:(]\S+) [0-9a-fA-F]{1,4}"
_LOOPSTATS, _PEERSTATS = (
    re.compile((_START + columns).replace(" ", r"\s+"))
    for columns in (rf"{_OFFSET}(?: {_FIXED}){{3}} -?\d{{1,2}}", rf"{_PEER} {_OFFSET}(?: {_FIXED}){{3}}")
)
# Lines looked at to recognise a log, in case the first was cut.
_FIRST_LINES = 8


def recognises(head: str) -> bool:
    return any(_match(line.strip()) for line in head.split("\n", _FIRST_LINES)[:_FIRST_LINES])


def read(chunks: Iterator[Chunk], reading: Reading) -> Iterator[Block]:
    ids = r"^(loopstats|\d+(\.\d+){3}|[0-9a-f]*:[0-9a-f]*:\S*|\w+\(\d+\))$"
    return read_log(chunks, reading, _parse, ids=ids)


def _parse(line: str) -> Sample | None:
    if (row := _match(line)) is None:
        if line.startswith("#"):
            return None
        raise BadLineError(f"{line[:60]!r} is not from ntpd's loopstats or peerstats")
    if (second := float(row["second"])) >= DAY + 1:
        raise BadLineError(f"a day has no second {row['second']:.40}")
    clock = clock_id(row["peer"]) if row.re is _PEERSTATS else "loopstats"
    return (
        Source(clock, daemon="polling"),
        (int(row["day"]) - MJD_OF_1970) * DAY + second,
        number(row["offset"]),
    )


def _match(line: str) -> re.Match[str] | None:
    return _PEERSTATS.fullmatch(line) or _LOOPSTATS.fullmatch(line)
