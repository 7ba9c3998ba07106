"""Outages, uneven times and servos give the same events however they are batched, and through restarts."""

import msgspec
import numpy as np
import pytest
from feeding import FedClock, restarted
from numpy.testing import assert_allclose

from tauwatch.series.record import Record
from tauwatch.settings import settings_from
from tauwatch.stability.curve import estimate


def eventful(is_irregular, seed):
    """Times, values and servo states. A missing value stands in the middle of each long outage."""
    random, count = np.random.default_rng(seed), 9000
    steps = np.ones(count)
    steps[random.integers(1000, count, 25)] = np.rint(6 * 4000 ** random.random(25))
    steps[5000:5600], steps[7000:7400] = 8, random.choice([1, 1, 1, 2, 30], 400)
    times = np.cumsum(steps * (random.uniform(0.8, 1.3, count) if is_irregular else 1))
    values = random.normal(0, 1e-9, count) * np.where(np.arange(count) // 200 % 13 == 12, 5, 1)
    values += np.cumsum(
        random.normal(0, 1e-6, count) * (random.random(count) < np.where(steps > 1, 0.02, 0.001))
    )
    values[random.integers(0, count, 10)] += 1e-5
    values[3000:3100] = values[3000]
    servo = np.where(np.arange(count) % 2111 > 2020, "unlocked", "locked")
    missing = np.flatnonzero(steps > 100)
    times = np.insert(times, missing, times[missing] - steps[missing] // 2)
    return times, np.insert(values, missing, np.nan), np.insert(servo, missing, servo[missing - 1])


def told(clock, story, start, stop):
    times, values, servo = (column[start:stop] for column in story)
    for part in np.split(np.arange(len(times)), np.flatnonzero(servo[1:] != servo[:-1]) + 1):
        clock.send(values[part], times[part], servo=str(servo[part[0]]))
    return {event["id"]: event for event in msgspec.json.decode(msgspec.json.encode(clock.log.drain()))}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("is_irregular", [False, True], ids=["regular", "irregular"])
@pytest.mark.parametrize(
    "fields",
    [{"kind": "frequency"}, {"kind": "phase"}, {"kind": "phase", "steered": True, "max_offset": 2e-6}],
    ids=str,
)
def test_neither_batching_nor_restarts_change_an_event(fields, is_irregular, seed):
    story = eventful(is_irregular, seed)
    whole, broken, events = (
        FedClock(irregular=is_irregular, **fields),
        FedClock(irregular=is_irregular, **fields),
        {},
    )
    expected = told(whole, story, 0, None)
    ends = np.unique([*range(1, len(story[0]), 61), *np.flatnonzero(np.isnan(story[1])) + 1, len(story[0])])
    kept = whole.kept()
    for start, stop in zip([0, *ends], ends, strict=False):
        broken = restarted(broken, kept.part(0, broken.samples))
        events |= told(broken, story, start, stop)
    assert events == expected
    assert {"outlier", "flatline", "unlocked", "stability_degraded"} <= {
        event["kind"] for event in events.values()
    }
    first, second = (
        estimate(Record.of_ring(clock.ring, 4096), np.array([1, 8, 64])) for clock in (broken, whole)
    )
    assert_allclose(first.deviation, second.deviation, rtol=1e-9)


@pytest.mark.parametrize("is_irregular", [False, True], ids=["regular", "irregular"])
def test_a_rebuild_keeps_the_servo_the_offset_and_their_open_events(is_irregular):
    clock = FedClock(max_offset=1.0, steered=True, irregular=is_irregular)
    clock.send(np.random.default_rng(1).normal(0, 1e-9, 2000), servo="locked")
    clock.send(np.zeros(30), servo="holdover", correction=np.full(30, 5.0))
    opened, rebuilt = clock.log.drain(), restarted(clock, clock.kept(), cached=False)
    assert (rebuilt.offset, rebuilt.servo.servo, rebuilt.detector.ready) == (5.0, "holdover", True)
    rebuilt.send(np.zeros(40))
    rebuilt.send(np.random.default_rng(2).normal(0, 1e-9, 200), servo="locked")
    ended = {event.id: (event.severity, bool(event.ended)) for event in rebuilt.log.drain()}
    assert ended == {
        event.id: ("warning" if event.kind == "unlocked" else "critical", True) for event in opened
    }


@pytest.mark.parametrize("cached", [True, False], ids=["from the cache", "rebuilt"])
@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_clock_that_becomes_irregular_goes_on_with_what_it_has_learnt(kind, cached):
    clock, values = FedClock(kind), np.random.default_rng(3).normal(0, 1e-9, 5400)
    clock.send(np.append(values[:5000], [np.nan] * 3))
    clock.reconfigure(settings_from(msgspec.to_builtins(clock.settings) | {"irregular": True}))
    values[5200:] += 1e-6
    times = 5003 + 0.7 * np.arange(400)
    clock.send(values[5000:5100], times[:100])
    clock = restarted(clock, clock.kept(), cached)
    assert (clock.state, clock.send(values[5100:], times[100:]).counts.accepted) == ("ok", 300)
    assert [event.kind for event in clock.log.drain()] == [f"{kind}_jump"]


@pytest.mark.parametrize("unlocked", [3e-3, np.nan])
@pytest.mark.parametrize("after", [0, 5, 20, 80])
def test_a_rebuild_soon_after_a_lock_takes_the_pull_in_for_no_fault(after, unlocked):
    clock, noise = FedClock(steered=True), np.random.default_rng(4).normal(0, 2e-8, 4000)
    pull_in = noise[3000:] + 2e-4 * 0.8 ** np.arange(1000)
    clock.send(noise[:3000], servo="locked")
    clock.send(np.full(20, unlocked), servo="unlocked")
    clock.send(pull_in[:after], servo="locked")
    clock = restarted(clock, clock.kept(), cached=False)
    clock.send(pull_in[after:], servo="locked")
    assert ([event.severity for event in clock.log.drain()], clock.state) == (["info"] * (not after), "ok")
