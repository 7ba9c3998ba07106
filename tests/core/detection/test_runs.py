import numpy as np
import pytest
from definitions import faulty, noise
from scipy.signal import lfilter

from tauwatch import snapshot
from tauwatch.detection import runs
from tauwatch.settings import settings_from
from tauwatch.tracker import Tracker

COUNT = 40_000  # twice round the ring


def records(kind, rng):
    def as_kind(frequency):
        return np.cumsum(frequency) if kind == "phase" else frequency

    white, ramp = noise("frequency", COUNT, rng.integers(1000)), np.linspace(0, 1, COUNT)
    wild = white.copy()
    wild[20_000] = 0.5
    return {
        "steady": as_kind(white),
        "faults": np.concatenate([faulty(kind, seed) for seed in range(4)]),
        "gaps": noise(kind, COUNT, missing=0.002),
        "louder": as_kind(white * (1 + 30 * ramp**6)),
        "quieter": as_kind(white * np.where(ramp < 0.5, 1, 0.3)),
        "wandering": as_kind(white + (ramp > 0.4) * np.cumsum(white[::-1]) / 30),
        "correlated": as_kind(lfilter([1], [1, -0.6, 0.2, -0.3], white)),
        "heavy tails": as_kind(rng.standard_t(4, COUNT) * 1e-12),
        "counted": np.round(as_kind(white) / 1e-14) * 1e-14,
        "coarse": np.round(as_kind(white) / 1e-12) * 1e-12,
        "wild reading": as_kind(wild),
    }


def tracker_of(kind):
    return Tracker("c", settings_from({"kind": kind, "tau0": 1.0}))


def give(tracker, values):
    tracker.absorb(tracker.timeline.place(1.0, values, 0.0 if tracker.timeline.time is None else None))


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_runs_leave_every_bit_of_the_state_as_single_samples_do(kind):
    rng, seen = np.random.default_rng(3), set()
    for name, values in records(kind, rng).items():
        by_runs, singly = tracker_of(kind), tracker_of(kind)
        for batch in np.split(values, np.sort(rng.choice(np.arange(1, len(values)), 20, replace=False))):
            give(by_runs, batch)
            for start in range(0, len(batch), runs.SHORTEST_RUN - 1):
                give(singly, batch[start : start + runs.SHORTEST_RUN - 1])
            assert snapshot.save(by_runs) == snapshot.save(singly), name
        events = by_runs.log.drain()
        assert events == singly.log.drain(), name
        seen |= {event.kind for event in events}
    assert {"stability_degraded", "stability_improved", "outlier"} <= seen


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_steady_noise_passes_as_a_run_and_a_jump_leaves_no_trace_of_the_try(kind):
    tracker, values = tracker_of(kind), noise(kind, 20_200)
    give(tracker, values[:20_000])
    before, jumping = snapshot.save(tracker), values[20_000:].copy()
    jumping[150:] += 1e-9
    state = tracker.detector.watches, tracker.ring.cursor, tracker.ring.phase
    assert not runs._take_run(*state, jumping)
    assert snapshot.save(tracker) == before
    assert runs._take_run(*state, values[20_000:])
    assert tracker.samples == len(values)
