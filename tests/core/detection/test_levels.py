import numpy as np
import pytest
from stories import LAWS, LEVEL, ONSET, SIGMA, tell

import tauwatch
from tauwatch.models.faults import Drift, FrequencyJump, NoiseChange, NoiseGrowth, Periodic
from tauwatch.models.simulation import Noise

DEGRADED, IMPROVED = "stability_degraded", "stability_improved"


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("law", LAWS)
def test_doubled_noise_is_one_event_that_stays_open(law, kind):
    story = tell(NoiseChange(ONSET, 2), noise=Noise(**{law: LEVEL}), kind=kind)
    assert story.kinds == [DEGRADED]
    assert 0 <= story.events[0].detected - ONSET < 150
    assert story.events[0].ended is None


@pytest.mark.parametrize(("level", "tau0"), [(1e-18, 1.0), (1e-9, 1 / 16), (1e-14, 300.0), (1.0, 1.0)])
def test_scale_and_tau0_change_nothing_but_the_units(level, tau0):
    (usual,) = tell(NoiseChange(ONSET, 2)).events
    (event,) = tell(NoiseChange(ONSET, 2), noise=Noise(white_fm=level), tau0=tau0).events
    assert event.detected == usual.detected * tau0
    assert event.taus == tuple(tau * tau0 for tau in usual.taus)
    assert event.size == pytest.approx(usual.size, rel=1e-6, abs=0)


@pytest.mark.parametrize("factor", [0.25, 1.5, 3])
def test_a_user_can_check_the_size_from_the_window_and_taus(factor):
    story = tell(NoiseChange(ONSET, factor))
    (event,) = story.events
    end = round(event.measured or event.detected) + 1
    window, healthy = story.values[end - event.window : end], story.values[:4096]
    now, before = (
        tauwatch.deviation(values, kind="phase", tau0=1.0, taus=list(event.taus)).deviation
        for values in (window, healthy)
    )
    assert event.size == pytest.approx(max(now / before), rel=0.03, abs=0)


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize(("factor", "expected"), [(3, DEGRADED), (0.25, IMPROVED)])
def test_a_change_that_passes_ends_and_the_next_is_a_new_event(factor, expected, kind):
    story = tell(NoiseChange(ONSET, factor, duration=500, every=4000), kind=kind, length=ONSET + 8000)
    assert story.kinds == [expected] * 2
    for event, onset in zip(story.events, (ONSET, ONSET + 4000), strict=True):
        assert abs(event.time - onset) < 50
        assert 0 <= event.ended - (onset + 500) < 1500


def test_noise_that_grows_slowly_does_not_flap():
    assert tell(NoiseGrowth(ONSET, 2.5, duration=4000)).kinds == [DEGRADED]


def test_an_improvement_does_not_hide_a_later_rise():
    story = tell(NoiseChange(ONSET, 0.25, duration=1000), NoiseChange(ONSET + 1000, 3))
    assert story.kinds == [IMPROVED, DEGRADED]
    assert [event.ended is None for event in story.events] == [False, True]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (NoiseChange(ONSET, 2), "noise"),
        (Drift(ONSET, LEVEL / 200), "drift"),
        (Periodic(ONSET, 10 * SIGMA, 75), "periodic"),
    ],
)
def test_the_cause_is_found(fault, cause):
    assert [event.cause for event in tell(fault).events] == [cause]


def test_a_small_frequency_step_is_called_one():
    (event,) = tell(FrequencyJump(ONSET, 1.5 * LEVEL)).events
    assert event.kind == "frequency_jump" or event.cause == "frequency_step"


def test_a_period_is_given_in_seconds():
    (event,) = tell(Periodic(ONSET, 300 * SIGMA, 2250), tau0=30.0).events
    assert event.period == pytest.approx(2250, rel=0.05, abs=0)


def test_a_start_up_transient_does_not_blunt_the_baseline():
    story = tell(NoiseChange(0, 10, duration=200), NoiseChange(ONSET, 2))
    assert story.kinds == [DEGRADED]
    assert 0 <= story.events[0].detected - ONSET < 150


def test_a_rise_below_the_smallest_ratio_is_let_pass():
    assert tell(NoiseChange(ONSET, 1.5), smallest_ratio=3).kinds == []
    assert tell(NoiseChange(ONSET, 5), smallest_ratio=3).kinds == [DEGRADED]


def test_a_stricter_false_alarm_rate_costs_time():
    eager, strict = (tell(NoiseChange(ONSET, 1.5), false_alarm_rate=rate) for rate in (1e-6, 1e-14))
    assert ONSET <= eager.events[0].detected < strict.events[0].detected


def test_detection_can_be_turned_off():
    assert tell(NoiseChange(ONSET, 100), enabled=False).kinds == []


def test_the_size_follows_a_fault_that_grows():
    (event,) = tell(NoiseChange(ONSET, 1.5), NoiseChange(ONSET + 1500, 2)).events
    assert event.size == pytest.approx(3, rel=0.15, abs=0)
    assert f"{event.size:.3g} times its baseline" in event.message


def test_a_raw_clock_is_told_of_in_its_own_terms():
    values = np.random.default_rng(1).normal(20, 0.01, 9000)
    values[5000:] += 1
    values[7000:] += 0.05 * np.sin(np.arange(2000) * 2 * np.pi / 50)
    step, swing = tauwatch.Monitor(kind="frequency", unit="raw", tau0=1.0).update(values)
    assert step.message.startswith("clock: the value stepped by +")
    assert float(swing.message.partition("; the value swings by about ")[2].split()[0]) == pytest.approx(
        0.05, rel=0.1, abs=0
    )
