import math
import subprocess
import sys
from fractions import Fraction

import pytest

from tauwatch import InputError, models


def equation_14(m, rho):
    """As printed, in exact arithmetic."""
    rho = Fraction(rho)
    series = (1 - rho**m) / (1 - rho)
    return float((m + 2 * rho / (1 - rho) * (m - series) - rho * series**2) / m**2)


@pytest.mark.parametrize("rho", [0, 1e-300, 1e-9, 0.3, 0.4, 0.9, 0.995, 1 - 1e-6, 1 - 1e-15])
@pytest.mark.parametrize("m", [1, 2, 9, 10, 200])
def test_the_curve_keeps_its_digits_at_every_rho(m, rho):
    found = models.gauss_markov_allan_variance(m, rho, variance=4e-24)
    assert found == pytest.approx(4e-24 * equation_14(m, rho), rel=1e-12, abs=0)


def test_many_factors_give_an_array_as_they_do_for_arfima():
    found = models.gauss_markov_allan_variance([1, 10, 200], 0.9)
    assert found.tolist() == pytest.approx([equation_14(m, 0.9) for m in (1, 10, 200)], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("rho", "m", "variance"),
    [
        (0.9, 17.822, 0.3827),
        (0.99, 188.30, 0.3812),
        (0.999, 1891.7, 0.3811),
        (0.9999, 18925, 0.3811),
        (0.99999, 189260, 0.3811),
    ],
)
def test_the_peaks_are_those_of_taylor_and_woodburns_table(rho, m, variance):
    assert models.gauss_markov_peak(rho) == pytest.approx((m, variance), rel=2e-4, abs=0)


def test_the_peak_settles_as_rho_nears_one():
    assert models.gauss_markov_peak(1 - 2**-50) == pytest.approx((0.9463 * 2**51, 0.3811), rel=2e-4, abs=0)


@pytest.mark.parametrize("rho", [0, 1e-200, 0.1])
def test_a_curve_that_only_falls_peaks_at_one_sample(rho):
    assert models.gauss_markov_peak(rho) == pytest.approx((1, 1 - rho), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "arguments",
    [(0, 0.5), (1, 1), (1, -0.1), (1, math.nan), (1, 0.5, -1), ([1, 0], 0.5), (None, 0.5), (1, None)],
)
def test_arguments_out_of_range_are_refused(arguments):
    with pytest.raises(InputError, match="must be"):
        models.gauss_markov_allan_variance(*arguments)


def test_importing_the_presets_loads_neither_scipy_nor_numba():
    code = "import sys, tauwatch.models.presets; assert not {'scipy', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
