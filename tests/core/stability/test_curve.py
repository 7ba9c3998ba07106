import allantools
import numpy as np
import pytest
from definitions import NIST_NINE, Definition, nist_thousand, noise
from numpy.testing import assert_allclose

from tauwatch import InputError, deviation


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize(
    ("frequency", "published"),
    [
        (NIST_NINE, {1: 91.22945, 2: 85.95287}),
        (nist_thousand(), {1: 0.2922319, 10: 0.09159953, 100: 0.03241343}),
    ],
)
def test_oadev_has_the_values_that_nist_publishes(kind, frequency, published):
    values = frequency if kind == "frequency" else np.cumsum([0, *frequency])
    curve = deviation(values, kind=kind, tau0=1, taus=list(published))
    assert [float(f"{value:.7g}") for value in curve.deviation] == list(published.values())
    assert [float(f"{Definition(values, kind).oadev(m):.7g}") for m in published] == list(published.values())
    assert curve.terms.tolist() == [len(frequency) + 1 - 2 * m for m in published]


@pytest.mark.parametrize(("kind", "data_type"), [("phase", "phase"), ("frequency", "freq")])
@pytest.mark.parametrize("tau0", [0.0625, 1.0, 32.0])
def test_oadev_agrees_with_allantools(kind, data_type, tau0):
    values = noise(kind, 3000)
    curve = deviation(values, kind=kind, tau0=tau0)
    taus, expected, _, terms = allantools.oadev(values, 1 / tau0, data_type, curve.taus)
    assert (curve.taus.tolist(), curve.terms.tolist()) == (taus.tolist(), terms.tolist())
    assert_allclose(curve.deviation, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_with_gaps_only_taus_of_two_whole_terms_are_given(kind):
    values = noise(kind, 300, missing=0.1) + 1e-4
    curve, exact = deviation(values, kind=kind, tau0=1, taus="all"), Definition(values, kind)
    ms = [m for m in range(1, 151) if len(exact.present_terms(m)) > 1]
    assert curve.taus.tolist() == ms
    assert curve.terms.tolist() == [len(exact.present_terms(m)) for m in ms]
    assert_allclose(curve.deviation, [exact.oadev(m) for m in ms], rtol=1e-10, atol=0)


def test_a_strided_read_only_array_is_taken():
    values = noise("phase", 200)[::-2]
    values.flags.writeable = False
    curve = deviation(values, kind="phase", tau0=1, taus=1)
    assert_allclose(curve.deviation, [Definition(values, "phase").oadev(1)], rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": []}, "too few samples"),
        ({"values": [1, 2, 3]}, "too few samples"),
        ({"values": [np.nan] * 9}, "too few samples"),
        ({"values": ["one"]}, "must be numbers"),
        ({"values": np.ones(9) * 1j}, "must be numbers"),
        ({"values": list(np.arange(9).astype("m8[ns]"))}, "not timedelta64"),
        ({"values": np.ones((9, 2))}, "one series"),
        ({"values": [1, 2, -np.inf, 4]}, "past the limit"),
        ({"kind": "freq"}, "phase or frequency"),
        ({"tau0": 0}, "tau0 must be"),
        ({"tau0": np.nan}, "tau0 must be"),
        ({"tau0": None}, "tau0 must be"),
        ({"tau0": "1 s"}, "tau0 must be"),
        ({"taus": [1.5]}, "whole multiple"),
        ({"taus": [1e9]}, "too few samples"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        deviation(**{"values": NIST_NINE, "kind": "phase", "tau0": 1, **change})
