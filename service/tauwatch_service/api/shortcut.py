"""Answers the commonest request, a short JSON body of samples, on the connection itself.

A task, FastAPI's routing and a reply in two writes cost more than a batch of 1,000 does. Whatever is
unusual about a request, or wrong with it, sends it to the route after all.
"""

import asyncio
import re
from functools import partial
from typing import Any

import msgspec
from uvicorn.protocols.http.flow_control import HIGH_WATER_LIMIT
from uvicorn.protocols.http.httptools_impl import RequestResponseCycle

from tauwatch.errors import TauwatchError
from tauwatch_service.api.access import Access
from tauwatch_service.api.connection import Connection
from tauwatch_service.api.ingest import answer
from tauwatch_service.api.replies import refusal
from tauwatch_service.fleet.fleet import Tally
from tauwatch_service.ingest.bodies import BatchReader, Refusals
from tauwatch_service.node import Node
from tauwatch_service.queries.views import Counts

_SAMPLES = re.compile(r"/api/v1(?:/clocks/([^/]+))?/samples")
_UNUSUAL_HEADERS = frozenset((b"content-encoding", b"transfer-encoding", b"expect", b"upgrade"))
_REPLY = b"HTTP/1.1 200 OK\r\n%bcontent-length: %d\r\ncontent-type: application/json\r\n\r\n%b"


class Shortcut(Connection):
    def __init__(self, *, node: Node, access: Access, **arguments: Any) -> None:
        super().__init__(places=node.settings.max_connections, **arguments)
        self._node, self._access = node, access
        self._longest_body = min(HIGH_WATER_LIMIT, node.settings.max_body_bytes)
        self._clock: str | None = None  # in the address of the request that was last held
        self._is_held = False  # a request waits here for its body
        self._answered: RequestResponseCycle | None = None
        self._line: tuple[bytes, bytes, str] | None = None  # the last request's

    def begin_request(self) -> None:
        """A feed asks the same each time, so a request takes over the cycle of its like, if that was answered here."""
        parser, cycle = self.parser, self.cycle
        before, self._line = self._line, (parser.get_method(), self.url, parser.get_http_version())
        if cycle and cycle is self._answered and before == self._line and parser.should_keep_alive():
            cycle.scope["headers"] = self.headers
            self._is_held = self._is_plain(cycle.scope)
        self._answered = None
        if self._is_held:
            cycle.more_body, cycle.response_started, cycle.response_complete = True, False, False
            cycle.default_headers = self.server_state.default_headers  # they have the date
        else:
            super().begin_request()

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        found = _SAMPLES.fullmatch(cycle.scope["path"])
        if found and cycle.more_body and self._is_plain(cycle.scope):
            self._clock, self._is_held = found[1], True
        else:
            super()._start_asgi_task(cycle, app)

    def _is_plain(self, scope: Any) -> bool:
        headers = dict(scope["headers"])
        return (
            scope["method"] == "POST"
            and not scope["query_string"]
            and len(headers) == len(scope["headers"])
            and headers.get(b"content-type", b"").startswith(b"application/json")
            and _UNUSUAL_HEADERS.isdisjoint(headers)
            and len(length := headers.get(b"content-length", b"0")) < 10
            and int(length) <= self._longest_body
            and self._access.lets_in(scope, headers)
        )

    def on_message_complete(self) -> None:
        super().on_message_complete()
        if self._is_held:
            self._is_held = False
            if not (self._node.ready and self._submit(self._clock, self.cycle)):
                super()._start_asgi_task(self.cycle, self.app)

    def _submit(self, clock: str | None, cycle: RequestResponseCycle) -> bool:
        reader, body = BatchReader(self._node.settings.max_seconds_ahead), bytes(cycle.body)
        try:
            batches, refused = ([reader.one(clock, body)], []) if clock else reader.many(body)
            self._node.ingest(batches).add_done_callback(partial(self._reply, cycle, refused, bool(clock)))
        except TauwatchError:
            return False
        cycle.body.clear()
        return True

    def _reply(
        self, cycle: RequestResponseCycle, refused: Refusals, alone: bool, verdict: "asyncio.Future[Tally]"
    ) -> None:
        tally = None if verdict.cancelled() or verdict.exception() else verdict.result()
        is_open = cycle.keep_alive and not (self.transport.is_closing() or self.flow.write_paused)
        if not (tally and is_open) or refused or tally.refused or tally.old:
            super()._start_asgi_task(cycle, partial(self._reply_at_length, verdict, refused, alone))
            return
        body = msgspec.json.encode(Counts(tally.accepted, tally.missing, tally.skipped, tally.late))
        headers = b"".join([b"%b: %b\r\n" % header for header in cycle.default_headers])
        self.transport.write(_REPLY % (headers, len(body), body))
        self._answered = cycle
        self.end_request(cycle)

    async def _reply_at_length(
        self,
        verdict: "asyncio.Future[Tally]",
        refused: Refusals,
        alone: bool,
        scope: Any,
        receive: Any,
        send: Any,
    ) -> None:
        try:
            response = await answer(self._node, verdict, refused, alone=alone)
        except TauwatchError as error:
            response = refusal(error)
        await response(scope, receive, send)
