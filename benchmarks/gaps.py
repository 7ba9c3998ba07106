"""False alarms and sensitivity off the grid: across outages, under slow polling and at uneven times."""

import argparse
import math
from collections import Counter
from itertools import count

import numpy as np
from detection import LEVEL, NOISES, STEADY, WHITE_FM, show, steady_phase

from tauwatch import Monitor

LENGTH = 1_000_000  # slots of one clock
LEARNT = 6000  # slots before the first gap
OUTAGE_EVERY, SHORTEST_OUTAGE, LONGEST_OUTAGE = 3000, 5, 1800
SIZES = (4, 8, 12, 16, 24, 48, 96)
OUTAGES = (8, 100, 1000, 20_000)


def outages(rng, length):
    kept = np.ones(length, bool)
    for start in range(LEARNT, length, OUTAGE_EVERY):
        kept[start : start + int(SHORTEST_OUTAGE * (LONGEST_OUTAGE / SHORTEST_OUTAGE) ** rng.random())] = (
            False
        )
    return np.flatnonzero(kept)


def flapping(rng, length):
    """Runs of some 20 samples between gaps of some 20 slots."""
    edges = LEARNT + np.cumsum(rng.geometric(1 / 20, length // 10))
    return np.flatnonzero(np.searchsorted(edges, np.arange(length), "right") % 2 == 0)


def backing_off(rng, length):
    """The interval changes every 200 samples, among 1, 2, 4, 7, 16 and 64 slots."""
    slots = LEARNT + np.cumsum(np.repeat(rng.choice([1, 2, 4, 7, 16, 64], length // 200), 200))
    return np.append(np.arange(LEARNT), slots[slots < length])


def polling(rng, length):
    """As chrony does: the interval doubles or halves every 20 samples, and each is up to 4 % long."""
    exponents = np.abs((np.cumsum(rng.choice([-1, 1], length // 100)) + 4) % 8 - 4)
    slots = np.cumsum(np.rint(np.repeat(4 * 2**exponents, 20) * rng.uniform(1, 1.04, 20 * len(exponents))))
    return slots[slots < length].astype(int)


def at_random(rng, length):
    return np.flatnonzero(rng.random(length) < 0.1)


# Each with whether the clock is irregular.
PATTERNS = {
    "Outages": (outages, False),
    "Flapping": (flapping, False),
    "Backing off": (backing_off, False),
    "Irregular, polled": (polling, True),
    "Irregular, at random": (at_random, True),
}


def watch(phase, slots, kind="phase", irregular=False):
    values = (phase if kind == "phase" else np.diff(phase, prepend=np.nan))[slots]
    return Monitor(kind=kind, tau0=1.0, irregular=irregular).update(values, slots.astype(float))


def false_alarms(slots, seeds):
    yield "Noise", *PATTERNS, "Events by kind"
    totals = Counter()
    for name, noise in STEADY.items():
        cells, kinds = [], Counter()
        for title, (pattern, irregular) in PATTERNS.items():
            found = Counter()
            for kind in ("phase", "frequency") * math.ceil(slots / LENGTH / 2):
                phase = steady_phase(noise, LENGTH, seed := next(seeds))
                kept = pattern(np.random.default_rng(seed), LENGTH)
                found.update(f"{event.kind} ({kind})" for event in watch(phase, kept, kind, irregular))
                totals[title] += len(kept) * (noise is not None)
            cells.append(str(found.total()))
            kinds += found
        yield name, *cells, ", ".join(f"{number} {kind}" for kind, number in kinds.most_common())
    yield "Samples, without the heavy tails", *(f"{number:.1e}" for number in totals.values()), ""


def smallest_step(noise, gap, runs, seeds):
    """In the rms second difference at tau = the outage. Nine in ten must be one event, sized within a quarter."""
    rms = np.diff(steady_phase(noise, 100 * gap + 1000, next(seeds))[::gap], 2).std()
    slots = np.delete(np.arange(2 * LEARNT + gap + 100), slice(2 * LEARNT, 2 * LEARNT + gap - 1))
    phases = [steady_phase(noise, slots[-1] + 1, next(seeds)) for _ in range(runs)]
    for size in SIZES:
        stepped = (phase + size * rms * (np.arange(len(phase)) > 2 * LEARNT) for phase in phases)
        found = [watch(phase, slots) for phase in stepped]
        right = sum(len(events) == 1 and abs(events[0].size / (size * rms) - 1) < 0.25 for events in found)
        if right >= 0.9 * runs:
            return str(size)
    return f"over {SIZES[-1]}"


def steps(runs, seeds):
    yield "Noise", *(f"{gap} slots" for gap in OUTAGES)
    for name, noise in NOISES.items():
        yield name, *(smallest_step(noise, gap, runs, seeds) for gap in OUTAGES)


def delays(runs, seeds):
    gains = (2, 4, 10)
    yield "White FM", *(f"x{gain}" for gain in gains)
    for title in ("Backing off", "Irregular, polled", "Irregular, at random"):
        (pattern, irregular), cells = PATTERNS[title], []
        for gain in gains:
            waits = []
            for seed in (next(seeds) for _ in range(runs)):
                slots = pattern(np.random.default_rng(seed), LENGTH // 5)[:12_000]
                onset = len(slots) - 1500
                gains_by_slot = np.where(np.arange(slots[-1] + 1) >= slots[onset], gain, 1)
                phase = np.cumsum(
                    np.diff(steady_phase(WHITE_FM, slots[-1] + 1, seed), prepend=0) * gains_by_slot
                )
                found = [
                    e.detected
                    for e in watch(phase, slots, "phase", irregular)
                    if e.kind == "stability_degraded"
                ]
                waits.append(np.searchsorted(slots, min(found)) - onset if found else math.inf)
            cells.append(f"{np.median(waits):.0f}")
        yield title, *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=float, default=4e6, help="of steady noise, for each cell")
    parser.add_argument("--runs", type=int, default=20, help="of each fault")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = [count((arguments.seed << 40) + (table << 32)) for table in range(3)]
    show(
        "False events",
        f"Half on phase and half on frequency, at a level of {LEVEL:g}.",
        false_alarms(arguments.slots, seeds[0]),
    )
    show("Smallest step of phase in an outage", smallest_step.__doc__, steps(arguments.runs, seeds[1]))
    show("Delay when the noise grows", "The median, in samples.", delays(arguments.runs, seeds[2]))


if __name__ == "__main__":
    main()
