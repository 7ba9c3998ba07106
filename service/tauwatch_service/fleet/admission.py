"""Judges a batch against the clock that it names. Nothing here changes a clock."""

import math

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.errors import ConflictError, InputError
from tauwatch.series.ids import check_clock_id
from tauwatch.series.samples import check_values
from tauwatch.series.spacing import infer_tau0
from tauwatch.series.timeline import Placement
from tauwatch.series.times import format_time
from tauwatch.settings import ClockSettings, settings_from
from tauwatch.tracker import Tracker
from tauwatch_service.fleet.commands import Batch, Fields, Ingest

_QUANTITY = ("kind", "tau0", "unit", "nominal_hz", "wrap")


def settings_for(batch: Batch, defaults: Fields) -> ClockSettings:
    """For the clock that a first batch creates. The batch beats the rules, which beat its spacing."""
    check_clock_id(batch.clock)
    if defaults.get("kind", batch.kind) != batch.kind:
        raise ConflictError(
            f"a rule makes {batch.clock!r} a {defaults['kind']} clock, but the batch holds {batch.kind}"
        )
    stated = {name: value for name in _QUANTITY if (value := getattr(batch, name, None)) is not None}
    fields = overlay(defaults, stated)
    if fields.get("tau0") is None and isinstance(batch.times, bytes):
        fields["tau0"] = infer_tau0(_floats(batch.times))
    return settings_from(fields)


def overlay(old: Fields, new: Fields) -> Fields:
    """`new` over `old`, without the old unit and its companions where they cannot apply any more."""
    changed = {name for name in ("kind", "unit") if name in new and name in old and new[name] != old[name]}
    outdated = ("unit", "nominal_hz", "wrap") if "kind" in changed else ("nominal_hz",) if changed else ()
    return {name: value for name, value in old.items() if name not in outdated} | new


def over_rules(defaults: Fields, fields: Fields) -> Fields:
    """Like `overlay`, but labels add up."""
    labels = fields.get("labels", {})
    return overlay(defaults, fields) | (
        {"labels": defaults.get("labels", {}) | labels} if isinstance(labels, dict) else {}
    )


def reconfigured(tracker: Tracker, fields: Fields) -> ClockSettings:
    old = msgspec.to_builtins(tracker.settings)
    if tracker.timeline.time is not None:
        _check_quantity(tracker, {name: fields[name] for name in _QUANTITY if name in fields})
        fields = {name: value for name, value in fields.items() if name not in _QUANTITY}
    return settings_from(overlay(old, fields))


def place(tracker: Tracker, batch: Batch, command: Ingest) -> Placement:
    settings, timeline = tracker.settings, tracker.timeline
    _check_quantity(
        tracker, {name: value for name in _QUANTITY if (value := getattr(batch, name, None)) is not None}
    )
    values = _floats(batch.values)
    check_values(values, settings.unit)
    times = _floats(batch.times) if isinstance(batch.times, bytes) else batch.times
    span = (len(values) - 1) * settings.tau0
    if isinstance(times, float):
        check_not_ahead(times + span, command.received, command.latest)
    elif times is None and timeline.time is None:
        times = command.received - span
    return timeline.place(settings.tau0, values, times)


def check_not_ahead(time: float, now: float, latest: float) -> None:
    if time <= latest:
        return
    for name, factor in (("milliseconds", 1e3), ("microseconds", 1e6), ("nanoseconds", 1e9)):
        if now / 10 < time / factor <= 10 * latest:
            raise InputError(
                f"time {time:.0f} is far in the future; it looks like {name}, but times are Unix seconds"
            )
    raise InputError(
        f"a sample's time, {format_time(time)}, is {time - now:.6g} s ahead of the server, "
        f"which allows {latest - now:.0f} s"
    )


def check_quantity(clock: str, settings: Fields, stated: Fields) -> None:
    for name, value in stated.items():
        own = settings[name]
        numbers = isinstance(own, float) and isinstance(value, int | float) and abs(value) < 1e300
        if not (value == own or (name == "tau0" and numbers and math.isclose(value, own, rel_tol=1e-9))):
            raise ConflictError(
                f"clock {clock!r} has {name} {own!r}, not {value!r:.60}; use another id, or delete the clock"
            )


def _check_quantity(tracker: Tracker, stated: Fields) -> None:
    check_quantity(tracker.log.clock, {name: getattr(tracker.settings, name) for name in stated}, stated)


def _floats(numbers: float | bytes) -> Floats:
    return np.frombuffer(bytearray(numbers), "<f8") if isinstance(numbers, bytes) else np.array([numbers])
