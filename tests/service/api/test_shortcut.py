import json
import socket

import pytest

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
