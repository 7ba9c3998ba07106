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
        deliveries[-1][0] + silence, listening_since, tau0, Sensitivity(**sensitivity)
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
