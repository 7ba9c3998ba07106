"""Whitens a series of terms by predicting each from those before it."""

import msgspec
import numpy as np

from tauwatch.arrays import Floats
from tauwatch.detection.detector_state import ORDER
from tauwatch.kernel import brief_kernel

# Rows of data wanted for each coefficient.
ROWS_A_LAG = 14
FEWEST_TERMS = 16


class Autoregression(msgspec.Struct, frozen=True):
    """One predictor for each order, since a term soon after a gap has fewer terms before it."""

    mean: float
    coefficients: list[list[float]]  # a row an order, ORDER long, newest lag first
    variances: list[float]  # of each order's innovations

    @property
    def order(self) -> int:
        return len(self.variances) - 1

    def innovations(self, terms: Floats) -> Floats:
        """In sigmas; NaN where the term is."""
        return self.filter((terms - self.mean)[np.newaxis]).ravel()

    def filter(self, rows: Floats) -> Floats:
        """Whiten each row, without taking off the mean."""
        result = np.empty(rows.shape)
        _filter(np.ascontiguousarray(rows), np.array(self.coefficients), np.sqrt(self.variances), result)
        return result


def fit(terms: Floats) -> Autoregression | None:
    """By least squares; None if the terms are too few or all alike."""
    present = terms[~np.isnan(terms)]
    if len(present) < FEWEST_TERMS:
        return None
    mean = float(present.sum()) / len(present)
    spread = float(np.abs(present - mean).max())
    if not spread > 1e-150:
        return None
    coefficients, variances = np.zeros((ORDER + 1, ORDER)), np.zeros(ORDER + 1)
    order = _regress(
        (terms - mean) / spread, len(present), np.zeros((ORDER + 1, ORDER + 1)), coefficients, variances
    )
    return Autoregression(
        mean, coefficients[: order + 1].tolist(), (variances[: order + 1] * spread**2).tolist()
    )


@brief_kernel
def _sum_products(centred: Floats, order: int, gram: Floats) -> int:
    """Products at lags 0 to `order`, over the terms that have so many before them. Returns how many do."""
    gram[:] = 0.0
    rows = run = 0
    for n in range(len(centred)):
        run = 0 if np.isnan(centred[n]) else run + 1
        if run > order:
            rows += 1
            for i in range(order + 1):
                for j in range(i + 1):
                    gram[i, j] += centred[np.uint64(n - i)] * centred[np.uint64(n - j)]
    for i in range(order + 1):
        for j in range(i):
            gram[j, i] = gram[i, j]
    return rows


@brief_kernel
def _regress(centred: Floats, present: int, gram: Floats, coefficients: Floats, variances: Floats) -> int:
    """Fill in each order by Goodnight's sweep operator, and return the highest that the data allows."""
    order = min(ORDER, present // ROWS_A_LAG)
    rows = _sum_products(centred, order, gram)
    while rows < max(ROWS_A_LAG * order, present // 4):
        order -= 1
        rows = _sum_products(centred, order, gram)
    total = gram[0, 0]
    variances[0] = total / (rows - 1)
    for k in range(1, order + 1):
        pivot = gram[k, k]
        if not pivot > 1e-10 * total:
            return k - 1
        for j in range(order + 1):
            gram[k, j] /= pivot
        for i in range(order + 1):
            factor = gram[i, k] if i != k else 0.0
            for j in range(order + 1):
                gram[i, j] -= factor * gram[k, j]
        for lag in range(k):
            coefficients[k, lag] = gram[lag + 1, 0]
        # Akaike's final prediction error: new data is fitted worse than the data that was learnt.
        variances[k] = max(gram[0, 0], 1e-10 * total) / rows * (rows + k + 1) / (rows - k - 1)
    return order


@brief_kernel
def _filter(rows: Floats, coefficients: Floats, sigmas: Floats, result: Floats) -> None:
    for row in range(len(rows)):
        run = 0
        for n in range(rows.shape[1]):
            order, error = min(run, len(sigmas) - 1), rows[row, n]
            for lag in range(order):
                error -= coefficients[order, lag] * rows[row, n - 1 - lag]
            result[row, n] = error / sigmas[order]
            run = 0 if np.isnan(rows[row, n]) else run + 1
