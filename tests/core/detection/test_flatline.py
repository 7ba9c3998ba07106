import numpy as np
import pytest
from stories import LEVEL, ONSET, phase_of, tell, watch

from tauwatch.models.faults import NoiseChange, StuckCounter
from tauwatch.models.simulation import Noise


@pytest.mark.parametrize(("level", "tau0"), [(1e-18, 1.0), (1e-12, 30.0), (1.0, 1 / 16)])
def test_a_stuck_counter_is_one_event_that_ends_when_it_moves(level, tau0):
    story = tell(StuckCounter(ONSET, duration=400), noise=Noise(white_fm=level), tau0=tau0)
    assert story.kinds == ["flatline"]
    (event,) = story.events
    assert abs(event.time / tau0 - ONSET) <= 1
    assert event.detected / tau0 - ONSET < 100
    assert event.size == pytest.approx(event.ended - event.time, rel=1e-9, abs=0)
    assert 0 <= event.ended / tau0 - (ONSET + 400) <= 16


def test_a_counter_that_stays_stuck_stays_in_alarm():
    assert [(event.kind, event.ended) for event in tell(StuckCounter(ONSET)).events] == [("flatline", None)]


def test_sticking_on_a_clock_with_an_offset_is_no_frequency_jump():
    noise = Noise(white_fm=LEVEL, frequency_offset=1e-9)
    assert tell(StuckCounter(ONSET, duration=400), noise=noise).kinds == ["flatline"]


def test_a_stuck_frequency_counter_is_a_flatline_too():
    frequency = np.diff(phase_of())
    frequency[ONSET : ONSET + 400] = frequency[ONSET - 1]
    story = watch(frequency, kind="frequency")
    assert story.kinds == ["flatline"]
    assert 0 <= story.events[0].ended - (ONSET + 400) <= 16


def test_a_flatline_does_not_hide_more_noise_after_it():
    story = tell(StuckCounter(ONSET, duration=400), NoiseChange(ONSET + 500, 2))
    assert story.kinds == ["flatline", "stability_degraded"]


def test_a_coarse_counter_may_repeat_itself_but_not_for_ever():
    noise = Noise(white_pm=LEVEL, resolution=2 * LEVEL)
    healthy = tell(noise=noise)
    assert np.mean(np.diff(healthy.values) == 0) > 0.5
    assert healthy.kinds == []
    assert tell(StuckCounter(ONSET), noise=noise).kinds == ["flatline"]
