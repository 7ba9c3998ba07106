"""Says what a surprising sample was: an outlier, a step of phase or frequency, or more noise.

The terms around it are whitened, and so is each shape at each slot. Shapes are then fitted one
after another, each time the one that explains the most (orthogonal matching pursuit). A shape
counts only if it stands far above what is left over, which a rise in the noise never does.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.autoregression import Autoregression
from tauwatch.series.phase import Phase

Shape = Literal["outlier", "phase_jump", "frequency_jump"]

# What each leaves in the terms at m = 1, from the first slot that it moves. Ties go to the earlier.
PATTERNS: dict[Shape, tuple[int, ...]] = {
    "outlier": (1, -2, 1),
    "phase_jump": (1, -1),
    "frequency_jump": (1,),
}
# Slots before the suspect that show the noise as it was.
CONTEXT = 20
# Shapes fitted at once, so that a second jump close behind does not hide the first.
MOST_SHAPES = 6
# Shapes within so many slots of the suspect are one fault, and so are those that follow them directly.
SPREAD = 2
# A dozen samples of steady noise often measure this much too high.
CHANCE = 1.3


@dataclass(frozen=True, slots=True)
class Jump:
    shape: Shape
    index: int  # of the first point that it moves
    size: float  # in the ring's unit, a slot for frequency; positive when the clock moved ahead


@dataclass(frozen=True, slots=True)
class Finding:
    jumps: list[Jump]  # at the suspect, the weightiest first
    height: float  # of the weightiest shape, whether it counts or not, in sigmas of the baseline
    power: float  # mean squared innovation that is left over


def judge(
    phase: Phase, suspect: int, earliest: int, model: Autoregression, noise: float, least: float
) -> Finding:
    """Fit shapes that start at index `earliest` or later.

    `noise` is the recent noise in sigmas of the baseline, and `least` the sigmas that a shape needs.
    """
    terms, unknowns = _fill_gaps(phase)
    places = [(shape, index) for shape in PATTERNS for index in range(max(earliest, 1), phase.size)]
    if earliest <= 0:
        places.insert(0, ("outlier", 0))
    rows = model.filter(
        np.array([terms - model.mean, *unknowns, *(_pattern(*place, phase.size) for place in places)])
    )
    blind = np.linalg.qr(rows[1 : 1 + len(unknowns)].T)[0]
    rows -= rows @ blind @ blind.T
    data, shapes = rows[0], rows[1 + len(unknowns) :]
    after = max(suspect - 2, 0)
    spare = max(int((1 - (blind[after:] ** 2).sum(axis=1)).sum().round()), 1)
    chosen, power = _pursue(data, shapes, after, spare, noise, least)
    height = float(
        np.max(np.abs(shapes @ data) / np.sqrt((shapes**2).sum(axis=1) + 1e-9 * (shapes**2).max()))
    )
    sizes = np.linalg.lstsq(shapes[chosen].T, data, rcond=None)[0] if chosen else []
    jumps = [Jump(*places[i], float(size)) for i, size in zip(chosen, sizes, strict=True)]
    reach = suspect + SPREAD
    for jump in sorted(jumps, key=lambda jump: jump.index):
        if jump.index <= min(reach, phase.size - 3):
            reach = max(reach, jump.index + 1 + (jump.shape == "outlier"))
    return Finding([jump for jump in jumps if jump.index <= reach], height, power)


@np.errstate(over="ignore")  # a leap of 1e154 sigmas squares to infinity, which compares as it should
def _pursue(
    data: Floats, shapes: Floats, after: int, spare: int, noise: float, least: float
) -> tuple[list[int], float]:
    """The shapes that stand out, and the power left in the terms from `after` on."""
    residual, shapes = data.copy(), shapes.copy()
    whole = (shapes**2).sum(axis=1)
    rounding = 1e-13 * float(np.abs(data).max())
    chosen: list[int] = []
    heights: list[float] = []
    result: tuple[list[int], float] = [], float(residual[after:] @ residual[after:]) / spare
    for count in range(1, min(MOST_SHAPES, max(spare - 3, 1)) + 1):
        norms = (shapes**2).sum(axis=1)
        usable = norms > 1e-9 * whole.max()
        fits = np.where(usable, np.abs(shapes @ residual) / np.sqrt(np.where(usable, norms, 1)), 0)
        best = int(np.argmax(fits >= fits.max() * (1 - 1e-9)))
        if not usable[best]:
            break
        direction = shapes[best] / np.sqrt(norms[best])
        residual -= direction * (direction @ residual)
        shapes -= np.outer(shapes @ direction, direction)
        chosen.append(best)
        heights.append(float(fits[best]))
        power = float(residual[after:] @ residual[after:]) / max(spare - count, 1)
        # Each further shape is the best of many, so it takes more to believe it.
        doubt = 1 / CHANCE if count == 1 else 1.5 if count <= spare // 3 else 8
        earlier = float(residual[:after] @ residual[:after]) / max(after, 1)
        sigma = max(noise, np.sqrt(power) * doubt, np.sqrt(earlier) / 2, rounding)
        if min(heights) >= least * sigma:
            result = list(chosen), 0.0 if sigma == rounding else power
    return result


def _pattern(shape: Shape, index: int, points: int) -> Floats:
    row = np.zeros(points + 2)
    row[index : index + len(PATTERNS[shape])] = PATTERNS[shape]
    return row[2:points]


def _fill_gaps(phase: Phase) -> tuple[Floats, list[Floats]]:
    """Terms for every slot, and the patterns along which gaps leave them unknown.

    The stand-ins for missing values only keep the arithmetic finite: the fit is blind to them.
    """
    indices = np.arange(phase.size)
    present = ~np.isnan(phase.high)
    high, low = (np.interp(indices, indices[present], part[present]) for part in (phase.high, phase.low))
    steps = np.diff(high) + np.diff(low)
    whole = np.diff(phase.segment) == 0
    steps = np.interp(indices[1:], indices[1:][whole], steps[whole]) if whole.any() else steps
    terms = phase.terms(1)
    unknowns = [_pattern("outlier", i, phase.size) for i in indices[~present].tolist()]
    unknowns += [_pattern("phase_jump", i, phase.size) for i in indices[1:][~whole].tolist()]
    return np.where(np.isnan(terms), np.diff(steps), terms), unknowns


def combine(jumps: list[Jump]) -> tuple[Jump, Jump | None]:
    """One fault from the shapes that make it up, and the step of another kind that came with it."""
    totals: dict[Shape, Jump] = {}
    for shape in dict.fromkeys(jump.shape for jump in jumps):
        alike = [jump for jump in jumps if jump.shape == shape]
        total, first = sum(jump.size for jump in alike), min(alike, key=lambda jump: jump.index)
        peak = max(abs(jump.size) for jump in alike)
        if shape == "outlier" or abs(total) < peak / 2:  # there and back again
            back: Shape = "phase_jump" if shape == "frequency_jump" else "outlier"
            lead = alike[0] if shape == "outlier" else first
            totals.setdefault(back, Jump(back, first.index, lead.size))
        else:
            totals[shape] = Jump(shape, first.index, total)
    main, *others = sorted(totals.values(), key=lambda jump: jump.shape == "outlier")
    return main, next((other for other in others if other.shape != "outlier"), None)
