from itertools import cycle

import numpy as np
import pytest
from definitions import Definition, noise
from feeding import FedClock
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tauwatch.settings import settings_from
from tauwatch.unwatched import unwatched

both_kinds = pytest.mark.parametrize("kind", ["phase", "frequency"])
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=15)


def settings_of(kind, **fields):
    return settings_from({"kind": kind, "tau0": 1.0, "windows": [8, 50], **fields})


def clock_of(kind, **fields):
    return FedClock(kind, **{"windows": [8, 50]} | fields)


def assert_exact(clock, exact, slot=None, scale=1.0):
    expected = [scale * exact.oadev(m, window, slot) for window, m in clock.tracked]
    assert_allclose(clock.deviations(), expected, rtol=1e-9, atol=0)


def assert_exact_throughout(clock, values, sizes):
    exact, done, sizes = Definition(values, clock.settings.kind, clock.settings.tau0), 0, cycle(sizes)
    while done < len(values):
        batch = values[done : done + next(sizes)]
        clock.send(batch)
        done += len(batch)
        assert_exact(clock, exact, done - 1)


@both_kinds
@seeded
@given(seed=st.integers(0, 999), missing=st.sampled_from([0, 0.03, 0.3]), window=st.integers(4, 70))
def test_streaming_equals_the_definition_after_every_sample(kind, seed, missing, window):
    clock = clock_of(kind, tau0=0.25, windows=[window])
    assert_exact_throughout(clock, noise(kind, 120, seed, missing), [1])


@both_kinds
@seeded
@given(
    seed=st.integers(0, 999),
    missing=st.sampled_from([0, 0.03, 0.3]),
    sizes=st.lists(st.integers(3, 300), min_size=1, max_size=6),
)
def test_streaming_equals_the_definition_under_any_batching(kind, seed, missing, sizes):
    clock = clock_of(kind, windows=[16, 400])
    assert_exact_throughout(clock, noise(kind, 700, seed, missing), [1, *sizes])


@both_kinds
def test_the_longest_window_stays_exact_as_the_ring_wraps_twice(kind):
    clock = clock_of(kind, windows=[128, 16384])
    values = noise(kind, 2 * clock.ring.phase.size + 2000, missing=1e-4)
    values[17000:17300] = np.nan
    assert_exact_throughout(clock, values, [1, 700, 1024, 3, 1025, 5000])


@both_kinds
@pytest.mark.parametrize(("apart", "slid"), [(500, True), (3500, False)])
def test_sums_slide_between_reads_within_the_rings_slack_and_are_made_afresh_beyond(kind, apart, slid):
    clock, values = clock_of(kind, windows=[16384]), noise(kind, 16500 + apart)
    assert_exact_throughout(clock, values, [16500, apart])
    assert (clock.sums()["traffic"] > 0).all() == slid


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize(
    ("kind", "size"),
    [("phase", 1e-6), ("phase", 1.0), ("phase", 1e9), ("frequency", 1e-6), ("frequency", 0.5)],
)
def test_deviation_is_exact_before_during_and_after_a_glitch(kind, size, lasting):
    values = noise(kind, 500)
    values[350 : None if lasting else 351] += size
    assert_exact_throughout(clock_of(kind), values, [340] + [1] * 160)


def test_a_meter_that_overflows_several_times_leaves_no_trace():
    values = 5 + 1e6 * noise("frequency", 700)
    values[[350, 351, 352, 380, 500]] = 9.91e37
    assert_exact_throughout(clock_of("frequency", unit="raw"), values, [340] + [2] * 180)


@both_kinds
def test_a_large_frequency_offset_does_not_drown_the_noise(kind):
    values = noise(kind, 20000) + 1e-4 * (np.arange(20000) if kind == "phase" else 1)
    assert_exact_throughout(clock_of(kind, windows=[128, 4096]), values, [900])


@pytest.mark.parametrize(
    ("kind", "unit", "scale"),
    [
        *(
            ("phase", unit, scale)
            for unit, scale in {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}.items()
        ),
        *(("frequency", unit, scale) for unit, scale in {"ppm": 1e-6, "ppb": 1e-9, "raw": 1}.items()),
    ],
)
def test_the_unit_does_not_change_the_deviation(kind, unit, scale):
    clock, values = clock_of(kind, unit=unit, tau0=30.0), noise(kind, 100)
    clock.send(values / scale)
    assert_exact(clock, Definition(values, kind, 30.0))


def test_readings_in_hertz_give_a_fractional_deviation():
    clock, hertz = clock_of("frequency", nominal_hz=1e7), 1e7 * (1 + noise("frequency", 100))
    clock.send(hertz)
    assert_exact(clock, Definition(hertz, "frequency"), scale=1e-7)


def test_a_counter_that_wraps_gives_the_deviation_of_the_unwrapped_phase():
    clock, true = clock_of("phase", wrap=1e-7), noise("phase", 300, missing=0.02) + 7e-9 * np.arange(300)
    clock.send(true % 1e-7)
    assert_exact(clock, Definition(true, "phase"))


@both_kinds
def test_after_a_gap_of_years_only_the_new_samples_count(kind):
    clock, values = clock_of(kind, tau0=0.001), noise(kind, 30, seed=2)
    clock.send(noise(kind, 2000), 1.4e9)
    clock.send(values[:1], 1.7e9)
    assert np.isnan(clock.deviations()).all()
    clock.send(values[1:])
    assert_exact(clock, Definition(values, kind, 0.001))
    assert clock.samples == 2030


def test_a_wrong_tau0_sent_one_sample_at_a_time_is_warned_of():
    clock = clock_of("phase")
    for i, value in enumerate(noise("phase", 70)):
        clock.send(np.array([value]), 1.5 * i)
    assert unwatched(clock)[0].text.startswith(
        "samples come about 1.5 s apart, which does not fit a tau0 of 1 s"
    )


@both_kinds
def test_a_longer_window_that_the_ring_covers_is_exact_at_once(kind):
    clock, values = clock_of(kind), noise(kind, 3000)
    clock.send(values)
    clock.reconfigure(settings_of(kind, windows=[2000, 30000]))
    assert_exact(clock, Definition(values, kind))


@both_kinds
@pytest.mark.parametrize("outage", [0, 18000])
def test_a_window_lengthened_past_the_ring_is_unknown_until_it_has_filled(kind, outage):
    clock, values = clock_of(kind), noise(kind, 50000)
    values[1000 : 1000 + outage] = np.nan
    clock.send(values[:20000])
    clock.reconfigure(settings_of(kind, windows=[25000]))
    assert not clock.holds(25000)
    assert np.isnan(clock.deviations()).all()
    clock.send(values[20000:])
    assert clock.holds(25000)
    assert_exact(clock, Definition(values, kind))
