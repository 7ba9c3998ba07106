import numpy as np
import pytest
from feeding import FedClock

from tauwatch.detection.sensitivity import Sensitivity

HOUR, DAY = 3600, 86400


def overdue(deliveries, silence, tau0=1.0, listening_since=0.0, **sensitivity):
    """`deliveries` are pairs of arrival time and seconds of samples."""
    clock = FedClock(tau0=tau0)
    for now, span in deliveries:
        clock.send(np.zeros(round(span / tau0)), now=now)
    return clock.arrivals.is_overdue(
        deliveries[-1][0] + silence, listening_since, Sensitivity(**sensitivity), tau0, False
    )


@pytest.mark.parametrize(
    ("deliveries", "fine", "stale"),
    [
        pytest.param([(t, 1) for t in range(100)], 15, 30, id="each second"),
        pytest.param([(0, HOUR)], 2 * HOUR, 3 * HOUR, id="the first of hourly batches"),
        pytest.param(
            [(day * DAY + i / 100, 30) for day in range(3) for i in range(2880)],
            2 * DAY,
            3 * DAY,
            id="daily, sample by sample",
        ),
        pytest.param([(0, 30 * DAY)] + [(t, 1) for t in range(1, 100)], 15, 30, id="history, then live"),
    ],
)
def test_a_feed_is_expected_as_often_as_it_delivers(deliveries, fine, stale):
    assert not overdue(deliveries, fine)
    assert overdue(deliveries, stale)


def test_the_user_can_set_the_silence_or_allow_any():
    assert overdue([(0, DAY)], 61, stale_after=60)
    assert not overdue([(0, 1)], 100 * DAY, stale_after=0)


def test_silence_while_the_service_was_down_does_not_count():
    assert not overdue([(0, 1)], DAY + 5, listening_since=DAY)


def test_an_irregular_clock_is_expected_as_often_as_it_is_polled():
    clock, now = FedClock(irregular=True), 0.0
    for step in np.repeat([2, 64, 128, 256, 512, 1024, 16], [4, 9, 9, 9, 9, 9, 200]).tolist():
        now += step
        assert not clock.arrivals.is_overdue(now, 0.0, Sensitivity(), 1.0, True)
        clock.send([0.0], now, now=now)
    assert clock.arrivals.is_overdue(now + 90, 0.0, Sensitivity(), 1.0, True)


def test_a_stale_event_stays_true_as_the_silence_grows():
    clock = FedClock()
    clock.send([0.0], now=DAY)
    for silence in (30, HOUR):
        assert clock.arrivals.is_overdue(DAY + silence, 0.0, Sensitivity(), 1.0, False)
        clock.arrivals.mark(DAY + silence, clock.log)
        (event,) = clock.log.drain()
        assert (event.size, event.message) == (
            silence,
            "clock: no sample has come since 1970-01-02T00:00:00Z",
        )
    clock.send([0.0], now=4 * DAY)
    (event,) = clock.log.drain()
    assert (event.size, event.message) == (3 * DAY, "clock: no sample came for 3 days")
