import numpy as np
import pytest
from definitions import Definition, noise
from numpy.testing import assert_allclose, assert_array_equal

from tauwatch.series.quantity import Quantity
from tauwatch.series.ring import Ring

PHASE, FREQUENCY = Quantity.plain("phase", 1), Quantity.plain("frequency", 1)


def ring_of(quantity, capacity, values, slots=None):
    ring = Ring(quantity, capacity)
    ring.extend(np.arange(len(values)) if slots is None else np.array(slots), np.array(values, float))
    return ring


def held(ring):
    return ring.copy(ring.oldest, ring.slot)


def test_a_new_ring_holds_no_phase():
    assert held(Ring(PHASE, 8)).size == 0


@pytest.mark.parametrize("count", [1, 7, 8, 9, 16, 21])
def test_any_stretch_of_the_newest_points_is_copied_oldest_first(count):
    ring = ring_of(PHASE, 8, range(count))
    assert ring.oldest == max(count - 8, 0)
    for first in range(-2, count):
        for last in range(first, count):
            assert ring.copy(first, last).high.tolist() == list(range(max(first, ring.oldest), last + 1))


def test_a_missing_slot_is_not_interpolated():
    assert_array_equal(held(ring_of(PHASE, 8, [1, 2, 5], [0, 1, 4])).high, [1, 2, np.nan, np.nan, 5])


@pytest.mark.parametrize("quantity", [PHASE, FREQUENCY])
@pytest.mark.parametrize("gap", [7, 8, 9, 10**15])
def test_a_gap_of_any_length_leaves_only_the_terms_after_it(quantity, gap):
    ring = ring_of(quantity, 8, [5, 6, 1, 4, 9], [0, 1, gap + 2, gap + 3, gap + 4])
    terms = held(ring).terms(1)
    assert ring.slot == gap + 4
    assert terms[~np.isnan(terms)].tolist() == ([2] if quantity is PHASE else [3, 5])


def test_frequency_is_integrated_from_a_point_of_its_own():
    assert held(ring_of(FREQUENCY, 8, [1, 2, 3])).high.tolist() == [0, 1, 3, 6]


@pytest.mark.parametrize("wild", [[0.5], [1e9], [9.91e37, 9.91e37, -3.3e36, 7.7e21]])
def test_terms_after_wild_frequency_readings_keep_their_digits(wild):
    values = np.concatenate([noise("frequency", 20), wild, noise("frequency", 40, seed=2)])
    terms = held(ring_of(FREQUENCY, 41, values)).terms(3)
    assert_allclose(terms, Definition(values[-40:], "frequency").terms(3), rtol=1e-12, atol=0)


@pytest.mark.parametrize("rate", [7, -7])
def test_wrapped_phase_is_unwrapped_in_either_direction(rate):
    true = rate * np.arange(300.0)
    ring = ring_of(Quantity("phase", 1, "ns", wrap=100e-9), 300, true % 100)
    assert_allclose(held(ring).high, true, rtol=1e-14, atol=0)


def test_wraps_are_still_followed_after_wild_readings():
    true = 0.3 * np.arange(40) + np.random.default_rng(1).normal(0, 1e-3, 40)
    values = np.concatenate([[0.1, 9.91e37, 1.234567e30, 7.7e21], true % 1])
    terms = held(ring_of(Quantity("phase", 1, "s", wrap=1.0), 40, values)).terms(1)
    assert_allclose(terms, np.diff(true, 2), rtol=1e-9, atol=0)


def test_a_smaller_ring_keeps_the_newest_points_and_goes_on():
    ring = ring_of(PHASE, 16, range(100, 110))
    ring.resize(4)
    ring.extend(np.array([10]), np.array([110.0]))
    assert held(ring).high.tolist() == [107, 108, 109, 110]
