import math

import msgspec
import numpy as np
import pytest
from definitions import faulty, noise
from feeding import FedClock, take
from numpy.testing import assert_allclose, assert_array_equal

from tauwatch import bank as banks
from tauwatch.bank import Arrival, Bank, Outcome
from tauwatch.series.batch import Batch, Roster, Stated

PHASE = Stated("phase")


def fleet_of(names):
    bank = Bank()
    return bank, [FedClock(name=name, bank=bank) for name in names]


def row(clocks, time, values):
    return Batch(clocks, [PHASE], [1], [float(time)], np.array(values, float).tobytes())


def told(clock):
    """Each event as it last stood."""
    return {event.id: msgspec.to_builtins(event) for event in clock.log.drain()}


@pytest.mark.parametrize("shape", ["rows", "lists", "pieces"])
def test_the_same_samples_give_the_same_events_and_curves_however_they_are_batched(shape):
    names, values = Roster("abc"), np.array([faulty("phase", seed)[1:6000] for seed in range(3)])
    bank, clocks = fleet_of(names)
    for start in range(0, values.shape[1], size := 1 if shape == "rows" else 37):
        part = values[:, start : start + size]
        if shape == "pieces":  # with a time for each value, for the first only, and with none
            times = start + np.arange(float(part.shape[1])), float(start), None if start else 0.0
            batch = Batch.join([Batch.of(n, PHASE, v, t) for n, v, t in zip(names, part, times, strict=True)])
        else:
            batch = Batch.join([row(names, start + i, each) for i, each in enumerate(part.T)])
        assert not take(bank, batch).refused
    for clock, own in zip(clocks, values, strict=True):
        (alone := FedClock(name=clock.id)).send(own)
        assert told(clock) == told(alone) != {}
        assert_allclose(clock.deviations(), alone.deviations(), rtol=1e-9, atol=0)
        assert_array_equal(clock.kept(), alone.kept())


def test_a_refused_part_leaves_the_others_of_its_batch_alone():
    bank, (a, b, c) = fleet_of("abc")
    for time, values in enumerate([[1, 2, 3], [4, math.inf, 6], [7, 8, math.nan]]):
        outcome = take(bank, row(["a", "b", "c"], time, values))
        assert [clock for clock, _ in outcome.refused] == ["b"] * (time == 1)
    assert [clock.kept().values.tolist() for clock in (a, b, c)] == [[1, 4, 7], [2, 8], [3, 6]]


def test_a_roster_finds_its_clocks_again_after_they_have_changed_rows():
    names, (bank, (a, b)) = Roster("ab"), fleet_of("ab")
    take(bank, row(names, 0, [1, 2]))
    bank.remove(a)
    assert not bank.has_all(names)
    others = [FedClock(name=f"other{number}", bank=bank) for number in range(20)]
    again = FedClock(name="a", bank=bank)
    take(bank, row(names, 1, [3, 4]))
    assert (again.kept().values.tolist(), b.kept().values.tolist()) == ([3], [2, 4])
    assert (a.samples, sum(other.samples for other in others)) == (1, 0)


def test_what_was_read_from_the_tail_stays_while_the_tail_moves_on():
    clock = FedClock()
    clock.send([1, 2, 3])
    before, end = clock.bank.tail.of(clock.row["share"]), clock.bank.tail.end
    clock.send(np.arange(4.0, 500))
    clock.bank.tail.drop_before(end)
    clock.row["share"]["unstored"] -= 3
    assert before.read()[1].tolist() == [1, 2, 3]
    assert clock.kept().values.tolist() == list(range(4, 500))


@pytest.mark.parametrize(
    ("values", "fields"),
    [
        (np.zeros(200_000), {}),
        (np.full(200_000, np.nan), {}),
        (noise("phase", 200_000, missing=0.5), {}),
        (noise("phase", 200_000), {"limits": ["PRTC-A"]}),
    ],
    ids=["constant", "missing", "gappy", "masked"],
)
def test_a_large_batch_gives_other_work_turns_and_seldom_leaves_the_kernel(values, fields):
    clock, taken = FedClock(**fields), [0]
    for _ in clock.bank.take(Batch.of("clock", PHASE, values, 0.0), Arrival(), lambda _: clock, Outcome()):
        taken.append(int(clock.row["accepted"] + clock.row["missing"]))
    assert np.diff([*taken, len(values)]).max() <= banks.TURN
    assert len(taken) < len(values) / 100


@pytest.mark.parametrize("kind", ["phase", "frequency"])
def test_a_run_of_nulls_longer_than_the_ring_gives_the_same_events_whole_or_in_pieces(kind):
    values = noise(kind, 24000) * np.repeat([1, 30], [21600, 2400])
    values[500:20500] = np.nan
    limit = {"statistic": "tdev", "points": [{"tau": 1, "limit": 2e-12}]}
    whole, pieces = (FedClock(kind, limits=[limit], detection={"enabled": False}) for _ in range(2))
    whole.send(values)
    for piece in np.split(values, 24):
        pieces.send(piece)
    assert told(pieces) == told(whole) != {}


def test_rebasing_the_ring_counts_as_work():
    clock, values = FedClock("frequency", detection={"enabled": False}), noise("frequency", 16000)
    clock.send(values)
    batch = Batch.of("clock", Stated("frequency"), np.resize([1e-3, 1e-16], 200))
    assert sum(1 for _ in clock.bank.take(batch, Arrival(), lambda _: clock, Outcome())) > 5


def test_what_a_part_states_is_checked_although_python_hashes_it_like_the_last():
    clock = FedClock()
    outcomes = [take(clock.bank, Batch.of("clock", Stated("phase", 2.0**n), np.ones(1))) for n in (0, 61)]
    assert [len(outcome.refused) for outcome in outcomes] == [0, 1]
