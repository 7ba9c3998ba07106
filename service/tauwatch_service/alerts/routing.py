"""Decides which hooks hear of what, inside the transaction that stores the events."""

from collections.abc import Sequence
from sqlite3 import Connection

from msgspec.structs import replace

from tauwatch.detection.events import LASTING, SEVERITIES, Event
from tauwatch_service.alerts.hook import Hook
from tauwatch_service.fleet.fleet import Notice
from tauwatch_service.store import outbox
from tauwatch_service.store.outbox import Message

# For each hook: a raise and an ending for every clock of a full node, twice over, in about 80 MB.
MOST_PENDING = 100_000


class Routing:
    """One transaction's additions to the outbox."""

    def __init__(self, connection: Connection, hooks: Sequence[Hook], now: float) -> None:
        self._connection, self._hooks, self._now = connection, hooks, now
        self._added_to: set[str] = set()

    def notice(self, notice: Notice, before: Event | None) -> None:
        """Call once the event is stored, with the state that it replaced."""
        event, now = notice.event, self._now
        has_risen = before is not None and SEVERITIES.index(event.severity) > SEVERITIES.index(
            before.severity
        )
        if notice.notify and (before is None or has_risen):
            told = outbox.alerts_of_event(self._connection, event.id) if has_risen else {}
            raised = Message("raised", event, notice.labels, since=now, queued=now)
            for hook in self._hooks:
                if hook.wants(event, notice.labels):
                    earlier = told.get(hook.name)
                    escalated = earlier and replace(
                        earlier, transition="escalated", event=event, queued=now, was=earlier.event.severity
                    )
                    self._add(hook.name, escalated or raised)
                    if event.kind in LASTING:
                        outbox.open_alert(
                            self._connection, hook.name, replace(earlier or raised, event=event)
                        )
        if event.kind in LASTING and event.ended is not None:
            for name, raised in outbox.close_alerts(self._connection, "event", event.id):
                self._add(name, replace(raised, transition="ended", queued=now))

    def removal(self, clock: str) -> None:
        """Call while the clock's events are still stored."""
        for name, raised in outbox.close_alerts(self._connection, "clock", clock):
            event = replace(raised.event, ended=max(self._now, raised.event.detected))
            self._add(
                name, replace(raised, transition="ended", event=event, queued=self._now, clock_removed=True)
            )

    def finish(self) -> dict[str, int]:
        """Returns each hook that has new messages, with the number of old ones dropped to make room."""
        return {name: outbox.trim(self._connection, name, MOST_PENDING) for name in self._added_to}

    def _add(self, hook: str, message: Message) -> None:
        outbox.add(self._connection, hook, message)
        self._added_to.add(hook)
