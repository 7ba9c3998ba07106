import numpy as np
import pytest
from numpy.testing import assert_allclose

import tauwatch
from tauwatch.series.quantity import Quantity
from tauwatch.series.record import Record
from tauwatch.series.samples import Samples
from tauwatch.stability.curve import estimate

MS = np.array([1, 4, 32])


def curve(times, values, statistic="oadev", kind="phase", ms=MS):
    quantity = Quantity(kind, 2.0, "s" if kind == "phase" else "fractional", irregular=True)
    return estimate(
        Record.of_samples(quantity, Samples(np.arange(len(times)), times, values), 1), ms, statistic, 0.95
    )


@pytest.mark.parametrize("statistic", ["oadev", "mtie", "tierms", "mdev", "totdev"])
def test_on_an_even_grid_the_figures_are_the_usual_ones(statistic):
    phase = np.random.default_rng(1).normal(0, 1e-9, 3000).cumsum()
    usual = tauwatch.deviation(phase, kind="phase", tau0=2.0, statistic=statistic, taus=2.0 * MS)
    assert_allclose(
        curve(1.7e9 + 2.0 * np.arange(3000), phase, statistic).deviation, usual.deviation, rtol=1e-9
    )


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_white_fm_has_its_level_at_random_times_under_a_large_offset(kind):
    random = np.random.default_rng(2)
    steps = random.exponential(2.0, 50_000)
    gains = random.normal(0, 1e-12 * np.sqrt(steps)) + 1e-7 * steps
    found = curve(steps.cumsum(), gains.cumsum() if kind == "phase" else gains / steps, kind=kind)
    assert_allclose(found.deviation, 1e-12 / np.sqrt(found.taus), rtol=0.06)
    assert np.all((found.lower < found.deviation) & (found.deviation < found.upper))


def test_a_tau_shorter_than_every_step_has_no_figure():
    times = 64.0 * np.arange(500)
    assert curve(times, np.sin(times)).taus.tolist() == [64]


def test_a_statistic_that_needs_a_grid_says_so():
    times = np.random.default_rng(3).uniform(0.1, 9, 500).cumsum()
    with pytest.raises(tauwatch.InputError, match="tdev needs evenly spaced samples"):
        curve(times, np.sin(times), "tdev")
