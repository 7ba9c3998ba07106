"""A limit as a user states it, and the taus at which it is tested."""

import math
from dataclasses import dataclass
from typing import Annotated

import msgspec
import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import InputError
from tauwatch.limits.masks import MASKS, Mask, find_mask, mask_at
from tauwatch.series.units import Unit
from tauwatch.stability.statistics import Statistic
from tauwatch.stability.taus import factors, seconds

# A mask is tested at so many taus a decade, and on either side of each of its corners.
TAUS_A_DECADE = 6
MOST_POINTS = 100


class LimitPoint(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    tau: float
    limit: Annotated[float, msgspec.Meta(gt=1e-100, lt=1e100)]


class Limit(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """Either a `mask`, for MTIE and TDEV unless `statistic` picks one, or `points` for a `statistic`."""

    mask: str | None = None
    statistic: Statistic | None = None
    points: Annotated[tuple[LimitPoint, ...], msgspec.Meta(max_length=MOST_POINTS)] = ()
    name: Annotated[str, msgspec.Meta(min_length=1, max_length=64)] | None = None
    window: int | None = None  # slots that the live check covers; by default the clock's longest window


@dataclass(frozen=True, slots=True, eq=False)
class Bound:
    """One statistic's limit, at one tau0."""

    name: str
    statistic: Statistic
    window: int | None
    ms: Integers
    limits: Floats
    is_mask: bool

    @property
    def key(self) -> str:
        return f"{self.name}/{self.statistic}"

    def check_unit(self, unit: Unit | None) -> None:
        if self.is_mask and unit == "raw":
            raise InputError(f"mask {self.name} limits time error, which a clock in raw units does not have")


def bounds_of(limits: tuple[Limit | str, ...], tau0: float) -> list[Bound]:
    stated = (Limit(mask=limit) if isinstance(limit, str) else limit for limit in limits)
    bounds = [bound for limit in stated for bound in _bounds(limit, tau0)]
    if len({bound.key for bound in bounds}) < len(bounds):
        raise InputError("two limits on the same statistic need different names")
    return bounds


def _bounds(limit: Limit, tau0: float) -> list[Bound]:
    if (limit.mask is None) == (not limit.points):
        raise InputError('a limit has either a "mask" or "points"')
    if not (limit.name or "").isprintable():
        raise InputError("a limit's name must be printable")
    if limit.mask is None:
        return [_table(limit, tau0)]
    name = find_mask(limit.mask)
    if limit.statistic and limit.statistic not in MASKS[name]:
        raise InputError(f"mask {name} limits mtie and tdev, not {limit.statistic}")
    chosen = [statistic for statistic in MASKS[name] if limit.statistic in (None, statistic)]
    title = limit.name or name
    return [Bound(title, each, limit.window, *_sample(MASKS[name][each], tau0), True) for each in chosen]


def _table(limit: Limit, tau0: float) -> Bound:
    statistic, points = limit.statistic or "oadev", sorted(limit.points, key=lambda point: point.tau)
    ms = factors([point.tau for point in points], tau0, 0, statistic)
    if len(ms) < len(points):
        raise InputError("a limit's points give the same tau twice")
    return Bound(
        limit.name or "limit", statistic, limit.window, ms, np.array([p.limit for p in points]), False
    )


def _sample(mask: Mask, tau0: float) -> tuple[Integers, Floats]:
    corners = [math.floor(piece.last / tau0 + 1e-9) for piece in mask if piece.last < math.inf]
    grid = np.rint(10 ** (np.arange(9 * TAUS_A_DECADE) / TAUS_A_DECADE)).astype(np.int64)
    ms = np.unique(np.concatenate((grid, corners, np.add(corners, 1))))
    limits = np.array([mask_at(mask, seconds(m, tau0)) for m in ms])
    return ms[limits > 0], limits[limits > 0]
