import numpy as np
import pytest
from definitions import Definition, noise
from numpy.testing import assert_allclose

from tauwatch.series.quantity import Quantity
from tauwatch.series.ring import Ring
from tauwatch.stability import recursion

WINDOW, MS = 200, np.array([1, 4, 32])


def slide_through(values, kind, size):
    """The sums after each batch, once they have been held against the definition."""
    ring, sums = Ring(Quantity.plain(kind, 1), WINDOW + 12), recursion.new_sums(WINDOW, MS)
    exact, history = Definition(values, kind), []
    for start in range(0, len(values), size):
        slots = start + np.flatnonzero(~np.isnan(values[start : start + size]))
        ring.extend(slots, values[slots])
        recursion.slide(sums, ring.cursor)
        expected = [exact.oadev(m, WINDOW, ring.slot) for m in MS]
        assert_allclose(recursion.deviations(sums, ring), expected, rtol=1e-9, atol=0)
        assert sums["terms"].tolist() == [len(exact.present_terms(m, WINDOW, ring.slot)) for m in MS]
        history.append(sums.copy())
    return np.array(history)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("size", [1, 5, 12])
def test_steady_noise_is_never_summed_afresh(kind, size):
    # A fresh sum sets the traffic back to zero.
    traffic = slide_through(noise(kind, 900), kind, size)["traffic"][WINDOW // size :]
    assert (np.diff(traffic, axis=0) > 0).all()


def test_a_glitch_costs_only_a_few_fresh_sums():
    values = noise("phase", 900)
    values[300] = 1e9
    fresh = (slide_through(values, "phase", 1)["traffic"][WINDOW:] == 0).sum(axis=0)
    assert ((fresh >= 1) & (fresh <= 3)).all()


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("size", [1, 13])
def test_noise_that_fades_by_twenty_decades_leaves_no_residue(kind, size):
    values = noise("frequency", 900, missing=0.003) * np.logspace(20, 0, 900)
    squares = slide_through(values, kind, size)["squares"][:, 0]
    assert 0 < squares[-1] < 1e-25 * squares.max()
