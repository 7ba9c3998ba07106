"""A file that was sent over HTTP. It is read and checked to its end before any of it is stored."""

import io
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO

from tauwatch.admission import check_quantity
from tauwatch.errors import InputError
from tauwatch.formats.block import Reading
from tauwatch.formats.conversion import Known, in_unit_of
from tauwatch.formats.gathering import Gathering
from tauwatch.formats.options import ReadingOptions
from tauwatch.formats.recording import Recording, origin_for
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import check_magnitude, check_values, largest
from tauwatch.series.timeline import as_times
from tauwatch.series.times import check_not_ahead

# A compressed file may hold so many times the largest body.
MOST_EXPANSION = 8
MOST_WARNINGS = 100


@dataclass(frozen=True, slots=True)
class Upload:
    body: bytes
    options: ReadingOptions
    clock: str | None  # from the address
    start: float | None
    notify: bool


def note(warnings: list[str], text: str) -> None:
    if len(warnings) <= MOST_WARNINGS:
        warnings.append(text if len(warnings) < MOST_WARNINGS else "there are more warnings than these")


def gather(upload: Upload, reading: Reading, spool: IO[bytes], most_bytes: int) -> Gathering:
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


def place_in_time(recordings: list[Recording], start: float | None) -> None:
    undated = [recording for recording in recordings if not recording.has_dates]
    if start is not None and not undated:
        raise InputError("start is for a file without dates, and this one has its own")
    if undated:
        origin = origin_for(undated, start, int(time.time()))
        for recording in undated:
            recording.origin = origin


def check(recordings: list[Recording], known: Mapping[str, Known], seconds_ahead: float) -> None:
    now = time.time()
    for recording in recordings:
        clock = recording.clock
        check_clock_id(clock)
        check_not_ahead(recording.span[1], now, now + seconds_ahead)
        as_times(recording.span)
        if settings := known[clock]:
            wrap = {"wrap": recording.wrap} if recording.wrap else {}
            check_quantity(clock, settings, {"tau0": recording.tau0} | wrap)
        for _, values in recording.batches():
            check_magnitude(largest(in_unit_of(clock, known[clock], recording.like, values)))
            check_values(values, recording.unit)
