"""Gives each sample its slot, from its time or from its place in the batch."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from tauwatch.arrays import Floats, Integers
from tauwatch.errors import InputError
from tauwatch.kernel import State, brief_kernel, inlined
from tauwatch.series.samples import Samples, as_floats
from tauwatch.series.spacing import off_grid

# Steps gathered from small batches before their spacing is judged.
STEPS_JUDGED = 32
# Seconds either side of 1970. Even at the shortest tau0 a slot number then fits 64 bits.
FARTHEST_TIME = 1e12


class Placement(NamedTuple):
    """Where a batch would go. Making one changes nothing."""

    samples: Samples  # the present ones that fall after the newest slot
    missing: int
    repeats: int  # on a slot that this batch itself fills, or old and without a value
    shut_out: int  # on a slot that this batch itself marks as missing
    old_times: Floats  # of present values that fall on or before the newest slot so far
    slot: int  # the newest once this batch is in
    time: float
    stamps: Floats | None  # the last few times that the sender gave; None if it gave none


TIMELINE = np.dtype(
    [
        ("slot", np.int64),  # the newest, present or missing
        ("time", np.float64),  # its time; NaN before the first
        # Slots without times count from here, so that rounding does not add up.
        ("anchor", np.float64),
        ("anchor_slot", np.int64),
        ("spacing", np.float64),  # of the stamps last judged, if that was off the grid; else NaN
        ("gathered", np.int64),
        ("stamps", np.float64, (2 * STEPS_JUDGED,)),  # recent times from the sender, not yet judged
    ]
)
_NO_STAMPS = np.empty(0)
_UNSTARTED = np.array([(-1, np.nan, 0.0, 0, np.nan, 0, 0.0)], TIMELINE)


class SavedTimeline(msgspec.Struct):
    slot: int
    time: float | None
    anchor: float
    anchor_slot: int
    stamps: list[float]
    spacing: float | None


class Timeline:
    __slots__ = ("_state", "states")

    def __init__(self) -> None:
        self.states = _UNSTARTED.copy()
        self._state: State = self.states[0]

    @property
    def slot(self) -> int:
        return int(self._state["slot"])

    @property
    def time(self) -> float | None:
        return _known(self._state["time"])

    @property
    def spacing(self) -> float | None:
        return _known(self._state["spacing"])

    def save(self) -> SavedTimeline:
        slot, time, anchor, anchor_slot, spacing, gathered, stamps = self._state.item()
        return SavedTimeline(
            slot, _known(time), anchor, anchor_slot, stamps[:gathered].tolist(), _known(spacing)
        )

    def load(self, saved: SavedTimeline) -> None:
        gathered = len(saved.stamps)
        self.states[0] = (
            saved.slot,
            saved.time,
            saved.anchor,
            saved.anchor_slot,
            saved.spacing,
            gathered,
            0.0,
        )
        self._state["stamps"][:gathered] = saved.stamps

    def place(self, tau0: float, values: Floats, times: Floats | float | None) -> Placement:
        """`times` is one for each value, the first value's, or None for the next slots."""
        sent: Floats | None
        if isinstance(times, np.ndarray):
            order = np.argsort(times, kind="stable")
            values, stamps = values[order], times[order]
            _check_spacing(stamps, tau0)
            sent = stamps[-STEPS_JUDGED:]
        elif times is None:
            first = self.slot - int(self._state["anchor_slot"]) + 1.0
            stamps = np.arange(first, first + len(values))
            stamps *= tau0
            stamps += self._state["anchor"]
            sent = None
        else:
            stamps = times + tau0 * np.arange(0.0, len(values))
            sent = stamps if len(values) < STEPS_JUDGED else stamps[:0]
        slots = np.empty(len(values), np.int64)
        batch = Samples(slots, stamps, values)
        if _nearest_slots(stamps, values, tau0, self.slot, self._state["time"], slots) == len(slots) > 0:
            return Placement(batch, 0, 0, 0, stamps[:0], int(slots[-1]), float(stamps[-1]), sent)
        return self._sort_out(batch, sent)

    def _sort_out(self, batch: Samples, sent: Floats | None) -> Placement:
        slots, times, values = batch
        fresh, present = np.diff(slots, prepend=self.slot) > 0, ~np.isnan(values)
        kept = fresh & present
        old = present & (slots == self.slot)
        missing = fresh & ~present
        shut_out = int(np.isin(slots[present & ~fresh], slots[missing]).sum())
        repeats = int((~fresh).sum() - old.sum()) - shut_out
        slot, time = (slots[fresh][-1], times[fresh][-1]) if fresh.any() else (self.slot, self.time or 0)
        samples = Samples(slots[kept], times[kept], values[kept])
        return Placement(
            samples, int(missing.sum()), repeats, shut_out, times[old], int(slot), float(time), sent
        )

    def advance(self, tau0: float, placement: Placement) -> None:
        if _advance(
            self.states,
            tau0,
            placement.slot,
            placement.time,
            placement.stamps is not None,
            _NO_STAMPS if placement.stamps is None else placement.stamps,
        ):
            self.judge_spacing(tau0)

    def judge_spacing(self, tau0: float) -> None:
        """If enough stamps have gathered that `are_uneven` left to be judged."""
        state = self._state
        if state["gathered"] > STEPS_JUDGED:
            stamps = np.sort(state["stamps"][: state["gathered"]])
            state["spacing"], state["gathered"] = off_grid(np.diff(stamps), tau0), 0


def _known(number: float) -> float | None:
    return None if math.isnan(number) else float(number)


def as_times(times: object) -> Floats | float:
    """One checked time, or an array of them."""
    array = as_floats(times, "times must be numbers of seconds")
    if array.ndim > 1 or not np.all(np.abs(array) < FARTHEST_TIME):
        raise InputError("times must be finite numbers of seconds, within 30,000 years of 1970")
    return array if array.ndim else float(array)


def _check_spacing(times: Floats, tau0: float) -> None:
    if len(times) > 2 and (spacing := off_grid(np.diff(times), tau0)) is not None:
        raise InputError(
            f"the times are about {spacing:.4g} s apart, which does not fit a tau0 of {tau0:g} s"
        )


@inlined
def stamp_of(timeline: State, tau0: float, first: float, index: int) -> float:
    """The time that `place` gives a value, from the first value's time or NaN for none."""
    if np.isnan(first):
        return float((timeline.slot - timeline.anchor_slot + 1.0 + index) * tau0 + timeline.anchor)
    return first + tau0 * index


@inlined
def slots_in(step: float, tau0: float) -> int:
    """1 for a step of NaN, which follows no time at all."""
    return int(np.rint(step / tau0)) if abs(step - tau0) > 0.4 * tau0 else 1


@inlined
def move_to(timeline: State, slot: int, time: float, stamped: bool) -> None:
    if slot > timeline.slot:
        timeline.slot, timeline.time = slot, time
        if stamped:
            timeline.anchor_slot, timeline.anchor = slot, time


@inlined
def gather(timeline: State, stamp: float) -> None:
    timeline.stamps[timeline.gathered] = stamp
    timeline.gathered += 1


@inlined
def are_uneven(timeline: State, tau0: float) -> bool:
    """Whether the gathered stamps need `judge_spacing`. Even ones are judged here."""
    if timeline.gathered <= STEPS_JUDGED:
        return False
    for i in range(1, timeline.gathered):
        if not 0.99 * tau0 < timeline.stamps[i] - timeline.stamps[i - 1] < 1.01 * tau0:
            return True
    timeline.spacing, timeline.gathered = np.nan, 0
    return False


@brief_kernel
def _advance(timelines: State, tau0: float, slot: int, time: float, stamped: bool, stamps: Floats) -> bool:
    move_to(timelines[0], slot, time, stamped)
    for stamp in stamps:
        gather(timelines[0], stamp)
    return are_uneven(timelines[0], tau0)


@brief_kernel
def _nearest_slots(
    times: Floats, values: Floats, tau0: float, slot: int, time: float, slots: Integers
) -> int:
    """Count each slot from the sample before it; a time that is no later repeats the newest slot.

    Returns how many samples are both new and present.
    """
    kept = 0
    for i in range(len(times)):
        steps = slots_in(times[i] - time, tau0)
        if steps > 0:
            slot, time = slot + steps, times[i]
            kept += not np.isnan(values[i])
        slots[i] = slot
    return kept
