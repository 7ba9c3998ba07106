"""Everything that changes a clock, in the form in which it is journalled.

A command carries all that was resolved when it arrived: the time, and the settings that rules gave.
So applying it depends on nothing but the commands before it.
"""

from typing import Any, Literal

import msgspec

from tauwatch.detection.baseline import Baseline
from tauwatch.series.units import Kind, Unit

Fields = dict[str, Any]


class Batch(msgspec.Struct, array_like=True, gc=False):
    clock: str
    kind: Kind
    values: float | bytes  # one value, or little-endian float64s; NaN is missing
    times: float | bytes | None = None  # the first value's, or one for each value
    tau0: float | None = None
    unit: Unit | None = None
    nominal_hz: float | None = None


class Ingest(msgspec.Struct, tag="ingest", omit_defaults=True):
    batches: list[Batch]
    received: float  # by the server's clock
    latest: float  # the latest time that a sample may have
    notify: bool = True
    defaults: dict[str, Fields] = {}  # from rules, for clocks that the batches may create
    full: bool = False  # their shard has room for no new clock


class Configure(msgspec.Struct, tag="configure"):
    clock: str
    fields: Fields
    defaults: Fields


class Remove(msgspec.Struct, tag="remove"):
    clock: str


class SetBaseline(msgspec.Struct, tag="baseline"):
    clock: str
    action: Literal["adopt", "accept", "relearn"]
    baseline: Baseline | None = None  # to adopt


class MarkStale(msgspec.Struct, tag="stale"):
    slots: dict[str, int]  # each clock's newest present slot; one that has moved on since is left alone
    now: float


Change = Ingest | Configure | Remove | SetBaseline | MarkStale


class Streamed(msgspec.Struct, tag="streamed"):
    """Entries of a cluster's stream, each with its sequence number."""

    entries: list[tuple[int, list[Change]]]


Command = Change | Streamed

encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(Change).decode
