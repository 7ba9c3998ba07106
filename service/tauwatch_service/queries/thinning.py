"""Thins samples for a plot, keeping what the eye would see: the extremes."""

import numpy as np

from tauwatch.arrays import Floats, Integers


def thinned_places(values: Floats, most: int) -> Integers:
    """At most so many indices: the first, the last, and the lowest and highest of each run between."""
    size = len(values)
    if size <= most:
        return np.arange(size)
    width = -(-size // ((most - 2) // 2))
    runs = np.pad(values, (0, -size % width), "edge").reshape(-1, width)
    starts = np.arange(len(runs)) * width
    extremes = starts + runs.argmin(axis=1), starts + runs.argmax(axis=1)
    return np.unique(np.concatenate(([0, size - 1], *extremes)))
