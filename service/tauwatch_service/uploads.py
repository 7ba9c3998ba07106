"""Loads a file that was sent over HTTP. It is read and checked to its end before any of it is stored."""

import io
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO

import msgspec
import numpy as np

from tauwatch.errors import InputError
from tauwatch.formats.block import Reading
from tauwatch.formats.conversion import Known, in_unit_of, reading_into
from tauwatch.formats.gathering import Gathering
from tauwatch.formats.options import ReadingOptions
from tauwatch.formats.recording import Recording, origin_for
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import check_magnitude, check_values, largest
from tauwatch.series.timeline import as_times
from tauwatch_service.answers.views import Counts
from tauwatch_service.answers.workload import compute
from tauwatch_service.fleet.admission import check_not_ahead, check_quantity
from tauwatch_service.fleet.commands import Batch
from tauwatch_service.node import Node

# A compressed file may hold so many times the largest body.
MOST_EXPANSION = 8
MOST_WARNINGS = 100


class Understood(msgspec.Struct):
    clock: str
    format: str
    kind: str
    unit: str
    tau0: float
    samples: int


class Loaded(Counts):
    """The reply to a file: the counts, and what it was understood to hold."""

    clocks: list[Understood] = msgspec.field(default_factory=list)
    warnings: list[str] = msgspec.field(default_factory=list)


@dataclass(frozen=True, slots=True)
class Upload:
    body: bytes
    options: ReadingOptions
    clock: str | None  # from the address
    start: float | None
    notify: bool


async def load(node: Node, upload: Upload) -> Loaded:
    reply = Loaded(0, 0, 0, 0)
    named = await node.settings_of(upload.clock) if upload.clock else None
    reading = reading_into([named], upload.options, lambda text: _note(reply.warnings, text))
    with tempfile.TemporaryFile() as spool:
        gathering = await compute(
            _gather, upload, reading, spool, MOST_EXPANSION * node.settings.max_body_bytes
        )
        known = {clock: await node.settings_of(clock) for clock in gathering.recordings}
        recordings = await compute(gathering.settle, lambda clock: (known[clock] or {}).get("tau0"))
        _place_in_time(recordings, upload.start)
        await compute(_check, recordings, known, node.settings.max_seconds_ahead)
        for recording in recordings:
            await _send(node, recording, known[recording.clock], upload.notify, reply)
    return reply


def _note(warnings: list[str], text: str) -> None:
    if len(warnings) <= MOST_WARNINGS:
        warnings.append(text if len(warnings) < MOST_WARNINGS else "there are more warnings than these")


def _gather(upload: Upload, reading: Reading, spool: IO[bytes], most_bytes: int) -> Gathering:
    gathering = Gathering(reading, spool)
    for _ in gathering.take(io.BytesIO(upload.body), upload.clock, most_bytes):
        pass
    if upload.clock is not None:
        if len(gathering.recordings) > 1 and upload.clock not in gathering.recordings:
            listed = ", ".join(list(gathering.recordings)[:8])
            raise InputError(
                f"the file holds several clocks ({listed}); pick one with ?clock=, or send it to /samples"
            )
        recording = gathering.recordings.get(upload.clock) or next(iter(gathering.recordings.values()))
        recording.clock, gathering.recordings = upload.clock, {upload.clock: recording}
    return gathering


def _place_in_time(recordings: list[Recording], start: float | None) -> None:
    undated = [recording for recording in recordings if not recording.has_dates]
    if start is not None and not undated:
        raise InputError("start is for a file without dates, and this one has its own")
    if undated:
        origin = origin_for(undated, start, int(time.time()))
        for recording in undated:
            recording.origin = origin


def _check(recordings: list[Recording], known: Mapping[str, Known], seconds_ahead: float) -> None:
    now = time.time()
    for recording in recordings:
        clock = recording.clock
        check_clock_id(clock)
        check_not_ahead(recording.span[1], now, now + seconds_ahead)
        as_times(recording.span)
        if settings := known[clock]:
            check_quantity(
                clock,
                dict(settings),
                {"tau0": recording.tau0} | ({"wrap": recording.wrap} if recording.wrap else {}),
            )
        for _, values in recording.batches():
            check_magnitude(largest(in_unit_of(clock, known[clock], recording.like, values)))
            check_values(values, recording.unit)


async def _send(node: Node, recording: Recording, known: Known, notify: bool, reply: Loaded) -> None:
    clock, kind, unit = recording.clock, recording.like.kind, None if known else recording.unit
    if recording.wrap and not known:
        await node.configure(
            clock, {"kind": kind, "tau0": recording.tau0, "unit": unit, "wrap": recording.wrap}
        )
    present = 0
    for times, values in recording.batches():
        converted = in_unit_of(clock, known, recording.like, values)
        batch = Batch(
            clock,
            kind,
            converted.astype("<f8").tobytes(),
            times.astype("<f8").tobytes(),
            recording.tau0,
            unit,
        )
        tally = await node.settle(await node.ingest([batch], notify=notify))
        if tally.refused:
            raise type(error := tally.refused[0][1])(
                f"{error}; {reply.accepted:,} samples of the file were stored before that"
            )
        for name in Counts.__struct_fields__:
            setattr(reply, name, getattr(reply, name) + getattr(tally, name))
        present += int(np.count_nonzero(~np.isnan(values)))
    reply.clocks.append(
        Understood(
            clock,
            recording.format,
            kind,
            recording.like.written_in or recording.unit,
            recording.tau0,
            present,
        )
    )
