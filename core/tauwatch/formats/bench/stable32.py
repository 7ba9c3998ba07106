"""Data files that Stable32 wrote with its header, which gives the kind and tau0. The rows are a table."""

import dataclasses
import math
import re
from collections.abc import Iterator
from itertools import chain, islice, takewhile

import numpy as np

from tauwatch.errors import InputError
from tauwatch.formats.block import Block, Chunk, Reading
from tauwatch.formats.options import ReadingOptions
from tauwatch.formats.tables import table
from tauwatch.series.units import Kind

_END = re.compile(r"#\s*header end\b", re.IGNORECASE)
_FIELD = re.compile(r"#?\s*([A-Za-z][A-Za-z ]*):\s*(.*)")
# Stable32 writes ten lines, and people add a few.
_LONGEST_HEADER = 64
_KINDS: dict[str, Kind] = {"phase": "phase", "freq": "frequency", "frequency": "frequency"}
# The header's scaling that leaves values as they are.
_NEUTRAL = {"addend": 0.0, "multiplier": 1.0}

Header = dict[str, str]  # by name in lower case


def recognises(head: str) -> bool:
    lines = [line.strip() for line in head.split("\n", _LONGEST_HEADER)[:_LONGEST_HEADER]]
    names = {field[1].lower() for line in lines if (field := _FIELD.fullmatch(line))}
    return bool(names & {"type", "tau"}) and any(map(_END.match, lines))


def read(chunks: Iterator[Chunk], reading: Reading) -> Iterator[Block]:
    header, rows = _split_header(chunks)
    options = _with_header(reading.options, header)
    for name, neutral in _NEUTRAL.items():
        if name in header and _number(header, name) != neutral:
            reading.warn(
                f"the header's {name} of {header[name]:.40} is not applied; values are read as written"
            )
    of_rows = Reading(options, reading.warn, reading.usual_kind)
    of_rows.format = reading.format
    count, inner_zeros, last = 0, 0, math.nan
    for block in table.read(rows, of_rows):
        if block.kind == "phase" and len(block.values):
            inner_zeros += int(last == 0 and count > 1) + int(np.sum(block.values[int(not count) : -1] == 0))
            last = block.values[-1]
        count += len(block.values)
        yield dataclasses.replace(_with_gaps(block, options), tau0=options.tau0)
    if inner_zeros:
        reading.warn(
            f"phase values of 0 ({inner_zeros:,}) are kept, where Stable32 sees gaps; write nan for a gap"
        )
    if header.get("points", "").isdecimal() and count < _number(header, "points"):
        reading.warn(f"the header says {header['points']:.20} points, but the file has {count}")


def _split_header(chunks: Iterator[Chunk]) -> tuple[Header, Iterator[Chunk]]:
    """The header's fields, and the chunks after it."""
    header: Header = {}
    for chunk in takewhile(lambda chunk: chunk.first <= _LONGEST_HEADER, chunks):
        for number, line in islice(chunk.lines(), _LONGEST_HEADER):
            if _END.match(line.strip()):
                rest = chunk.text.split("\n", number - chunk.first + 1)[-1]
                return header, chain([Chunk(number + 1, rest)] if rest else [], chunks)
            if field := _FIELD.fullmatch(line.strip()):
                header[field[1].lower()] = field[2]
    raise InputError(
        "there is no '# Header End' line; read a file without Stable32's header with --format table"
    )


def _with_header(options: ReadingOptions, header: Header) -> ReadingOptions:
    kind = _KINDS.get(header.get("type", "").lower()) or options.stated_kind
    if options.stated_kind not in (None, kind):
        raise InputError(
            f"the header says that the file holds {kind}, but the options say {options.stated_kind}"
        )
    tau0 = options.tau0
    if tau0 is None and "tau" in header:
        tau0 = _number(header, "tau")
        if not 0 < tau0 < math.inf:
            raise InputError(f"the header's tau of {header['tau']!r:.40} is no interval; give --tau0")
    return dataclasses.replace(options, kind=kind, tau0=tau0)


def _number(header: Header, name: str) -> float:
    try:
        return float(header[name].replace(",", "."))
    except ValueError:
        return math.nan


def _with_gaps(block: Block, options: ReadingOptions) -> Block:
    """Stable32 marks a gap in frequency data with 0."""
    if block.kind != "frequency":
        return block
    marker = -1.0 if options.nominal_hz else 0.0  # 0 Hz, as a fractional frequency
    return dataclasses.replace(block, values=np.where(block.values == marker, np.nan, block.values))
