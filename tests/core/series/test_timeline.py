import numpy as np
import pytest

from tauwatch.errors import InputError
from tauwatch.series.timeline import Timeline, as_times

START = 1.7e9


def send(timeline, times, values=None, tau0=1.0):
    values = np.ones(len(times)) if values is None else np.array(values, float)
    placement = timeline.place(tau0, values, None if times is None else as_times(times))
    timeline.advance(tau0, placement)
    return placement


def test_values_without_times_take_the_next_slots():
    timeline = Timeline()
    send(timeline, START, [1, 2], tau0=30.0)
    placement = send(timeline, None, [3, np.nan, 5, np.nan], tau0=30.0)
    assert placement.samples.slots.tolist() == [2, 4]
    assert placement.samples.times.tolist() == [START + 60, START + 120]
    assert (placement.missing, timeline.slot) == (2, 5)


def test_placing_a_batch_changes_nothing():
    timeline = Timeline()
    timeline.place(1.0, np.ones(5), START)
    assert timeline.save() == Timeline().save()


@pytest.mark.parametrize("size", [1, 9, 40, 2000])
@pytest.mark.parametrize(("jitter", "rate"), [(0.2, 1), (0, 1.01), (0, 0.99), (0.2, 1.01)])
def test_jitter_and_fast_stamps_make_no_gap_and_no_warning(jitter, rate, size):
    times = START + rate * np.arange(2000) + np.random.default_rng(1).uniform(-jitter, jitter, 2000)
    timeline, slots = Timeline(), []
    for start in range(0, 2000, size):
        slots += send(timeline, times[start : start + size]).samples.slots.tolist()
        assert timeline.spacing is None
    assert slots == list(range(2000))


def test_times_may_come_in_any_order():
    samples = send(Timeline(), [5, 0, 1], [50, 0, 10]).samples
    assert (samples.slots.tolist(), samples.values.tolist()) == ([0, 1, 5], [0, 10, 50])


def test_the_first_of_a_repeated_time_is_kept():
    placement = send(Timeline(), [0, 1, 1, 1.1, 2], [0, 1, 2, 3, 4])
    assert (placement.samples.values.tolist(), placement.repeats) == ([0, 1, 4], 2)


def test_a_batch_sent_again_adds_only_what_is_new():
    timeline = Timeline()
    send(timeline, [0, 1, 2])
    placement = send(timeline, [1, 2, 3])
    assert (placement.samples.slots.tolist(), placement.old_times.tolist()) == ([3], [1, 2])


def test_every_value_of_a_muddled_batch_is_accounted_for_once():
    rng, timeline = np.random.default_rng(1), Timeline()
    for start in range(0, 600, 3):
        times, values = start + rng.integers(0, 6, 7), rng.choice([1, 1, np.nan], 7)
        placed = send(timeline, times, values)
        counts = (placed.samples.size, placed.missing, placed.repeats, placed.shut_out, len(placed.old_times))
        assert sum(counts) == 7
        assert min(counts) >= 0


def test_an_empty_batch_leaves_a_new_timeline_new():
    timeline = Timeline()
    send(timeline, [])
    assert timeline.save() == Timeline().save()


@pytest.mark.parametrize("spacing", [0.1, 0.5, 0.9, 1.1, 1.5])
def test_a_wrong_tau0_is_refused_in_a_batch(spacing):
    with pytest.raises(InputError, match=f"about {spacing} s apart.*tau0 of 1 s"):
        send(Timeline(), START + spacing * np.arange(100))


@pytest.mark.parametrize("spacing", [0.1, 0.5, 0.9, 1.1, 1.5])
def test_a_wrong_tau0_is_noticed_one_sample_at_a_time_and_forgotten_once_mended(spacing):
    timeline = Timeline()
    for time in START + spacing * np.arange(100):
        send(timeline, [time])
    assert timeline.spacing == pytest.approx(spacing, rel=1e-4, abs=0)
    for _ in range(100):
        send(timeline, [timeline.time + 1])
    assert timeline.spacing is None


def test_a_saved_timeline_goes_on_as_it_would_have():
    rng, unbroken, broken = np.random.default_rng(1), Timeline(), Timeline()
    for time in START + 1.3 * np.cumsum(rng.integers(-1, 4, 300)):
        saved, broken = broken.save(), Timeline()
        broken.load(saved)
        send(unbroken, [time])
        send(broken, [time])
        assert broken.save() == unbroken.save()


@pytest.mark.parametrize(
    "times", ["noon", [1, np.nan], np.inf, 1.7e12, [[1, 2]], 10**400, np.datetime64("2024-05-01")]
)
def test_what_is_no_time_is_refused(times):
    with pytest.raises(InputError, match="times must be"):
        as_times(times)
