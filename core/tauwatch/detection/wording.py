"""The sentences in which events are told."""

import math

from tauwatch.detection.causes import Explanation
from tauwatch.detection.events import EventKind
from tauwatch.series.ring import Ring
from tauwatch.series.times import duration


def jump(kind: EventKind, size: float, ring: Ring) -> str:
    if kind == "phase_jump":
        return f"phase stepped by {duration(size, '+')}"
    if kind == "frequency_jump":
        return f"{'the value' if ring.raw else 'frequency'} stepped by {size:+.3g}"
    return f"one reading was off by {f'{size:+.3g}' if ring.frequency else duration(size, '+')}"


def level(tau: float, ratio: float, baseline: float) -> str:
    return f"ADEV at {tau:.12g} s is {ratio:.3g} times its baseline ({ratio * baseline:.2e} against {baseline:.2e})"


def cause(found: Explanation, ring: Ring) -> str:
    size, quantity = found.size * ring.scale, "value" if ring.raw else "frequency"
    if found.cause == "frequency_step":
        return f"the {quantity} stepped by about {size / ring.tau0:+.2g}"
    if found.cause == "drift":
        drift = "value's drift" if ring.raw else "frequency drift"
        return f"the {drift} changed by about {size / ring.tau0**2 * 86400:+.2g} a day"
    if found.period and ring.raw:
        swing = 2 * math.sin(math.pi / found.period) * size / ring.tau0
        return f"the value swings by about {swing:.2g} every {duration(found.period * ring.tau0)}"
    if found.period:
        return f"the phase swings by about {duration(size)} every {duration(found.period * ring.tau0)}"
    return "the noise has grown"
