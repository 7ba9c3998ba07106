"""Stored events, each in its latest state."""

from dataclasses import dataclass
from sqlite3 import Connection

import msgspec

from tauwatch.detection.events import Event
from tauwatch.errors import InputError
from tauwatch_service.store.database import mark, set_mark

# Room for the events of one entry of the stream.
_REVISION_BITS = 16
_decode = msgspec.json.Decoder(Event).decode


@dataclass(frozen=True, slots=True)
class Selection:
    limit: int
    clock: str | None = None
    kind: str | None = None
    active: bool | None = None
    start: float | None = None
    end: float | None = None
    after: str | None = None
    before: str | None = None


class EventPage(msgspec.Struct):
    """`cursor`, given as `after`, asks what has changed since; `next`, given as `before`, asks for older events."""

    events: list[Event]
    cursor: str
    next: str | None


def write(connection: Connection, event: Event, sequence: int = 0) -> Event | None:
    """Returns the state that this one replaces. Revisions follow the stream's sequence, so a cursor suits every replica."""
    row = connection.execute("SELECT body FROM events WHERE id = ?", (event.id,)).fetchone()
    revision = max(mark(connection, "revision") + 1, sequence << _REVISION_BITS)
    set_mark(connection, "revision", revision)
    body = msgspec.json.encode(event).decode()
    connection.execute(
        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (revision, event.id, event.clock, event.kind, event.time, event.detected, event.ended, body),
    )
    return _decode(row[0]) if row else None


def of_clock(connection: Connection, clock: str) -> list[Event]:
    rows = connection.execute("SELECT body FROM events WHERE clock = ? ORDER BY revision", (clock,))
    return [_decode(body) for (body,) in rows]


def open_by_clock(connection: Connection) -> dict[str, list[Event]]:
    found: dict[str, list[Event]] = {}
    for clock, body in connection.execute(
        "SELECT clock, body FROM events WHERE ended IS NULL ORDER BY detected"
    ):
        found.setdefault(clock, []).append(_decode(body))
    return found


def select(connection: Connection, selection: Selection) -> EventPage:
    conditions: dict[str, tuple[object, ...]] = {
        "clock = ?": (selection.clock,),
        "kind = ?": (selection.kind,),
        "(ended IS NULL OR ended >= ?)": (selection.start,),
        "time <= ?": (selection.end,),
        "revision > ?": (selection.after and _revision(selection.after),),
        "(detected, id) < (?, ?)": _place(selection.before) if selection.before else (None,),
    }
    if selection.active is not None:
        conditions["ended IS NULL" if selection.active else "ended IS NOT NULL"] = ()
    conditions = {text: values for text, values in conditions.items() if None not in values}
    order = "revision" if selection.after else "detected DESC, id DESC"
    rows = connection.execute(
        f"SELECT revision, body FROM events WHERE {' AND '.join(conditions) or 1} ORDER BY {order} LIMIT ?",
        [*(value for values in conditions.values() for value in values), selection.limit + 1],
    ).fetchall()
    more, rows = len(rows) > selection.limit, rows[: selection.limit]
    events = newest_first([_decode(body) for _, body in rows])
    cursor = rows[-1][0] if more and selection.after else mark(connection, "revision")
    following = place_of(events[-1].detected, events[-1].id) if more and not selection.after else None
    return EventPage(events, str(cursor), following)


def newest_first(events: list[Event]) -> list[Event]:
    return sorted(events, key=lambda event: (event.detected, event.id), reverse=True)


def place_of(detected: float, event: str) -> str:
    return f"{detected!r}_{event}"


def _place(text: str) -> tuple[float, str]:
    detected, _, event = text.partition("_")
    try:
        return float(detected), event
    except ValueError:
        raise InputError("before must be the `next` of an earlier reply") from None


def _revision(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise InputError("after must be the `cursor` of an earlier reply")
    return int(text)
