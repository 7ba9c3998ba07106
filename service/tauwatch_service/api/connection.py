"""One HTTP connection, with the limits that must hold before any route sees it."""

import asyncio
from http import HTTPStatus
from typing import Any

import httptools
import msgspec
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tauwatch_service.queries.views import Problem

# A connection that has kept the service waiting for this long, at most twice this, loses its place.
STALL_SECONDS = 30.0
# A body must grow by this much in that time, which a 1200 baud line would manage.
STALL_BYTES = 1024
# For the request line and headers: room for the cookies of other programs on the same host.
MAX_HEAD_BYTES = 64 << 10
# Closing on unread input resets the connection, and the client would never see why it was refused.
LINGER_SECONDS = 2


class HttpProtocol(HttpToolsProtocol):
    """Adds what uvicorn lacks: a limit that counts silent connections too, and on slow or endless requests."""

    def __init__(self, *, places: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._places = places
        self._has_place = True
        self._is_refused = False
        self._seen: tuple[int, int] | None = (0, 0)  # progress and unsent bytes at the last check
        self._head_bytes = 0  # read since the last whole head or part of a body
        self._progress = 0  # bytes of body, and STALL_BYTES for each request and each part of a reply taken

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > self._places:
            self.connections.discard(self)
            self._has_place = False
            self._timer = self.loop.call_later(LINGER_SECONDS, transport.abort)
        else:
            self._timer = self.loop.call_later(STALL_SECONDS, self._check_progress)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def shutdown(self) -> None:
        """Closing TLS waits for a farewell that an idle client never sends."""
        is_flushed = not self.transport.get_write_buffer_size()
        super().shutdown()
        if is_flushed and self.transport.is_closing():
            self._abort_soon()

    def data_received(self, data: bytes) -> None:
        if self._is_refused:
            return
        if not self._has_place:
            self._refuse(503, f"all {self._places} connections that max_connections allows are in use")
            return
        self._head_bytes += len(data)
        self._unset_keepalive_if_required()
        while data:
            data = self._parse(data)
        if self._head_bytes > MAX_HEAD_BYTES:
            self._refuse(431, f"the address and headers are larger than {MAX_HEAD_BYTES} bytes")

    def on_headers_complete(self) -> None:
        # What was read may be mostly body, so count again.
        if self._head_bytes > MAX_HEAD_BYTES and self._head_size() > MAX_HEAD_BYTES:
            raise OverflowError  # stops the parser
        self._head_bytes = 0
        self._progress += STALL_BYTES
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        if self.cycle and not self.cycle.response_complete:  # the rest of a refused body earns no time
            self._progress += len(body)
        super().on_body(body)

    def resume_writing(self) -> None:
        self._progress += STALL_BYTES
        super().resume_writing()

    def _parse(self, data: bytes) -> bytes:
        """Returns what is to be parsed again."""
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError:
            if self._head_bytes <= MAX_HEAD_BYTES:
                self._refuse(400, "the request is not valid HTTP")
        except httptools.HttpParserUpgrade as upgrade:
            self.scope["method"] = self.parser.get_method().decode()
            if self._should_upgrade():
                self._timer.cancel()  # pings take over
                self.handle_websocket_upgrade()
            elif self.scope["method"] == "CONNECT":
                self._refuse(405, "the service is no proxy")
            else:
                return self._decline_upgrade() + data[int(upgrade.args[0]) :]
        return b""

    def _decline_upgrade(self) -> bytes:
        """The head without its offer, for a new parser. The old one takes the body for the other protocol's."""
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        return b"\r\n".join([*lines, b"", b""])

    def _head_size(self) -> int:
        return len(self.url) + sum(len(name) + len(value) + len(b": \r\n") for name, value in self.headers)

    def _check_progress(self) -> None:
        unsent = self.transport.get_write_buffer_size()
        now = (self._progress // STALL_BYTES, unsent) if unsent or self._awaits_request() else None
        if now and now == self._seen:
            self.transport.abort()
        else:
            self._seen, self._timer = now, self.loop.call_later(STALL_SECONDS, self._check_progress)

    def _awaits_request(self) -> bool:
        """Not while the service is the slow one, nor between requests, when uvicorn's own timer runs."""
        if self.cycle and not self.cycle.response_complete:
            return self.cycle.more_body and not self.flow.read_paused
        return self.timeout_keep_alive_task is None

    def _refuse(self, status: int, cause: str) -> None:
        body = msgspec.json.encode(Problem(cause))
        retry = "retry-after: 1\r\n" if status == HTTPStatus.SERVICE_UNAVAILABLE else ""
        head = (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n{retry}connection: close\r\n"
            f"content-type: application/json\r\ncontent-length: {len(body)}\r\n\r\n"
        )
        self._is_refused = True
        self.transport.write(head.encode() + body)
        if self.cycle and not self.cycle.response_complete:
            self.transport.close()  # or the route would answer too
        else:
            self._abort_soon()

    def _abort_soon(self) -> None:
        self._timer.cancel()
        self._timer = self.loop.call_later(LINGER_SECONDS, self.transport.abort)
