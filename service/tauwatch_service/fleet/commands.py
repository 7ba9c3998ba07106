"""Everything that changes a clock, in the form in which it is journalled.

A command carries all that was resolved when it arrived: the time, the settings that rules gave, and whether
there was room. So applying it depends on nothing but the commands before it.
"""

from typing import Any

import msgspec

from tauwatch.detection.baseline import BaselineCommand
from tauwatch.series.batch import Batch

Fields = dict[str, Any]


class Ingest(msgspec.Struct, tag="samples", omit_defaults=True):
    batch: Batch
    received: float  # by the server's clock
    latest: float  # the latest time that a sample may have
    notify: bool = True
    defaults: dict[str, Fields] = {}  # from rules, for clocks that the batch may create
    no_room: dict[str, str] = {}  # the setting that forbids creating each of these clocks


class Configure(msgspec.Struct, tag="configure"):
    clock: str
    fields: Fields
    defaults: Fields


class Remove(msgspec.Struct, tag="remove"):
    clock: str


class SetBaseline(msgspec.Struct, tag="set_baseline"):
    clock: str
    command: BaselineCommand


class MarkStale(msgspec.Struct, tag="stale"):
    slots: dict[str, int]  # each clock's newest present slot; one that has moved on since is left alone
    now: float


Change = Ingest | Configure | Remove | SetBaseline | MarkStale


class Streamed(msgspec.Struct, tag="streamed"):
    """Entries of a cluster's stream, each with its sequence number."""

    entries: list[tuple[int, list[Change]]]


Command = Change | Streamed

encode = msgspec.msgpack.Encoder().encode
