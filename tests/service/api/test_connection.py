import json
import socket
from http.client import HTTPResponse

import pytest
from running import Service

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


def test_an_idle_connection_is_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("tauwatch_service.server.IDLE_SECONDS", 0.05)
    with (
        Service(tmp_path) as service,
        socket.create_connection(("127.0.0.1", service.port), 20) as connection,
    ):
        assert exchange(connection, request("/clocks/a/samples", ONE))[0] == 200
        assert connection.recv(1) == b""


@pytest.mark.parametrize("piece", [7, 10**6])
@pytest.mark.parametrize("protocol", ["h2c", "TLS/1.2"])
def test_an_offer_of_another_protocol_is_declined_and_costs_no_body(service, protocol, piece):
    path, offer, batch = "/clocks/a/samples", f"Upgrade: {protocol}", {"tau0": 1, "phase": [0, 1]}
    head, _, body = request(path, batch, "Connection: Upgrade", offer).partition(b"\r\n\r\n")
    chunked = head.rpartition(b"\r\n")[0] + b"\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (
        len(body),
        body,
    )
    text = request(path, batch, "Connection: Upgrade, HTTP2-Settings", offer) + chunked + request(path, batch)
    text += request(path, batch, "Connection: Upgrade, close", offer)
    replies = converse(service, *(text[start : start + piece] for start in range(0, len(text), piece)))
    assert [(status, body["accepted"]) for status, body in replies] == [(200, 2)] * 4


def test_a_request_for_a_tunnel_is_refused(service):
    assert converse(service, b"CONNECT 127.0.0.1:9 HTTP/1.1\r\nHost: localhost\r\n\r\n")[0][0] == 405
