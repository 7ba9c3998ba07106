"""The shapes of replies, which `analyze` shares. NaN is written as null."""

import math
from typing import Any

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.events import EventKind
from tauwatch.stability.curve import Curve
from tauwatch.stability.statistics import Statistic
from tauwatch.tracker import ClockState, Tracker
from tauwatch_service.fleet.clock import Clock


class Counts(msgspec.Struct):
    """What became of the samples. Those accepted are on disk."""

    accepted: int
    missing: int
    skipped: int
    late: int


class Problem(msgspec.Struct):
    detail: str


class Refusal(msgspec.Struct):
    clock: str | None
    detail: str


class PartCounts(Counts):
    """Some batches were refused; the counts are of the rest."""

    detail: str
    errors: list[Refusal]


class Point(msgspec.Struct):
    tau: float
    deviation: float
    lower: float | None
    upper: float | None
    terms: int
    edf: float | None
    alpha: int | None
    baseline: float | None


class Stability(msgspec.Struct):
    clock: str
    statistic: Statistic
    tau0: float
    window: int
    start: float | None
    end: float | None
    points: list[Point]


class SurfaceView(msgspec.Struct):
    """A row of `deviation` for each of `times`, which are the windows' ends."""

    clock: str
    statistic: Statistic
    window: int
    step: int
    times: list[float]
    taus: list[float]
    deviation: list[list[float | None]]
    baseline: list[float | None]


def baseline_of(tracker: Tracker, statistic: Statistic, taus: Floats) -> list[float | None]:
    """A baseline is an Allan deviation, so no other statistic has one."""
    if statistic not in ("adev", "oadev"):
        return [None] * len(taus)
    return list(tracker.baseline(np.rint(taus / tracker.settings.tau0)).tolist())


def points_of(curve: Curve, tracker: Tracker, statistic: Statistic) -> list[Point]:
    columns = (curve.taus, curve.deviation, curve.lower, curve.upper, curve.terms, curve.edf)
    alphas = [None if math.isnan(alpha) else round(alpha) for alpha in curve.alpha.tolist()]
    baseline = baseline_of(tracker, statistic, curve.taus)
    return list(map(Point, *(column.tolist() for column in columns), alphas, baseline))


def clock_view(clock: Clock) -> dict[str, Any]:
    tracker = clock.tracker
    shortest = tracker.sums()["m"][:1]
    return {
        "id": clock.id,
        **msgspec.structs.asdict(tracker.settings),
        "state": tracker.state,
        "samples": clock.samples,
        "last_time": clock.last_time,
        "warnings": tracker.warnings(),
        "deviation": float(tracker.deviations()[0]),
        "baseline": float(tracker.baseline(shortest)[0]),
        "open_events": [event.kind for event in tracker.open_events()],
    }


# What `clock_view` adds to the settings. A PUT ignores these, so a clock that was read can be sent back.
READ_ONLY: dict[str, object] = {
    "id": str,
    "state": ClockState,
    "samples": int,
    "last_time": float | None,
    "warnings": list[str],
    "deviation": float | None,
    "baseline": float | None,
    "open_events": list[EventKind],
}
