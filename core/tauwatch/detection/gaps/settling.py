"""A steered clock's pull-in, after its servo was unlocked or heard nothing. The tests wait for its end."""

import math

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.detector_state import HOLD

# Offsets from which the usual band is known.
FEWEST_OFFSETS = 16
# The pull-in is over after so many samples in a row within so many standard deviations of the usual offset.
CALM_SAMPLES, BAND = 6, 4.0
# Else the tests go on after so many samples and seconds, or later for as long as the offset falls by this share in
# every dozen samples.
MOST_SAMPLES, MOST_SECONDS, FALLING = 64, 60.0, 0.05
# An offset that stays so many standard deviations away, of the old and of the new, has stepped.
STEPPED = 8.0


class Band(msgspec.Struct, frozen=True):
    """Of the usual offsets, in the ring's unit."""

    centre: float
    deviation: float

    @classmethod
    def of(cls, offsets: Floats) -> "Band | None":
        if len(offsets) < FEWEST_OFFSETS or not offsets.std():
            return None
        return cls(float(np.median(offsets)), float(offsets.std()))

    def holds(self, offset: float) -> bool:
        return abs(offset - self.centre) <= BAND * self.deviation


class Settling(msgspec.Struct):
    band: Band
    began: float  # Unix seconds
    is_told: bool = False  # a step has been reported
    slots: list[int] = []  # of the newest samples
    offsets: list[float] = []
    count: int = 0
    distance: float = math.inf  # rms from the centre, of the dozen before

    def take(self, slot: int, time: float, offset: float) -> tuple[int, float] | None:
        """Once it is over: the slot from which the clock is steady, and the step that is left, or 0."""
        self.slots, self.offsets = [*self.slots[1 - HOLD :], slot], [*self.offsets[1 - HOLD :], offset]
        self.count += 1
        if self.count >= CALM_SAMPLES and all(map(self.band.holds, self.offsets[-CALM_SAMPLES:])):
            return self.slots[-CALM_SAMPLES], 0.0
        if self.count % HOLD:
            return None
        offsets = np.array(self.offsets)
        away, scatter = float(offsets.mean()) - self.band.centre, float(offsets.std())
        has_stepped = abs(away) > STEPPED * max(scatter, self.band.deviation)
        # A slow servo looks steady for a dozen samples, unless they scatter no more than they used to.
        is_still = scatter < 2 * self.band.deviation and abs(away) > STEPPED**2 * self.band.deviation
        before, self.distance = self.distance, math.hypot(away, scatter)
        is_late = self.count >= MOST_SAMPLES and time - self.began >= MOST_SECONDS
        if is_still or (is_late and self.distance > (1 - FALLING) * before):
            return self.slots[0], away * has_stepped
        return None
