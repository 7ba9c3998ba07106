"""A clock's noise as a few numbers, fitted or stated."""

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.errors import InputError
from tauwatch.models import gauss_markov, power_law
from tauwatch.models.arfima import Arfima

# Far past any measurement, and their squares still fit in a float.
_LARGEST = 1e120
_CORRELATION_TIMES = (1e-30, 1e30)


class NoiseModel(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Independent components, null where absent. Each power law is given as its Allan deviation at tau0."""

    white_pm: float | None = None
    flicker_pm: float | None = None
    white_fm: float | None = None
    flicker_fm: float | None = None
    random_walk_fm: float | None = None
    drift: float | None = None  # fractional frequency a second, signed
    gauss_markov: float | None = None  # standard deviation of a first-order Gauss-Markov fractional frequency
    correlation_time: float | None = None  # seconds, of the Gauss-Markov term
    arfima: Arfima | None = None  # of fractional frequency, a step a slot

    def __post_init__(self) -> None:
        for name in (*power_law.NAMES.values(), "gauss_markov"):
            if not 0 <= (level := getattr(self, name) or 0) < _LARGEST:
                raise InputError(f"{name} must be from 0 to {_LARGEST:g}, not {level:g}")
        if not abs(self.drift or 0) < _LARGEST:
            raise InputError(f"drift must be under {_LARGEST:g} in magnitude, not {self.drift:g}")
        if self.gauss_markov and self.correlation_time is None:
            raise InputError("gauss_markov needs a correlation_time, in seconds")
        shortest, longest = _CORRELATION_TIMES
        if (time := self.correlation_time) is not None and not shortest <= time <= longest:
            raise InputError(f"correlation_time must be a positive number of seconds, not {time:g}")


def component_variances(model: NoiseModel, ms: Floats, tau0: float) -> dict[str, Floats]:
    """The Allan variance of each component that is present, at averaging factors `ms`."""
    ms = np.asarray(ms, np.float64)
    levels = [(alpha, name, getattr(model, name)) for alpha, name in power_law.NAMES.items()]
    parts = {name: level**2 * power_law.shape(alpha, ms) for alpha, name, level in levels if level}
    if model.drift:
        parts["drift"] = (model.drift * ms * tau0) ** 2 / 2
    if model.gauss_markov and model.correlation_time:
        parts["gauss_markov"] = model.gauss_markov**2 * gauss_markov.shape(ms, tau0 / model.correlation_time)
    if model.arfima:
        parts["arfima"] = model.arfima.allan_variance(ms.astype(np.int64))
    return parts


def allan_deviation(model: NoiseModel, ms: Floats, tau0: float) -> Floats:
    return np.sqrt(sum(component_variances(model, ms, tau0).values(), np.zeros(len(ms))))
