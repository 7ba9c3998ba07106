import msgspec
import numpy as np
import pytest
from definitions import faulty, noise
from numpy.testing import assert_allclose, assert_array_equal

from tauwatch.series.samples import join
from tauwatch_service.fleet import fleet as fleet_module
from tauwatch_service.fleet.commands import Batch, Configure, Ingest, MarkStale
from tauwatch_service.fleet.fleet import Fleet
from tauwatch_service.fleet.tail import LONGEST_BLOCK
from tauwatch_service.store import checkpoints

START, NOW = 1.7e9, 1.8e9
LIMIT = {"name": "spec", "statistic": "oadev", "points": [{"tau": 0.1, "limit": 2e-11}], "window": 512}


class TheLongWay:
    accepted = 0

    def __init__(self, batches, *_):
        self.run = lambda: ((index, False) for index in range(len(batches)))


def apply(fleet, command):
    fleet.position += 1
    verdict = fleet.apply(command)
    assert not isinstance(verdict, Exception)
    effects, fleet.effects = fleet.effects, []
    if not isinstance(command, Ingest):
        return effects
    refused = [(clock, str(error)) for clock, error in verdict.refused]
    old = [(clock.id, times.tolist()) for clock, times in verdict.old]
    return verdict.accepted, verdict.missing, verdict.skipped, verdict.late, refused, old, effects


@pytest.fixture
def both_ways(monkeypatch):
    """Applies a command to two fleets, of which one has no lanes, and checks that they agree."""
    short, long = Fleet(), Fleet()

    def run(command):
        with monkeypatch.context() as patch:
            patch.setattr(fleet_module, "Express", TheLongWay)
            expected = apply(long, command)
        assert apply(short, command) == expected
        return expected

    run.fleets = short, long
    yield run
    for name, clock in long.clocks.items():
        assert checkpoints.whole(short[name]) == checkpoints.whole(clock)
        assert_array_equal(join(short[name].tail.copy()), join(clock.tail.copy()))
        assert_allclose(short[name].tracker.deviations(), clock.tracker.deviations(), rtol=1e-9, atol=0)


def ingest(*batches, now=NOW):
    return Ingest(list(batches), now, now + 600)


def batch_of(clock, kind, values, time=None, **stated):
    return Batch(clock, kind, float(values[0]) if len(values) == 1 else values.tobytes(), time, 0.1, **stated)


@pytest.mark.parametrize("limits", [[], [LIMIT]])
@pytest.mark.parametrize("seed", range(3))
def test_lanes_give_the_same_counts_events_and_state_as_the_long_way(both_ways, seed, limits):
    rng, kinds = np.random.default_rng(seed), set()
    series = {"phase": faulty("phase"), "frequency": faulty("frequency")}
    done = dict.fromkeys(series, 0)
    both_ways(Configure("phase", {"kind": "phase", "tau0": 0.1, "limits": limits}, {}))
    while min(done.values()) < 6000:
        batches = []
        for kind in map(str, rng.choice(list(series), 4)):
            values = series[kind][done[kind] % 8000 :][: rng.choice([1, 1, 1, 2, 31, 32, 150])].copy()
            values[0] = rng.choice([values[0], np.nan, np.inf], p=[0.98, 0.01, 0.01])
            slot = done[kind] + rng.choice([0, rng.uniform(-0.3, 0.3), 3, -2], p=[0.7, 0.26, 0.02, 0.02])
            timed = not done[kind] or rng.random() < 0.6
            batches.append(batch_of(kind, kind, values, START + 0.1 * float(slot) if timed else None))
            done[kind] += len(values)
        effects = both_ways(ingest(*batches, now=NOW + done["phase"] / 10))[-1]
        kinds |= {notice.event.kind for notice in effects}
        if rng.random() < 0.1:
            for fleet in both_ways.fleets:
                fleet["phase"].tracker.deviations()
    assert "stability_degraded" in kinds
    assert ("limit_exceeded" in kinds) == bool(limits)


def test_a_list_of_usual_batches_needs_no_python_for_any_clock(monkeypatch):
    fleet = Fleet()
    command = ingest(*(batch_of(f"c{i}", "phase", np.ones(1)) for i in range(50)))
    apply(fleet, command)
    monkeypatch.setattr(Fleet, "_take", None)
    monkeypatch.setattr(Fleet, "_changed", None)
    assert apply(fleet, command)[0] == 50


@pytest.mark.parametrize(
    "odd",
    [
        batch_of("c", "phase", np.zeros(1)),
        batch_of("c", "frequency", np.zeros(1), unit="ppb"),
        batch_of("c", "frequency", np.zeros(1), nominal_hz=1e7),
        batch_of("c", "frequency", np.array([0, 1.0])),
        batch_of("c", "frequency", np.zeros(2), NOW + 599.95),
        Batch("c", "frequency", 0.0, tau0=1.0),
    ],
)
def test_a_batch_that_must_be_refused_is_refused_between_two_good_ones(both_ways, odd):
    good = batch_of("c", "frequency", np.full(1, 1e-12))
    both_ways(ingest(good))
    accepted, *_, refused, _, _ = both_ways(ingest(good, odd, good))
    assert (accepted, len(refused)) == (2, 1)


def test_a_sample_ends_a_stale_event(both_ways):
    lone = batch_of("c", "phase", np.ones(1))
    both_ways(ingest(lone))
    (raised,) = both_ways(MarkStale({"c": 0}, NOW + 100))
    (ended,) = both_ways(ingest(lone, now=NOW + 200))[-1]
    assert ended.event == msgspec.structs.replace(raised.event, ended=NOW + 200)


def test_a_wrong_tau0_is_noticed_in_a_lane(both_ways):
    for i in range(70):
        both_ways(ingest(batch_of("c", "phase", np.array([i * 1e-9]), START + 0.15 * i)))
    assert "0.15 s apart" in both_ways.fleets[0]["c"].tracker.warnings()[0]


def test_the_lane_follows_a_ring_that_is_resized_and_a_tracker_that_is_replaced(both_ways):
    both_ways(Configure("c", {"kind": "frequency", "tau0": 1}, {}))
    both_ways(Configure("c", {"kind": "phase", "tau0": 0.1}, {}))
    parts = iter(np.split(noise("phase", 9 * LONGEST_BLOCK), 9))
    for window in (40_000, 64, 20_000):
        both_ways(Configure("c", {"windows": [window]}, {}))
        assert (
            both_ways(ingest(*(batch_of("c", "phase", next(parts)) for _ in range(3))))[0]
            == 3 * LONGEST_BLOCK
        )
