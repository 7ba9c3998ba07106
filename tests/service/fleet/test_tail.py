import numpy as np
from numpy.testing import assert_array_equal

from tauwatch.series.samples import Samples, join
from tauwatch_service.fleet.tail import LONGEST_BLOCK, Tail


def numbered(first, count):
    slots = np.arange(first, first + count)
    return Samples(slots, slots + 0.5, slots * 1e-9)


def test_a_tail_holds_what_was_added_and_not_yet_dropped_and_copies_never_change():
    rng, tail, added, dropped, copies = np.random.default_rng(1), Tail(), 0, 0, []
    for count in rng.choice([1, 1, 5, 63, 1000, LONGEST_BLOCK, LONGEST_BLOCK + 1], 60).tolist():
        tail.extend(numbered(added, count))
        added += count
        if rng.random() < 0.3:
            tail.drop(count := int(rng.integers(tail.size + 1)))
            dropped += count
        assert tail.size == added - dropped
        copies.append((tail.copy(), dropped, tail.size))
    for parts, first, count in copies:
        assert_array_equal(join(parts), numbered(first, count))


def test_a_few_samples_left_by_a_checkpoint_keep_no_long_block_alive():
    tail = Tail()
    tail.extend(numbered(0, LONGEST_BLOCK))
    tail.drop(LONGEST_BLOCK - 3)
    (part,) = tail.copy()
    assert part.values.base.nbytes < 2000
