import msgspec
import numpy as np
import pytest
from definitions import faulty, noise
from numpy.testing import assert_allclose

from tauwatch import snapshot
from tauwatch.settings import settings_from
from tauwatch.tracker import Tracker


def restarted(tracker):
    loaded = snapshot.load("clock", tracker.settings, snapshot.save(tracker))
    loaded.timeline.load(tracker.timeline.save())
    return loaded


def absorb(tracker, values):
    tracker.absorb(tracker.timeline.place(1.0, values, None))
    return msgspec.to_builtins(tracker.log.drain())


def assert_restarts_go_unnoticed(values, cuts, **fields):
    settings = settings_from({"tau0": 1.0, **fields})
    unbroken, broken, events = Tracker("clock", settings), Tracker("clock", settings), []
    for batch in np.split(values, cuts):
        broken = restarted(broken)
        expected = absorb(unbroken, batch)
        assert absorb(broken, batch) == expected
        assert (broken.state, broken.samples) == (unbroken.state, unbroken.samples)
        assert_allclose(broken.deviations(), unbroken.deviations(), rtol=1e-9, atol=0)
        ms = np.array([1.0, 8.0])
        assert_allclose(broken.baseline(ms), unbroken.baseline(ms), rtol=1e-9, atol=0)
        events += expected
    return events


@pytest.mark.parametrize("kind", ["phase", "frequency"])
@pytest.mark.parametrize(
    "cuts", [range(1, 9000, 97), [*range(1999, 2012), *range(2999, 3012), 3420, *range(4000, 4040)]]
)
def test_restarts_amid_faults_give_the_same_events_curves_and_baseline(kind, cuts):
    events = assert_restarts_go_unnoticed(faulty(kind), list(cuts), kind=kind)
    assert "stability_degraded" in {event["kind"] for event in events}


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_restart_during_a_flatline_still_ends_it(kind):
    values = noise(kind, 4000)
    values[2000:2500] = values[2000]
    events = assert_restarts_go_unnoticed(values, [2010, 2200, 2500, 2501], kind=kind)
    assert any(event["kind"] == "flatline" and event["ended"] for event in events)


def test_a_restart_keeps_the_turns_of_a_counter_after_the_ring_has_wrapped():
    values = (noise("phase", 21000) + 7e-9 * np.arange(21000)) % 1e-7
    assert_restarts_go_unnoticed(values, [17408, 19000], kind="phase", wrap=1e-7)


def test_a_restart_does_not_let_the_lane_pass_a_limit_check_that_is_due():
    tracker = Tracker("clock", settings_from({"kind": "phase", "tau0": 1.0}))
    absorb(tracker, noise("phase", 5))
    tracker.reconfigure(settings_from({"kind": "phase", "tau0": 1.0, "limits": ["G.811"]}))
    assert restarted(tracker).lane._state["due"] == tracker.lane._state["due"] == 0
