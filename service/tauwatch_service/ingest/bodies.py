"""Reads batches as senders write them, and checks all that can be checked without their clock."""

import codecs
import math
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from tauwatch.errors import InputError, TooLargeError
from tauwatch.series.timeline import FARTHEST_TIME
from tauwatch.series.times import parse_time
from tauwatch.series.units import Kind, Unit
from tauwatch.validation import sentence
from tauwatch_service import json_numbers
from tauwatch_service.fleet.admission import check_not_ahead
from tauwatch_service.fleet.commands import Batch

T = TypeVar("T")

# Five for each of as many clocks as a service holds by default.
MOST_BATCHES = 100_000
# A list with a malformed batch is taken apart, at some 60 bytes an item, only if it has no more items than this.
_MOST_ITEMS = 2_000_000

Refusals = list[tuple[str | None, InputError]]


class JsonBatch(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """Samples of one clock, as either `phase` or `frequency`. A null is a missing sample."""

    phase: float | list[float | None] | UnsetType | None = UNSET
    frequency: float | list[float | None] | UnsetType | None = UNSET
    time: float | str | list[float | str] | None = None
    tau0: float | None = None
    unit: Unit | None = None
    nominal_hz: float | None = None
    clock: str | None = None


class _Named(msgspec.Struct):
    clock: str | None = None


_ONE = msgspec.json.Decoder(JsonBatch)
_MANY = msgspec.json.Decoder(list[JsonBatch] | JsonBatch)
_NAMED = msgspec.json.Decoder(_Named)
_PIECES = msgspec.json.Decoder(list[msgspec.Raw])
_UNREADABLE = msgspec.DecodeError, UnicodeError, RecursionError


def decode(decoder: "msgspec.json.Decoder[T]", body: bytes) -> T:
    try:
        return decoder.decode(body)
    except _UNREADABLE as error:
        if body.startswith(codecs.BOM_UTF8):  # Windows writes one
            return decode(decoder, body.lstrip(codecs.BOM_UTF8))
        raise _refusal(error, decoder.type, body) from None


def _refusal(error: Exception, wanted: Any, body: bytes | msgspec.Raw) -> InputError:
    if isinstance(error, msgspec.ValidationError):
        return InputError(sentence(error, wanted))
    if isinstance(error, RecursionError):
        return InputError("the JSON is nested too deeply")
    reason = str(error).removeprefix("JSON is malformed: ")
    return InputError(f"the body is not valid JSON ({reason}){_hint(bytes(body))}")


def _hint(text: bytes) -> str:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "; it is UTF-16, so send it as UTF-8"
    if b"NaN" in text or b"Infinity" in text:
        return "; JSON has no NaN or Infinity, so write null for a missing sample"
    return ""


class BatchReader:
    def __init__(self, seconds_ahead: float) -> None:
        self._now = time.time()
        self._latest = self._now + seconds_ahead
        self._lifted: list[bytes] = []  # if there are any, a list of numbers holds only its index here

    def one(self, clock: str, body: bytes) -> Batch:
        given = self._decode(_ONE, body)
        if given.clock not in (None, clock):
            raise InputError(
                f"the batch names clock {given.clock!r:.140}, but the address names {clock!r:.140}"
            )
        return self._checked(clock, given)

    def many(self, body: bytes) -> tuple[list[Batch], Refusals]:
        """Each batch of a list stands or falls alone."""
        if len(body) > MOST_BATCHES and body.count(b"{") > MOST_BATCHES:
            raise TooLargeError(f"a list may hold {MOST_BATCHES:,} batches; send it in parts")
        batches: list[Batch] = []
        refused: Refusals = []
        try:
            decoded = self._decode(_MANY, body)
            given = decoded if isinstance(decoded, list) else [decoded]
        except InputError:
            if body.removeprefix(codecs.BOM_UTF8).lstrip()[:1] != b"[" or body.count(b",") > _MOST_ITEMS:
                raise
            given = _decode_each(body, refused)
        for one in given:
            lone, when = one.phase if one.frequency is UNSET else one.frequency, one.time
            # A fleet sends mostly lone samples with nothing to convert, and every call counts there.
            if (
                type(lone) is float
                and one.clock
                and (one.phase is UNSET or one.frequency is UNSET)
                and (when is None or (type(when) is float and -FARTHEST_TIME < when <= self._latest))
            ):
                kind: Kind = "phase" if one.frequency is UNSET else "frequency"
                batches.append(Batch(one.clock, kind, lone, when, one.tau0, one.unit, one.nominal_hz))
                continue
            try:
                if one.clock is None:
                    raise InputError('a batch sent here must name its "clock"')
                batches.append(self._checked(one.clock, one))
            except InputError as error:
                refused.append((one.clock, error.with_traceback(None)))  # or each would keep its frames
        return batches, refused

    def binary(self, batch: Batch, first_time: str | None) -> Batch:
        assert isinstance(batch.values, bytes)
        if len(batch.values) % 8 or not batch.values:
            raise InputError(f"a binary body is one or more 8-byte floats, not {len(batch.values)} bytes")
        batch.times = None if first_time is None else self._time(first_time)
        return batch

    def _decode(self, decoder: "msgspec.json.Decoder[T]", body: bytes) -> T:
        if lifted := json_numbers.lift(body):
            with suppress(InputError):  # the whole body gives the error its true place
                decoded, self._lifted = decode(decoder, lifted[0]), lifted[1]
                return decoded
        self._lifted = []
        return decode(decoder, body)

    def _packed(self, numbers: Sequence[Any]) -> bytes:
        return self._lifted[int(numbers[0])] if self._lifted else _pack(numbers)

    def _checked(self, clock: str, given: JsonBatch) -> Batch:
        kind: Kind = "phase" if given.frequency is UNSET else "frequency"
        values = given.phase if given.frequency is UNSET else given.frequency
        if values is UNSET or (kind == "frequency" and given.phase is not UNSET):
            raise InputError('a batch holds either "phase" or "frequency"')
        packed: float | bytes
        if not isinstance(values, list):
            count, packed = 1, math.nan if values is None else values
        elif not values:
            raise InputError("the batch holds no values")
        elif (count := len(packed := self._packed(values)) // 8) == 1:
            (packed,) = struct.unpack("<d", packed)
        times = given.time
        stamps = (
            self._times(times, count)
            if isinstance(times, list)
            else None
            if times is None
            else self._time(times)
        )
        return Batch(clock, kind, packed, stamps, given.tau0, given.unit, given.nominal_hz)

    def _time(self, given: float | str) -> float:
        seconds = parse_time(given) if isinstance(given, str) else given
        if not -FARTHEST_TIME < seconds <= self._latest:
            check_not_ahead(seconds, self._now, self._latest)
            raise InputError(f"time {seconds:g} is too long ago to be Unix seconds")
        return seconds

    def _times(self, given: list[float | str], count: int) -> float | bytes:
        if given and self._lifted and isinstance(given[0], float):
            times = np.frombuffer(self._packed(given), "<f8")
        else:
            times = np.array([parse_time(t) if isinstance(t, str) else t for t in given], "<f8")
        if len(times) != count:
            raise InputError(
                f"the batch has {len(times)} times for {count} values; give one number, or a time for each"
            )
        if math.isnan(first := float(times.min())):
            raise InputError("a time cannot be null; for a missing sample give its time and a null value")
        self._time(first)
        self._time(float(times.max()))
        return first if count == 1 else times.tobytes()


def _pack(values: Sequence[float | None]) -> bytes:
    try:
        return struct.pack(f"<{len(values)}d", *values)  # several times quicker than numpy, but knows no null
    except struct.error:
        return np.array(values, "<f8").tobytes()


def _decode_each(body: bytes, refused: Refusals) -> list[JsonBatch]:
    given = []
    pieces = decode(_PIECES, body)
    if len(pieces) > MOST_BATCHES:
        raise TooLargeError(f"a list may hold {MOST_BATCHES:,} batches; send it in parts")
    worded: dict[str, InputError] = {}  # a sender makes the same mistake in every batch
    for piece in pieces:
        try:
            given.append(_ONE.decode(piece))
        except _UNREADABLE as error:
            if (fault := str(error)) not in worded:
                worded[fault] = _refusal(error, JsonBatch, piece)
            refused.append((_clock_of(piece), worded[fault]))
    return given


def _clock_of(piece: msgspec.Raw) -> str | None:
    try:
        return _NAMED.decode(piece).clock
    except _UNREADABLE:
        return None
