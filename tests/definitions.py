"""The statistics straight from their definitions, and NIST's test data. Shares no code with tauwatch."""

import math

import numpy as np

# NIST SP 1065, section 12: frequency data at a tau0 of 1.
NIST_NINE = (892, 809, 823, 798, 671, 644, 883, 903, 677)


def nist_thousand():
    modulus = 2**31 - 1
    return np.array([1234567890 * pow(16807, i, modulus) % modulus for i in range(1000)]) / modulus


class Definition:
    """The overlapping Allan deviation of one value a slot, NaN where missing.

    Terms are formed in whole numbers and rounded once. Only squares are then added, so nothing cancels.
    """

    def __init__(self, values, kind, tau0=1.0):
        values = np.asarray(values, float)
        self._missing = np.isnan(values)
        ratios = [value.as_integer_ratio() for value in np.nan_to_num(values).tolist()]
        self._denominator = max(denominator for _, denominator in ratios)
        whole = np.array([top * (self._denominator // bottom) for top, bottom in ratios], object)
        self._frequency = kind == "frequency"
        self._phase = np.cumsum(np.array([0, *whole], object)) if self._frequency else whole
        self._scale = 1.0 if self._frequency else 1 / tau0
        self._terms = {}

    def terms(self, m):
        """Every second difference at lag m; NaN where it lacks a sample."""
        if m not in self._terms:
            x = self._phase
            terms = ((x[2 * m :] - 2 * x[m:-m] + x[: -2 * m]) / self._denominator).astype(float)
            if self._frequency:
                lost = np.cumsum([0, *self._missing])
                terms[lost[2 * m :] != lost[: -2 * m]] = np.nan
            else:
                terms[self._missing[2 * m :] | self._missing[m:-m] | self._missing[: -2 * m]] = np.nan
            self._terms[m] = terms
        return self._terms[m]

    def present_terms(self, m, window=None, slot=None):
        """Those within the `window` phase points that end in `slot`; by default the whole record."""
        stop = len(self._phase) if slot is None else slot + 1 + self._frequency
        start = 0 if window is None else max(stop - window, 0)
        terms = self.terms(m)[start : max(stop - 2 * m, 0)]
        return terms[~np.isnan(terms)]

    def oadev(self, m, window=None, slot=None):
        """NIST SP 1065, equation 11; NaN with fewer than two terms."""
        terms = self.present_terms(m, window, slot)
        return self._scale * math.sqrt(np.mean(terms**2) / 2) / m if len(terms) > 1 else math.nan


def noise(kind, count, seed=1, missing=0.0):
    """White frequency noise of 1e-12, with this share of the samples missing."""
    rng = np.random.default_rng(seed)
    frequency = rng.normal(0, 1e-12, count)
    values = np.cumsum(frequency) if kind == "phase" else frequency
    values[rng.random(count) < missing] = np.nan
    return values


def faulty(kind, seed=1):
    """9000 samples with an outlier, a phase jump, an outage and a spell of louder noise."""
    frequency = noise("frequency", 9000, seed)
    frequency[4000:5500] *= 4
    frequency[3000] += 1e-10
    values = np.cumsum(frequency) if kind == "phase" else frequency
    values[2000] += 2e-10
    values[3400:3450] = values[::701] = np.nan
    return values


def by_definition(statistic, values, kind, m, tau0=1.0):
    """(figure, terms) of any statistic of NIST SP 1065, in whole numbers until the last step."""
    exact = Definition(values, kind)
    x, n, lost = exact._phase.tolist(), len(exact._phase), exact._missing

    def whole(*points):
        return not (lost[min(points) : max(points)] if kind == "frequency" else lost[list(points)]).any()

    def differences(weights, step=1):
        lags = [k * m for k in range(len(weights))]
        return [
            sum(weight * x[i + lag] for weight, lag in zip(weights, lags, strict=True))
            for i in range(0, n - lags[-1], step)
            if whole(*(i + lag for lag in lags))
        ]

    def runs(length):
        return [x[i : i + length] for i in range(n - length + 1) if whole(*range(i, i + length))]

    def reflected(i):
        return 2 * x[0] - x[-i] if i < 0 else 2 * x[-1] - x[2 * (n - 1) - i] if i >= n else x[i]

    def theo1(r):
        return math.sqrt(sum((r[m] - r[m - k] - r[k] + r[0]) ** 2 / k for k in range(1, m // 2 + 1)))

    def ranges():
        """A run of phase needs only two of its points."""
        if kind == "frequency":
            return [max(r) - min(r) for r in runs(m + 1)]
        present = ([x[j] for j in range(i, i + m + 1) if not lost[j]] for i in range(n - m))
        return [max(r) - min(r) for r in present if len(r) > 1]

    def modified():
        return [sum(r[2 * m :]) - 2 * sum(r[m : 2 * m]) + sum(r[:m]) for r in runs(3 * m)]

    tau = m * tau0
    form, divisor = {
        "adev": (lambda: differences((1, -2, 1), m), 2 * tau**2),
        "oadev": (lambda: differences((1, -2, 1)), 2 * tau**2),
        "mdev": (modified, 2 * m**2 * tau**2),
        "tdev": (modified, 6 * m**2),
        "hdev": (lambda: differences((-1, 3, -3, 1), m), 6 * tau**2),
        "ohdev": (lambda: differences((-1, 3, -3, 1)), 6 * tau**2),
        "totdev": (
            lambda: [reflected(i - m) - 2 * x[i] + reflected(i + m) for i in range(1, n - 1)],
            2 * tau**2,
        ),
        "theo1": (lambda: [theo1(r) for r in runs(m + 1)], 0.75 * tau**2),
        "mtie": (ranges, 1),
        "tierms": (lambda: differences((-1, 1)), 1),
    }[statistic]
    terms = np.array([term / exact._denominator for term in form()]) * (tau0 if kind == "frequency" else 1)
    if len(terms) < 2:
        return math.nan, len(terms)
    return terms.max() if statistic == "mtie" else math.sqrt(np.mean(terms**2) / divisor), len(terms)
