import json
import select
import socket
from http.client import HTTPResponse

import pytest
from running import Service, wait_until

from tauwatch_service.api import ingest

ONE = {"tau0": 1, "phase": [1e-9, None, 2e-9], "time": 1.7e9}


def request(path, body, *headers):
    text = json.dumps(body)
    lines = (f"POST /api/v1{path} HTTP/1.1", "Host: localhost", "Content-Type: application/json", *headers)
    return "\r\n".join((*lines, f"Content-Length: {len(text)}", "", text)).encode()


def converse(service, *pieces):
    """The status and body of each reply, until the service closes the connection."""
    with socket.create_connection(("127.0.0.1", service.port), timeout=20) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        replies = connection.makefile("rb").read().split(b"HTTP/1.1 ")[1:]
    return [(int(reply[:3]), json.loads(reply.partition(b"\r\n\r\n")[2])) for reply in replies]


def test_a_plain_batch_never_reaches_the_route(service, monkeypatch):
    monkeypatch.setattr(ingest, "body_of", None)
    assert service.http.post("/clocks/plain/samples", json=ONE).json()["accepted"] == 2
    assert service.http.post("/samples", json=[ONE | {"clock": "listed"}]).json()["accepted"] == 2


@pytest.mark.parametrize(
    "body", [ONE, ONE | {"time": 1.6e9}, ONE | {"tau0": 2}, ONE | {"tau0": "x"}, {"phase": []}, [1]]
)
@pytest.mark.parametrize("listed", [False, True])
def test_the_reply_is_the_routes_own(service, body, listed):
    replies = []
    for query in ("", "?notify=true"):
        service.http.delete("/clocks/twin")
        service.send("twin", [0.0], time=1.7e9 - 1)
        if listed:
            named = body | {"clock": "twin"} if isinstance(body, dict) else body
            reply = service.http.post(f"/samples{query}", json=[named, {"clock": "twin", "phase": 0}])
        else:
            reply = service.http.post(f"/clocks/twin/samples{query}", json=body)
        replies.append((reply.status_code, reply.content, {**reply.headers, "date": "date" in reply.headers}))
    assert replies[0] == replies[1]


@pytest.mark.parametrize("piece", [7, 10**6])
def test_pipelined_requests_are_answered_in_order_however_they_are_cut(service, piece):
    path = f"/clocks/piped{piece}/samples"
    bodies = [{"tau0": 1, "phase": [0.0] * count} for count in (1, 2, 0, 3, 4)]
    text = b"".join(request(path, body) for body in bodies[:-1]) + request(
        path, bodies[-1], "Connection: close"
    )
    replies = converse(service, *(text[start : start + piece] for start in range(0, len(text), piece)))
    assert [(status, body.get("accepted")) for status, body in replies] == [
        (200, 1),
        (200, 2),
        (422, None),
        (200, 3),
        (200, 4),
    ]


def test_a_request_to_close_is_answered_first(service):
    ((status, body),) = converse(service, request("/clocks/closing/samples", ONE, "Connection: close"))
    assert (status, body["accepted"]) == (200, 2)


@pytest.mark.parametrize("header", [{"Origin": "https://elsewhere.example"}, {"Host": "elsewhere.example"}])
def test_a_foreign_page_is_refused(service, header):
    assert service.http.post("/clocks/foreign/samples", json=ONE, headers=header).status_code == 403
    assert service.http.get("/clocks/foreign").status_code == 404


def exchange(connection, text):
    connection.sendall(text)
    with HTTPResponse(connection) as reply:
        reply.begin()
        return reply.status, json.loads(reply.read())


def test_a_request_is_judged_by_itself_and_not_by_its_like_before_it(tmp_path):
    tokens = {"write_token": "w" * 20, "read_token": "r" * 20, "admin_token": "a" * 20}
    path, batch, token = (
        "/clocks/a/samples",
        {"tau0": 1, "phase": [0, 1]},
        f"Authorization: Bearer {'w' * 20}",
    )
    followers = [
        (request(path, batch), 401),
        (request(path, batch, f"Authorization: Bearer {'r' * 20}"), 403),
        (request(path, batch, token, "Origin: https://elsewhere.example"), 403),
        (request(path, batch, token, "Content-Encoding: gzip"), 422),
        (request(path, batch | {"tau0": 2}, token), 409),
        (request(path, {"phase": []}, token), 422),
        (request(path, batch, token).replace(b"POST", b"PUT"), 403),
        (request(path, {"phase": [0.5] * 20_000}, token), 200),
        (request("/clocks/b/samples", batch, token), 200),
        (request(path, batch, token, "Connection: close"), 200),
    ]
    with (
        Service(tmp_path, **tokens) as service,
        socket.create_connection(("127.0.0.1", service.port), 20) as connection,
    ):
        for follower, status in followers:
            for _ in range(2):
                assert exchange(connection, request(path, batch, token))[1]["accepted"] == 2
            assert exchange(connection, follower)[0] == status
        assert connection.recv(1) == b""
        assert [service.get(f"/clocks/{clock}")["samples"] for clock in "ab"] == [20_042, 2]


def test_a_feed_that_pauses_is_not_taken_as_stalled_but_an_idle_one_is_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("tauwatch_service.api.connection.STALL_SECONDS", 0.3)
    monkeypatch.setattr("tauwatch_service.server.IDLE_SECONDS", 3)
    text = request("/clocks/a/samples", {"tau0": 1, "phase": 0})
    with (
        Service(tmp_path) as service,
        socket.create_connection(("127.0.0.1", service.port), 20) as connection,
    ):
        assert exchange(connection, text)[0] == 200
        assert not select.select([connection], [], [], 1)[0]
        assert exchange(connection, text)[0] == 200
        assert connection.recv(1) == b""


def test_the_date_moves_on_for_a_steady_feed(service):
    def date():
        return service.http.post("/clocks/dated/samples", json={"tau0": 1, "phase": 0}).headers["date"]

    first = date()
    assert wait_until(lambda: date() != first)
