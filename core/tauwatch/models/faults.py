"""What can go wrong with a simulated clock. Slots count from 0, the clock's first sample.

A fault holds no state: each of its effects is a function of the slot alone.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tauwatch.arrays import Floats
from tauwatch.errors import InputError
from tauwatch.series.units import SERVO_STATES

Slots = NDArray[np.int64]


@dataclass(slots=True)
class Effects:
    """What the faults do to a run of slots, a value a slot."""

    noise_factor: Floats  # on the random draws, so that the clock itself takes no step
    frequency: Floats  # fractional, over the interval that ends at the slot
    phase: Floats  # seconds, in the clock: steering works against it
    misreading: Floats  # seconds, in the counter alone; NaN for no reading
    stuck: NDArray[np.bool_]  # the counter repeats its last reading
    servo: Slots  # its state's place in SERVO_STATES

    @classmethod
    def none(cls, n: int) -> "Effects":
        return cls(
            np.ones(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n),
            np.zeros(n, dtype=np.bool_),
            np.zeros(n, np.int64),
        )


@dataclass(frozen=True)
class Fault:
    """Starts at slot `onset`, lasts `duration` slots (None: for ever), and recurs `every` so many."""

    onset: int
    duration: int | None = field(default=None, kw_only=True)
    every: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        kind = type(self).__name__
        for name, value in vars(self).items():
            if value is not None and not math.isfinite(value):
                raise InputError(f"{kind}: {name} must be a finite number, not {value}")
        for name, least in (("onset", 0), ("duration", 1), ("every", 1)):
            value = getattr(self, name)
            if value is not None and (value < least or value % 1):
                raise InputError(f"{kind}: {name} must be a whole number of slots from {least}, not {value}")
        if self.every is not None and (self.duration is None or self.duration > self.every):
            raise InputError(f"{kind}: to recur every {self.every} slots it needs a duration no longer")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        """Add this fault to the effects on `slots`."""
        raise NotImplementedError

    def _age(self, slots: Slots) -> Slots:
        """Slots since the latest onset."""
        age = slots - self.onset
        return age if self.every is None else age % self.every

    def _active(self, slots: Slots) -> NDArray[np.bool_]:
        return (slots >= self.onset) & (self._age(slots) < (self.duration or math.inf))

    def _slots_active(self, slots: Slots) -> Slots:
        """How many slots the fault has been active in all, up to and including each of `slots`."""
        since = np.maximum(slots - self.onset + 1, 0)
        if self.duration is None:
            return since
        rounds, rest = (0, since) if self.every is None else np.divmod(since, self.every)
        total: Slots = rounds * self.duration + np.minimum(rest, self.duration)
        return total


@dataclass(frozen=True)
class Outlier(Fault):
    """A stray reading; the clock itself does not move."""

    size: float  # seconds
    duration: int = field(default=1, init=False, repr=False)

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.misreading += self.size * self._active(slots)


@dataclass(frozen=True)
class PhaseJump(Fault):
    """The phase steps and stays; `onset` is the first slot at the new level."""

    size: float  # seconds
    duration: int = field(default=1, init=False, repr=False)

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.phase += self.size * self._slots_active(slots)


@dataclass(frozen=True)
class FrequencyJump(Fault):
    """The frequency steps in the interval that ends at `onset`, and steps back after `duration`."""

    size: float  # fractional frequency

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.frequency += self.size * self._active(slots)


@dataclass(frozen=True)
class NoiseChange(Fault):
    """Every random noise is `factor` times as large, with no step in phase or frequency."""

    factor: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factor < 0:
            raise InputError(f"{type(self).__name__}: factor cannot be negative, as {self.factor} is")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.noise_factor[self._active(slots)] *= self.factor


@dataclass(frozen=True)
class NoiseGrowth(NoiseChange):
    """The noise's deviation grows linearly to `factor` times over `duration`, then is normal again."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.duration is None:
            raise InputError("NoiseGrowth: give a duration, the number of slots over which the noise grows")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        assert self.duration is not None
        progress = self._active(slots) * (self._age(slots) + 1) / self.duration
        effects.noise_factor *= 1 + (self.factor - 1) * progress


@dataclass(frozen=True)
class Drift(Fault):
    """The frequency ramps, and after `duration` stays where it got to."""

    rate: float  # fractional frequency a second

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        mid_interval = self._slots_active(slots) - self._active(slots) / 2
        effects.frequency += self.rate * tau0 * mid_interval


@dataclass(frozen=True)
class Periodic(Fault):
    """A sine in the phase. It starts from zero and stops where it is, so neither end is a phase step."""

    amplitude: float  # seconds
    period: float  # seconds

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.period <= 0:
            raise InputError(f"Periodic: period must be a positive number of seconds, not {self.period}")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.phase += self.amplitude * np.sin(2 * np.pi * tau0 / self.period * self._slots_active(slots))


@dataclass(frozen=True)
class StuckCounter(Fault):
    """The reading before `onset` is repeated, while the clock runs on unseen."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.onset == 0:
            raise InputError("StuckCounter: onset must be 1 or later, so that there is a reading to repeat")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.stuck |= self._active(slots)


@dataclass(frozen=True)
class Offset(Fault):
    """The clock is steadily wrong, and its servo does not know."""

    size: float  # seconds

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.misreading += self.size * self._active(slots)


@dataclass(frozen=True)
class SlowPolling(Fault):
    """Only one reading in `factor` is taken."""

    factor: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factor < 1 or self.factor % 1:
            raise InputError(f"SlowPolling: factor must be a whole number from 1, not {self.factor}")

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.misreading[self._active(slots) & (self._age(slots) % self.factor != 0)] = np.nan


@dataclass(frozen=True)
class Unlocked(Fault):
    """The servo says that it is not locked. The readings are as they would have been."""

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.servo[self._active(slots)] = SERVO_STATES.index("unlocked")


@dataclass(frozen=True)
class Holdover(Fault):
    """The servo says that it is in holdover. The readings are as they would have been."""

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.servo[self._active(slots)] = SERVO_STATES.index("holdover")


@dataclass(frozen=True)
class Outage(Fault):
    """The readings are missing, while the clock runs on unseen."""

    def apply(self, effects: Effects, slots: Slots, tau0: float) -> None:
        effects.misreading[self._active(slots)] = np.nan
