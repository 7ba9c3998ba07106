"""JSON and binary bodies as batches, with all checked that can be without their clocks."""

import codecs
import math
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from types import GenericAlias
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Raw
from msgspec.structs import astuple

from tauwatch.arrays import Floats
from tauwatch.errors import InputError, TooLargeError
from tauwatch.series.batch import Batch, Roster, Stated
from tauwatch.series.samples import as_corrections
from tauwatch.series.timeline import FARTHEST_TIME
from tauwatch.series.times import check_not_ahead, parse_time
from tauwatch.series.units import Servo, Unit
from tauwatch.validation import sentence

T = TypeVar("T")
V = TypeVar("V")
W = TypeVar("W")

# In a list: five for each of as many clocks as a service holds by default. A row's clocks each count.
MOST_PARTS = 100_000
# A list is taken apart, at some 60 bytes an item, only if it has no more items than this that are no objects.
_MOST_ITEMS = 2_000_000
# Bytes of an array that are decoded at a time, which bounds the objects made and the interpreter lock's hold.
_PIECE = 1 << 18
# Rosters that are remembered, and the bytes of their text.
_MOST_ROSTERS, _ROSTER_BYTES = 2048, 1 << 20

_rosters: dict[bytes, Roster] = {}

_ABSENT: Any = msgspec.UNSET

Refusals = list[tuple[str | None, InputError]]
Values = float | list[float | None] | None
Times = float | str | list[float | str] | None


class JsonBatch(msgspec.Struct, Generic[V, W], forbid_unknown_fields=True, gc=False):
    """Samples of one `clock`, or a row with one for each of `clocks`. A null is a missing sample."""

    phase: V = _ABSENT
    frequency: V = _ABSENT
    time: W = _ABSENT
    tau0: float | None = None
    unit: Unit | None = None
    nominal_hz: float | None = None
    servo: Servo | None = None
    correction: V = _ABSENT
    clock: str | None = None
    clocks: Raw = Raw()


class _Named(msgspec.Struct):
    clock: str | None = None


_Given = JsonBatch[Any, Any]
# By whether the body is long: the numbers in a long one are left as text, to be decoded a piece at a time.
_SHAPES: tuple[Any, ...] = JsonBatch[Values, Times], JsonBatch[Raw, Raw]
_ONE = [msgspec.json.Decoder(shape) for shape in _SHAPES]
_MANY = [msgspec.json.Decoder(GenericAlias(list, shape) | shape) for shape in _SHAPES]
_NAMED, _ITEMS, _VALUES, _TIMES, _IDS = map(
    msgspec.json.Decoder[Any], (_Named, list[Raw], Values, Times, list[str])
)
_UNREADABLE = msgspec.DecodeError, UnicodeError, RecursionError


def decode(decoder: "msgspec.json.Decoder[T]", body: bytes | Raw) -> T:
    try:
        return decoder.decode(body)
    except _UNREADABLE as error:
        if (text := bytes(body)).startswith(codecs.BOM_UTF8):  # Windows writes one
            return decode(decoder, text.lstrip(codecs.BOM_UTF8))
        if isinstance(error, msgspec.ValidationError):
            raise InputError(sentence(error, decoder.type)) from None
        if isinstance(error, RecursionError):
            raise InputError("the JSON is nested too deeply") from None
        reason = str(error).removeprefix("JSON is malformed: ")
        raise InputError(f"the body is not valid JSON ({reason}){_hint(text)}") from None


def _hint(text: bytes) -> str:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "; it is UTF-16, so send it as UTF-8"
    if b"NaN" in text or b"Infinity" in text:
        return "; JSON has no NaN or Infinity, so write null for a missing sample"
    return ""


class BodyReader:
    def __init__(self, seconds_ahead: float) -> None:
        self._now = time.time()
        self._latest = self._now + seconds_ahead

    def one(self, clock: str, body: bytes) -> Batch:
        given: _Given = decode(_ONE[len(body) > _PIECE], body)
        if given.clocks:
            raise InputError('a row of "clocks" is sent to /samples, not to the address of one clock')
        if given.clock not in (None, clock):
            raise InputError(
                f"the batch names clock {given.clock!r:.140}, but the address names {clock!r:.140}"
            )
        given.clock = clock
        return self._batch(given)

    def many(self, body: bytes) -> tuple[Batch, Refusals]:
        """A batch, a row, or a list of them. Each of a list stands or falls alone."""
        _check_parts(body.count(b"{") if len(body) > MOST_PARTS else 0)
        batches: list[Batch] = []
        refused: Refusals = []
        try:
            decoded = decode(_MANY[len(body) > _PIECE], body)
        except InputError:
            if body.removeprefix(codecs.BOM_UTF8).lstrip()[:1] != b"[" or body.count(b",") > _MOST_ITEMS:
                raise
            decoded = _decode_each(body, refused)
        with suppress(InputError):
            if isinstance(decoded, list) and (row := self._as_row(decoded)):
                return row, refused
        for given in [decoded] if isinstance(decoded, JsonBatch) else decoded:
            try:
                batches.append(self._batch(given))
            except InputError as error:
                refused.append((given.clock, error.with_traceback(None)))  # or each would keep its frames
        _check_parts(len((whole := Batch.join(batches)).clocks))
        return whole, refused

    def binary(self, clock: str, stated: Stated, body: bytes, first_time: str | None) -> Batch:
        if len(body) % 8 or not body:
            raise InputError(f"a binary body is one or more 8-byte floats, not {len(body)} bytes")
        return Batch.of(clock, stated, body, None if first_time is None else self._time(first_time))

    def _batch(self, given: _Given) -> Batch:
        if (is_phase := given.frequency is _ABSENT) == (given.phase is _ABSENT):
            raise InputError('a batch holds either "phase" or "frequency"')
        stated = Stated(
            "phase" if is_phase else "frequency", given.tau0, given.unit, given.nominal_hz, given.servo
        )
        values = _numbers(stated.kind, _VALUES, given.phase if is_phase else given.frequency)
        if not isinstance(values, bytes):
            values = _pack([values])
        if not (count := len(values) // 8):
            raise InputError("the batch holds no values")
        times = None if given.time is _ABSENT else self._times(given.time, count)
        added = None if given.correction is _ABSENT else _corrections(given.correction, values)
        if (given.clock is not None) == bool(given.clocks):
            raise InputError('a batch sent here must name its "clock", or as a row its "clocks"')
        if given.clock is not None:
            return Batch.of(given.clock, stated, values, times, added)
        if len(clocks := _roster(bytes(given.clocks))) != count:
            raise InputError(f"the row has {count} values for {len(clocks)} clocks; null marks a missing one")
        if isinstance(times, np.ndarray):
            raise InputError("a row is one moment, so its time is one number or text")
        return Batch(
            clocks,
            [stated],
            [1],
            [math.nan if times is None else times],
            values,
            b"",
            b"" if added is None else added.tobytes(),
        )

    def _as_row(self, items: list[_Given]) -> Batch | None:
        """Lone samples that state the same are a row but for their times, and are read as one."""
        if not items:
            return None
        phase, frequency, times, *stated, clocks, rosters = zip(*map(astuple, items), strict=True)
        values, other = (phase, frequency) if frequency[0] is _ABSENT else (frequency, phase)
        timed, alike = times[0] is not _ABSENT, [other, *stated]
        if any(column.count(column[0]) < len(items) for column in (alike if timed else [times, *alike])):
            return None
        if (
            items[0].correction is not _ABSENT
            or None in clocks
            or any(rosters)
            or set(map(type, values + times * timed)) != {float}
        ):
            return None
        first = self._batch(items[0])
        for extreme in (min(times), max(times)) if timed else ():
            self._time(extreme)
        return Batch(Roster(clocks), first.stated, [1], list(times) if timed else first.starts, _pack(values))

    def _times(self, raw: object, count: int) -> Floats | float | None:
        given = _numbers("time", _TIMES, raw)
        if not isinstance(given, bytes):
            return None if given is None else self._time(given)
        if len(times := np.frombuffer(given)) != count:
            raise InputError(
                f"the batch has {len(times)} times for {count} values; give one number, or a time for each"
            )
        self._time(float(times.max()))
        first = self._time(float(times.min()))
        return first if count == 1 else times

    def _time(self, given: float | str) -> float:
        seconds = parse_time(given) if isinstance(given, str) else given
        if not -FARTHEST_TIME < seconds <= self._latest:
            check_not_ahead(seconds, self._now, self._latest)
            raise InputError(f"time {seconds:g} is too long ago to be Unix seconds")
        return seconds


def _corrections(raw: object, values: bytes) -> Floats | None:
    given = _numbers("correction", _VALUES, raw)
    if given is None:
        return None
    return as_corrections(np.frombuffer(given) if isinstance(given, bytes) else given, np.frombuffer(values))


def _roster(text: bytes) -> Roster:
    """A fleet names the same clocks in each row, and reading their ids would cost more than taking the samples."""
    if (found := _rosters.get(text)) is None:
        _check_parts(text.count(b'"') // 2)
        try:
            found = Roster(_IDS.decode(text))
        except _UNREADABLE:
            raise InputError("clocks: expected a list of ids") from None
        if len(_rosters) >= _MOST_ROSTERS or sum(map(len, list(_rosters))) > _ROSTER_BYTES:
            _rosters.clear()
        _rosters[text] = found
    return found


def _numbers(field: str, decoder: "msgspec.json.Decoder[Any]", raw: object) -> Any:
    """An array as packed floats; anything else as it is."""
    if not isinstance(raw, Raw):
        return _pack(raw) if isinstance(raw, list) else raw
    packed: list[bytes] = []
    try:
        if len(raw) <= _PIECE or not (text := bytes(raw)).startswith(b"["):
            return _numbers(field, decoder, decoder.decode(raw))
        for piece in _pieces(text):
            packed.append(_pack(decoder.decode(piece)))
    except _UNREADABLE as error:
        where, _, what = sentence(error, decoder.type).rpartition("]: ")
        place = f"[{int(where[1:]) + sum(map(len, packed)) // 8}]" if where[1:].isdecimal() else ""
        raise InputError(f"{field}{place}: {what}") from None
    return b"".join(packed)


def _pieces(array: bytes) -> Iterator[bytes]:
    """Shorter arrays, cut at commas that are in no text."""
    start = 0
    while start < len(array) - 1:
        stop = array.find(b",", start + _PIECE)
        if stop > 0 and array.count(b'"', start, stop) % 2:
            stop = array.find(b",", array.find(b'"', stop))
        stop = stop if stop > 0 else len(array) - 1
        yield b"[%b]" % array[start + 1 : stop]
        start = stop


def _pack(items: Sequence[Any]) -> bytes:
    """`struct` is several times quicker than numpy, but takes only numbers."""
    try:
        return struct.pack(f"<{len(items)}d", *items)
    except struct.error:
        numbers = [parse_time(item) if isinstance(item, str) else item for item in items]
        return np.array(numbers, "<f8").tobytes()


def _check_parts(count: int) -> None:
    if count > MOST_PARTS:
        raise TooLargeError(
            f"a list may hold {MOST_PARTS:,} batches, or as many clocks in rows; send it in parts"
        )


def _decode_each(body: bytes, refused: Refusals) -> Iterator[_Given]:
    items = decode(_ITEMS, body)
    _check_parts(len(items))
    for item in items:
        try:
            yield decode(_ONE[len(item) > _PIECE], item)
        except InputError as error:
            try:
                clock = _NAMED.decode(item).clock
            except _UNREADABLE:
                clock = None
            refused.append((clock, error.with_traceback(None)))
