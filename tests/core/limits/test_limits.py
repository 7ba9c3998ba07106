from itertools import pairwise

import numpy as np
import pytest

import tauwatch
from tauwatch.limits.masks import MASKS, mask_at


def white_pm(count, sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, count)


def verdicts(phase, limit):
    return {v.statistic: v for v in tauwatch.check_limit(phase, limit, kind="phase", tau0=1.0)}


@pytest.mark.parametrize(
    ("name", "statistic", "tau", "nanoseconds"),
    [
        ("G.811-PRC", "mtie", 1000, 300),
        ("G.811-PRC", "mtie", 1e4, 390),
        ("G.811-PRC", "tdev", 500, 15),
        ("G.8272-PRTC-A", "mtie", 274, 100),
        ("G.8272-PRTC-B", "mtie", 20, 30.5),
        ("G.8272-PRTC-B", "tdev", 1e5, 5),
        ("G.8272.1-ePRTC", "mtie", 2e5, 22.5),
        ("G.8262-EEC1", "mtie", 32, 40 * 2**0.5),
        ("G.8262-EEC1", "tdev", 64, 5.12),
    ],
)
def test_masks_follow_their_formulas(name, statistic, tau, nanoseconds):
    assert mask_at(MASKS[name][statistic], tau) == pytest.approx(nanoseconds * 1e-9, rel=1e-12, abs=0)


def test_every_mask_is_continuous_at_its_corners_and_silent_outside_its_range():
    for mask in (mask for masks in MASKS.values() for mask in masks.values()):
        assert np.isnan([mask_at(mask, 0.1), mask_at(mask, np.nan)]).all()
        for piece, _ in pairwise(mask):
            assert mask_at(mask, piece.last * 1.000001) == pytest.approx(
                mask_at(mask, piece.last), rel=2e-3, abs=0
            )


def test_a_frequency_offset_breaks_mtie_and_not_tdev():
    found = verdicts(white_pm(2000, 1e-10) + 2e-10 * np.arange(2000), "prtc-a")
    assert (found["mtie"].verdict, found["tdev"].verdict) == ("fail", "pass")
    assert found["mtie"].margin == pytest.approx(1 - found["mtie"].tau * 2e-10 / 100e-9, rel=0.01, abs=0)


def test_a_short_record_is_not_passed():
    assert verdicts(white_pm(60, 1e-10), "G.811")["tdev"].verdict == "not_enough_data"
    table = {"points": [{"tau": 1, "limit": 1e-9}, {"tau": 100, "limit": 1e-9}]}
    assert [verdicts(white_pm(n, 1e-10), table)["oadev"].verdict for n in (1200, 1201)] == [
        "not_enough_data",
        "pass",
    ]


def test_missing_samples_do_not_make_a_short_record_long_enough():
    padded = np.append(white_pm(60, 1e-10), np.full(2000, np.nan))
    assert verdicts(padded, "G.811")["tdev"].verdict == "not_enough_data"


def test_a_table_can_be_made_from_a_curve():
    phase = white_pm(500, 1e-10)
    curve = tauwatch.deviation(phase, kind="phase", tau0=1.0, taus=[1, 4])
    table = {"points": [{"tau": t, "limit": 2 * d} for t, d in zip(curve.taus, curve.deviation, strict=True)]}
    assert verdicts(phase, table)["oadev"].margin == pytest.approx(0.5, rel=1e-9, abs=0)
    monitor = tauwatch.Monitor(kind="phase", tau0=1.0, limits=[table])
    assert [event.kind for event in monitor.update(10 * phase)] == ["limit_exceeded"]


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("G.8272", "choose from"),
        ({}, "either"),
        ({"mask": "G.811", "statistic": "adev"}, "mtie and tdev"),
        ({"points": [{"tau": 1.5, "limit": 1}]}, "multiple of tau0"),
        ({"points": [{"tau": 1, "limit": 0}]}, "limit"),
    ],
)
def test_a_limit_that_cannot_be_tested_is_refused(limit, cause):
    with pytest.raises(tauwatch.InputError, match=cause):
        verdicts(white_pm(100, 1e-9), limit)


@pytest.mark.parametrize("batch", [1, 37, 5000])
def test_a_step_breaks_mtie_once_until_it_has_left_the_window(batch):
    phase = white_pm(5000, 1e-10)
    phase[2000:] += 60e-9
    monitor = tauwatch.Monitor(
        kind="phase", tau0=1, limits=[{"mask": "G.811", "statistic": "mtie", "window": 1024}]
    )
    events = {
        e.id: e for start in range(0, 5000, batch) for e in monitor.update(phase[start : start + batch])
    }
    (event,) = (e for e in events.values() if e.kind == "limit_exceeded")
    assert event.time <= 2000 <= event.detected <= 2016
    assert 2000 + 1024 <= event.ended <= 2016 + 1024
    assert event.size == pytest.approx(60 / 25.275, rel=0.02, abs=0)


def test_a_step_across_a_gap_that_is_longer_than_the_samples_fails_mtie():
    phase = np.concatenate((white_pm(300, 1e-10), np.full(5000, np.nan), white_pm(300, 1e-10)))
    assert verdicts(phase, "G.811")["mtie"].verdict == "pass"
    phase[5000:] += 1e-6
    assert verdicts(phase, "G.811")["mtie"].verdict == "fail"


def test_a_step_in_a_gap_that_is_longer_than_every_tau_fails_by_its_share():
    phase = white_pm(1000, 1e-10) + 1e-6 * (np.arange(1000) > 500)
    phase[495:507] = np.nan
    found = verdicts(phase, {"statistic": "mtie", "points": [{"tau": 10, "limit": 1e-8}]})["mtie"]
    assert (found.verdict, found.points[0].value) == ("fail", pytest.approx(5e-7, rel=0.01, abs=0))
