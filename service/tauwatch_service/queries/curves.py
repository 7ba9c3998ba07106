"""Answers questions about one clock. Copies are taken on the event loop and worked on off it."""

import math
from dataclasses import dataclass

import numpy as np

from tauwatch.clock import Clock
from tauwatch.errors import InputError, TooLargeError
from tauwatch.series.quantity import Quantity
from tauwatch.series.record import Record, extent, on_grid, span_of
from tauwatch.series.samples import Run, Samples
from tauwatch.series.times import parse_time
from tauwatch.settings import LONGEST_WINDOW
from tauwatch.stability import curve, uneven
from tauwatch.stability.statistics import Statistic, estimator_of, gap_error
from tauwatch.stability.surface import Surface, check_dynamic, check_window, sweep
from tauwatch.stability.taus import Taus
from tauwatch_service.fleet.stored_clock import StoredClock
from tauwatch_service.queries.views import Stability, SurfaceView, baseline_of, points_of
from tauwatch_service.queries.workload import (
    UNEVEN_COST,
    check_work,
    compute,
    limited_factors,
    unlimited,
    work_of,
)
from tauwatch_service.store.archive import Archive
from tauwatch_service.store.database import Database

# A surface passes over its terms several times more than a curve does.
_SLIDING_COST = 6
# An irregular clock's rows are worked out one by one, each for about so many terms beside its own.
_ROW_COST = 20_000
MOST_CELLS = 5_000_000
USUAL_ROWS = 500


@dataclass(frozen=True, slots=True)
class Span:
    start: float = -math.inf
    end: float = math.inf

    def __post_init__(self) -> None:
        if self.start > self.end:
            raise InputError("from is later than to")

    @classmethod
    def of(cls, start: float | str | None, end: float | str | None) -> "Span":
        """From a request's `from` and `to`; None leaves that end open."""
        first = -math.inf if start is None else parse_time(str(start))
        return cls(first, math.inf if end is None else parse_time(str(end)))

    @property
    def bounded(self) -> bool:
        return self.start > -math.inf or self.end < math.inf


async def samples_in(
    database: Database, clock: StoredClock, span: Span, window: int | None = None
) -> Samples:
    """`window` counts phase points, and so one value fewer of frequency."""
    slots = window and window - clock.ring.frequency
    archive = Archive.of(clock)

    def read() -> Samples:
        with database.reading() as connection:
            return archive.read(connection, span.start, span.end, slots)

    return await compute(read)


async def run_in(database: Database, clock: StoredClock, span: Span) -> Run:
    archive = Archive.of(clock)

    def read() -> Run:
        with database.reading() as connection:
            return archive.run(connection, span.start, span.end)

    return await compute(read)


async def stability(
    database: Database,
    clock: StoredClock,
    span: Span,
    length: int | None,
    taus: Taus | None,
    statistic: Statistic = "oadev",
    confidence: float | None = curve.USUAL_CONFIDENCE,
) -> Stability:
    """Over the last `length` slots of the span, or over all of it."""
    settings = clock.settings
    taus = taus or _usual_taus(clock, statistic)
    if length and not span.bounded and clock.holds(length) and not settings.irregular:
        return await _live(clock, length, statistic, taus, confidence)
    samples = await samples_in(database, clock, span, length)
    found = await compute(_stored, settings.quantity, samples, statistic, taus, confidence)
    return _view(clock, samples, statistic, found, length)


@unlimited()
def stability_of(
    clock: Clock,
    samples: Samples,
    statistic: Statistic = "oadev",
    taus: Taus | None = None,
    confidence: float | None = curve.USUAL_CONFIDENCE,
) -> Stability:
    """The reply for these samples of the clock, worked out in the calling thread."""
    taus = taus or _usual_taus(clock, statistic)
    found = _stored(clock.settings.quantity, samples, statistic, taus, confidence)
    return _view(clock, samples, statistic, found)


def _usual_taus(clock: Clock, statistic: Statistic) -> Taus:
    """The clock's own, unless they are listed seconds, which Theo1's taus fall between."""
    taus = clock.settings.taus
    return "octave" if statistic == "theo1" and taus not in ("decade", "triple") else taus


def _view(
    clock: Clock, samples: Samples, statistic: Statistic, found: curve.Curve, window: int | None = None
) -> Stability:
    tau0, origin = clock.settings.tau0, clock.ring.frequency
    if not samples.size:
        return Stability(clock.id, statistic, tau0, window or 0, None, None, [])
    window = window or int(samples.slots[-1] - samples.slots[0]) + 1 + origin
    start, end = (
        float(samples.times[0]) - origin * tau0 * (not clock.settings.irregular),
        float(samples.times[-1]),
    )
    return Stability(clock.id, statistic, tau0, window, start, end, points_of(found, clock, statistic))


async def _live(
    clock: Clock, window: int, statistic: Statistic, taus: Taus, confidence: float | None
) -> Stability:
    """From the running sums where they cover the question, and else from the ring."""
    ring, end = clock.ring, clock.timeline.time
    record = Record.of_ring(ring, window)
    points = min(window, ring.slot + 1 + ring.frequency)
    ms = limited_factors(taus, ring.tau0, points, statistic)
    check_work(work_of(statistic, ms, record.phase.size))
    sums = clock.sums()
    kept = (sums["window"] == window) & np.isin(sums["m"], ms)
    if statistic == "oadev" and kept.sum() == len(ms):
        values, terms = clock.deviations()[kept], sums["terms"][kept]
        found = await compute(curve.curve_of, record, ms, values, terms, statistic, confidence)
    else:
        found = await compute(curve.estimate, record, ms, statistic, confidence)
    start = None if end is None else end - (points - 1) * ring.tau0
    return Stability(clock.id, statistic, ring.tau0, window, start, end, points_of(found, clock, statistic))


def _stored(
    quantity: Quantity, samples: Samples, statistic: Statistic, taus: Taus, confidence: float | None
) -> curve.Curve:
    if quantity.irregular and statistic in uneven.STATISTICS:
        ms = limited_factors(taus, quantity.tau0, span_of(quantity, samples), statistic)
        check_work(UNEVEN_COST * work_of(statistic, ms, samples.size))
        return curve.estimate(Record.of_samples(quantity, samples, 1), ms, statistic, confidence)
    quantity, samples = on_grid(quantity, samples, statistic)
    slots, estimator = samples.slots, estimator_of(statistic)
    if not estimator.skips_gaps and samples.size and slots[-1] - slots[0] >= samples.size:
        raise gap_error(statistic)
    ms = limited_factors(taus, quantity.tau0, extent(quantity, slots), statistic)
    # A lag longer than the range has no term, and must not make room for itself in a gap.
    ms = ms[estimator.order * ms <= (slots[-1] - slots[0] + 1 if samples.size else 0)]
    check_work(work_of(statistic, ms, samples.size))
    record = Record.of_slots(quantity, slots, samples.values, int(ms.max(initial=1)))
    check_work(work_of(statistic, ms, record.phase.size))
    return curve.estimate(record, ms, statistic, confidence)


async def surface(
    database: Database,
    clock: StoredClock,
    span: Span,
    window: int | None,
    step: int | None,
    taus: Taus | None,
    statistic: Statistic = "oadev",
) -> dict[str, object]:
    """The fields of a `SurfaceView`, with the long ones left as arrays."""
    settings = clock.settings
    window = _surface_window(clock, statistic, window, step)
    limited_factors(taus or settings.taus, settings.tau0, window, statistic)  # to refuse before loading
    samples = await samples_in(database, clock, span)
    found, step = await compute(
        _surface, settings.quantity, samples, window, step, taus or settings.taus, statistic
    )
    baseline = baseline_of(clock, statistic, found.taus)
    fields = (clock.id, statistic, window, step, found.times, found.taus, found.deviation, baseline)
    return dict(zip(SurfaceView.__struct_fields__, fields, strict=True))


@unlimited()
def surface_of(
    clock: Clock,
    samples: Samples,
    statistic: Statistic = "oadev",
    window: int | None = None,
    taus: Taus | None = None,
) -> SurfaceView:
    """The reply for these samples of the clock, worked out in the calling thread."""
    settings, window = clock.settings, _surface_window(clock, statistic, window, None)
    found, step = _surface(settings.quantity, samples, window, None, taus or settings.taus, statistic)
    columns = (found.times.tolist(), found.taus.tolist(), found.deviation.tolist())
    baseline = baseline_of(clock, statistic, found.taus)
    return SurfaceView(clock.id, statistic, window, step, *columns, baseline)


def _surface_window(clock: Clock, statistic: Statistic, window: int | None, step: int | None) -> int:
    windows = clock.settings.windows
    window = windows[len(windows) // 2] if window is None else window
    check_window(window, 1 if step is None else step)
    check_dynamic(statistic)
    if window > LONGEST_WINDOW:
        raise TooLargeError(f"a window is at most {LONGEST_WINDOW} slots long")
    return window


def _surface(
    quantity: Quantity, samples: Samples, window: int, step: int | None, taus: Taus, statistic: Statistic
) -> tuple[Surface, int]:
    """Rows start with the first full window; a range shorter than the window gives one row."""
    if statistic not in uneven.STATISTICS:
        quantity, samples = on_grid(quantity, samples, statistic)
    # An irregular clock's window counts samples, and the taus are those of a window of its mean length.
    stretch = (
        min(window / max(samples.size, 1), 1) * span_of(quantity, samples) if quantity.irregular else window
    )
    ms = limited_factors(taus, quantity.tau0, round(stretch), statistic)
    last = int(samples.slots[-1]) if samples.size else -1
    origin = quantity.kind == "frequency"
    first = min(int(samples.slots[0]) + window - 1 - origin, last) if samples.size else 0
    step = step or (last - first) // USUAL_ROWS + 1
    count = (last - first) // max(step, 1) + 1
    if count * len(ms) > MOST_CELLS:
        raise TooLargeError(
            f"that makes {count * len(ms):,} cells, and a surface may have {MOST_CELLS:,}; raise step or choose fewer taus"
        )
    if quantity.irregular:
        check_work(UNEVEN_COST * count * (work_of(statistic, ms, min(window, samples.size)) + _ROW_COST))
    elif statistic == "oadev":
        check_work(len(ms) * max(2 * samples.size, count * min(2 * step, window)))
    elif samples.size:
        window = min(window, last - int(samples.slots[0]) + 1 + origin)
        points = int(np.minimum(np.diff(samples.slots), window).sum())
        check_work(len(ms) * points * _SLIDING_COST + work_of(statistic, ms, points))
    ends = np.arange(first, last + 1, max(step, 1))
    before = np.searchsorted(samples.slots, ends, "right") - 1
    times = samples.times[before] + (ends - samples.slots[before]) * quantity.tau0
    return sweep(quantity, samples, ends, times, window, ms, statistic), max(step, 1)
