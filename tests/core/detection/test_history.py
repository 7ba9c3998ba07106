import numpy as np
import pytest
from definitions import noise
from feeding import FedClock
from numpy.testing import assert_allclose

from tauwatch.detection.detector_state import OCTAVES


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("seed", range(4))
def test_totals_read_from_the_ring_equal_those_of_a_clean_copy(kind, seed):
    rng, values = np.random.default_rng(seed), noise(kind, 20000, seed, missing=0.002)
    for start, length in zip(rng.integers(15000, 19900, 4), (4, 5, 6, 90), strict=True):
        values[start : start + length] = np.nan
    (clock := FedClock(kind, detection={"enabled": False})).send(values)
    cuts = [
        (int(start), int(start) + extra)
        for start, extra in zip(rng.integers(9000, 20000, 3), (-1, 0, 50), strict=True)
    ]
    history, first, new, last = clock.detector.history, 100, 16000, 19950
    phase = history.clean(first, last, cuts)
    terms = [phase.terms(1 << octave)[new - last - 1 :] for octave in range(OCTAVES)]
    expected = [[np.nansum(own**2) for own in terms], [np.count_nonzero(~np.isnan(own)) for own in terms]]
    assert_allclose(history.totals(first, new, last, cuts, -1), expected, rtol=1e-12, atol=0)
