import numpy as np
import pytest
from definitions import noise
from feeding import FedClock

from tauwatch.limits.limit import bounds_of
from tauwatch.limits.running import BLOCKS, RunningLimit
from tauwatch.limits.verdict import judge
from tauwatch.series.record import Record

WINDOW = 10 * BLOCKS


@pytest.mark.parametrize("statistic", ["mtie", "tdev", "mdev"])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize("missing", [0, 0.01])
@pytest.mark.parametrize("size", [10, 70, 2 * WINDOW])
def test_the_running_figure_equals_the_verdict_whenever_the_window_starts_with_a_block(
    statistic, kind, missing, size
):
    limit = {"statistic": statistic, "points": [{"tau": 1, "limit": 1e-12}, {"tau": 40, "limit": 1e-12}]}
    clock, values = FedClock(kind, windows=[WINDOW], limits=[limit]), noise(kind, 7 * WINDOW, missing=missing)
    values[[0, *range(size - 1, len(values), size)]] = 0.0
    (bound,) = bounds_of(clock.settings.limits, 1.0)
    running, compared = RunningLimit(bound, WINDOW, clock.ring), 0
    for batch in np.split(values[: len(values) // size * size], len(values) // size):
        clock.send(batch)
        points = min(WINDOW, int(clock.ring.cursor["filled"]))
        ratio = running.worst_ratio(clock.log.slot, points)
        if points == WINDOW:
            verdict = judge(bound, Record.of_ring(clock.ring, points), points)
            assert ratio == pytest.approx(1 - verdict.margin, rel=1e-9, abs=0)
            compared += 1
    assert compared


@pytest.mark.parametrize("window", [1002, 1010, 1040, 1100])
def test_a_breach_at_a_tau_that_nearly_fills_the_window_is_raised_at_the_next_check(window):
    limit = {"statistic": "mtie", "window": window, "points": [{"tau": 1000, "limit": 1e-9}]}
    clock = FedClock(limits=[limit], detection={"enabled": False})
    clock.send(np.maximum(np.arange(-2000.0, 3000), 0) * 2e-12)
    (event,) = clock.log.drain()
    assert 2500 < event.detected <= 2520
