"""Finds what lies behind a raised deviation.

The phase is thinned to the scale of the octave that rose and whitened with what came before the
onset. A frequency step, a drift and a sinusoid are each fitted at every onset or period. One that
accounts for most of the excess is the cause; an excess that none accounts for is noise.
"""

from dataclasses import dataclass

import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection import autoregression
from tauwatch.detection.autoregression import Autoregression
from tauwatch.detection.events import Cause
from tauwatch.detection.history import History

# Thinned points: that show the normal noise, in which the true onset is sought before the estimated
# one, and the most that are used after it.
BEFORE, SLACK, MOST_AFTER = 256, 32, 256
# Share of the excess that a shape must account for, and the sigmas by which it must stand out.
SHARE, SIGMAS = 0.6, 5.0
# Thinned points after the onset before an unexplained excess is called noise.
NOISE_AFTER = 40
# A sinusoid is believed after so many cycles.
CYCLES = 2.5


@dataclass(frozen=True, slots=True)
class Explanation:
    cause: Cause
    onset: int | None = None  # slot, where the shape tells it
    size: float = 0.0  # ring units: a slot for a step, a slot squared for a drift, amplitude for a sinusoid
    period: float | None = None  # slots


def stride_for(m: int) -> int:
    return max(m // 8, 1)


# A leap of 1e154 sigmas squares to infinity, or gives NaN, and either compares as it should.
@np.errstate(over="ignore", invalid="ignore")
def explain(history: History, onset: int, now: int, m: int) -> Explanation | None:
    stride = stride_for(m)
    last = min(now, onset + MOST_AFTER * stride)
    phase = history.clean(onset - (BEFORE + SLACK) * stride, last)
    terms = phase.part((phase.size - 1) % stride, None, stride).terms(1)
    after = (last - onset) // stride + 1
    start = len(terms) - after - min(SLACK, (len(terms) - after) // 3)
    model = autoregression.fit(terms[:start]) if start > 0 and after < len(terms) else None
    if model is None:
        return None
    present = ~np.isnan(terms[start:])
    data = model.innovations(terms)[start:][present]
    energy, count = float(data @ data), len(data)
    if count < 16:
        return None

    def whitened(shapes: Floats) -> Floats:
        rows = np.zeros((len(shapes), len(terms) - start + model.order))
        rows[:, model.order :] = shapes
        return model.filter(rows + 0 * terms[start - model.order :])[:, model.order :][:, present]

    places = np.arange(len(terms) - start)
    onsets = places[: len(places) - after + SLACK, np.newaxis]
    first_slot = last - len(places) * stride  # the middle of the first term
    fits = []
    for cause, shapes, power in (("frequency_step", places == onsets, 1), ("drift", places >= onsets, 2)):
        gain, i, size = _best(whitened(shapes.astype(float)), data)
        fits.append((gain, Explanation(cause, first_slot + i * stride, size / stride**power)))  # type: ignore[arg-type]
    fits.append(_sinusoid(model, terms, after, stride))
    gain, best = max(fits, key=lambda fit: fit[0])
    left = max(energy - gain, 0) / count
    # Noise alone makes the energy of `count` points vary by this much, in the model's error too.
    chance = 2 * np.sqrt(2 * count + 2 * count**2 / start)
    if (
        gain >= SHARE * (energy - count - chance)
        and gain >= SIGMAS**2 * max(left, 1)
        and gain >= count * (left - 1.5)
    ):
        return best
    return Explanation("noise") if after >= NOISE_AFTER and energy > count + chance / 2 else None


def _best(shapes: Floats, data: Floats) -> tuple[float, int, float]:
    """The energy that the best of the shapes explains, its index and its size."""
    norms, products = np.maximum((shapes**2).sum(axis=1), 1e-300), shapes @ data
    best = int(np.argmax(products**2 / norms))
    return float(products[best] ** 2 / norms[best]), best, float(products[best] / norms[best])


def _sinusoid(model: Autoregression, terms: Floats, after: int, stride: int) -> tuple[float, Explanation]:
    """The highest peak of the periodogram since the onset, less what the search over periods gains by chance."""
    innovations = model.innovations(terms)[-after:]
    count = max(int((~np.isnan(innovations)).sum()), 1)
    length = 32 * after
    gains = 2 * np.abs(np.fft.rfft(np.nan_to_num(innovations), length)) ** 2 / count
    lowest = int(CYCLES * length / after)
    if lowest >= len(gains):
        return 0.0, Explanation("periodic")
    peak = lowest + int(np.argmax(gains[lowest:]))
    turn = np.exp(-2j * np.pi * peak / length * np.arange(after))
    centred = np.nan_to_num(terms[-after:] - model.mean)
    amplitude = 2 * abs(centred @ turn) / count / (4 * np.sin(np.pi * peak / length) ** 2)
    gain = min(float(gains[peak]), float(np.nansum(innovations**2))) - 2 * np.log(after)
    return gain, Explanation("periodic", None, float(amplitude), length / peak * stride)
