"""Whether a clock takes a part of a batch. Nothing here changes a clock."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tauwatch.errors import ConflictError
from tauwatch.series.batch import Batch, Stated
from tauwatch.series.samples import check_corrections, check_values
from tauwatch.series.timeline import check_spacing
from tauwatch.series.times import check_not_ahead
from tauwatch.settings import ClockSettings


def stated_fields(stated: Stated) -> dict[str, Any]:
    """The settings among what is stated."""
    return {
        name: value
        for name in ("kind", "tau0", "unit", "nominal_hz")
        if (value := getattr(stated, name)) is not None
    }


def check_part(settings: ClockSettings, part: Batch, now: float, latest: float) -> None:
    stated, tau0 = stated_fields(part.stated[0]), settings.tau0
    check_quantity(part.clocks[0], {name: getattr(settings, name) for name in stated}, stated)
    check_values(np.frombuffer(part.values), settings.unit)
    if part.corrections:
        check_corrections(np.frombuffer(part.corrections), settings.kind)
    if not part.times:
        check_not_ahead(part.starts[0] + (part.counts[0] - 1) * tau0, now, latest)
    elif not settings.irregular:
        check_spacing(np.frombuffer(part.times), tau0)


def check_quantity(clock: str, settings: Mapping[str, Any], stated: Mapping[str, Any]) -> None:
    for name, value in stated.items():
        own = settings[name]
        numbers = isinstance(own, float) and isinstance(value, int | float) and abs(value) < 1e300
        if not (value == own or (name == "tau0" and numbers and math.isclose(value, own, rel_tol=1e-9))):
            raise ConflictError(
                f"clock {clock!r} has {name} {own!r}, not {value!r:.60}; use another id, or delete the clock"
            )
