"""The limit on the offset, and a servo that loses its lock."""

import numpy as np
import pytest

from tauwatch import InputError, Monitor


def offsets(count, seed=1):
    return np.random.default_rng(seed).normal(0, 2e-8, count)


def limited(**settings):
    return Monitor(
        **{"kind": "phase", "tau0": 1.0, "max_offset": 1e-4, "detection": {"enabled": False}} | settings
    )


def locked(**settings):
    monitor = Monitor(kind="phase", tau0=1.0, steered=True, **settings)
    assert monitor.update(offsets(5000), servo="locked") == []
    return monitor


PULL_IN = offsets(500, 2) + 2e-5 * (-0.8) ** np.arange(500)


def test_a_wrong_clock_is_in_alarm_from_its_first_sample_and_the_size_is_its_worst():
    monitor = limited()
    (raised,) = monitor.update([5e-4])
    assert (raised.kind, raised.severity, raised.size, monitor.state) == (
        "offset_exceeded",
        "critical",
        5e-4,
        "alarm",
    )
    (ended,) = monitor.update([-7e-4, -7.001e-4, 2e-4, *offsets(20)])
    assert (ended.id, ended.size, monitor.state) == (raised.id, -7.001e-4, "learning")
    assert ended.ended
    assert "-700 us, beyond its limit of 100 us" in ended.message


def test_the_limit_must_be_passed_for_as_long_as_is_set():
    monitor = limited(max_offset_for=10)
    assert monitor.update([5e-4] * 10 + [0] + [5e-4] * 10) == []
    (event,) = monitor.update([5e-4])
    assert (event.time, event.detected) == (11, 21)


def test_an_offset_that_hovers_at_its_limit_does_not_flap():
    assert len(limited().update(1e-4 + 500 * offsets(20_000))) == 1
    assert len(limited().update(0.8e-4 + 500 * offsets(20_000))) <= 6
    (event,) = limited().update([2e-4] + [0.95e-4] * 500)
    assert event.ended


def test_the_limit_is_in_seconds_whatever_the_unit_and_sees_through_a_wrap():
    assert limited(unit="ns").update([9e4]) == []
    assert limited(unit="ns").update([2e5])[0].size == pytest.approx(2e-4, rel=1e-12, abs=0)
    assert limited(wrap=1.0).update([0.99999, 1e-5]) == []
    assert limited(wrap=1.0).update([0.999])[0].size == pytest.approx(-1e-3, rel=1e-9, abs=0)


def test_a_correction_counts_for_the_limit_alone():
    monitor = Monitor(kind="phase", tau0=1.0, unit="us", max_offset=1e-3)
    correction = np.where(np.arange(1000) >= 900, -5.0, 0.0)
    (event,) = monitor.update(1e6 * offsets(1000), correction=correction)
    assert (event.kind, event.time, event.size) == (
        "offset_exceeded",
        900,
        pytest.approx(-5, rel=1e-6, abs=0),
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: limited(kind="frequency"), "max_offset goes with phase"),
        (lambda: limited(max_offset=0), "max_offset"),
        (lambda: limited().update([1, 2], correction=[1]), "1 corrections for 2 values"),
        (lambda: limited().update([1], correction=np.inf), "finite"),
        (lambda: limited().update([1], servo="s2"), "servo must be one of"),
    ],
)
def test_a_mistake_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_servo_that_restarts_and_pulls_in_pages_nobody_and_is_watched_again():
    monitor = locked()
    (event,) = monitor.update([3e-3] * 3, 5060.0, servo="unlocked")
    assert (event.kind, event.severity, monitor.state) == ("unlocked", "info", "ok")
    assert "not locked" in monitor.warnings[0]
    (event,) = monitor.update(PULL_IN, servo="locked")
    assert (event.severity, event.size, event.ended, monitor.warnings) == ("info", 3, 5063, [])
    assert [event.kind for event in monitor.update(offsets(50) + 1e-5)] == ["phase_jump"]


@pytest.mark.parametrize(("servo", "cause"), [("unlocked", None), ("holdover", "holdover")])
@pytest.mark.parametrize("value", [5e-3, np.nan])
def test_a_servo_that_stays_unlocked_is_a_page_after_a_minute(servo, cause, value):
    monitor = locked()
    assert [event.severity for event in monitor.update([value] * 60, servo=servo)] == ["info"]
    (event,) = monitor.update([value])
    assert (event.severity, event.size, event.cause, monitor.state) == ("warning", 60, cause, "alarm")
    monitor.update([value] * 239)
    (event,) = monitor.update(PULL_IN, servo="locked")
    assert (event.size, event.cause, event.ended, monitor.state) == (300, cause, 5300, "ok")


def test_a_part_that_is_sent_again_does_not_bring_its_state_back():
    monitor = locked()
    assert monitor.update(offsets(3), 10.0, servo="unlocked") == []
    assert monitor.update(offsets(100)) == []


def test_a_steered_clock_may_drift_in_an_outage_but_not_leap():
    assert locked().update(PULL_IN, 5060.0) == []
    (event,) = locked().update(5e4 * (PULL_IN - offsets(500, 2)) + offsets(500, 2), 5060.0)
    assert (event.kind, event.size) == ("phase_jump", pytest.approx(1, rel=1e-3, abs=0))


@pytest.mark.parametrize("size", [1e-6, 5e-3])
def test_a_servo_that_locks_at_another_offset_has_stepped(size):
    monitor = locked()
    monitor.update([0.0], servo="unlocked")
    _, step = monitor.update(offsets(500) + size, servo="locked")
    assert (step.kind, step.size) == ("phase_jump", pytest.approx(size, rel=0.05, abs=0))


def test_a_clock_that_runs_away_after_an_outage_has_changed_its_frequency():
    (event,) = locked().update(offsets(500) + 1e-7 * np.arange(100, 600), 5100.0)
    assert (event.kind, event.size) == ("frequency_jump", pytest.approx(1e-7, rel=0.1, abs=0))


def test_a_servo_that_keeps_losing_its_lock_is_one_page():
    monitor, events = locked(), []
    for _ in range(20):
        events += monitor.update(offsets(50), servo="unlocked") + monitor.update(offsets(2), servo="locked")
    assert monitor.state == "alarm"
    first, second = {event.id: event for event in events + monitor.update(offsets(100))}.values()
    assert (first.severity, second.severity, second.ended, monitor.state) == (
        "info",
        "warning",
        5000 + 20 * 52 - 2,
        "ok",
    )
