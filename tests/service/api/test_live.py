import json

import numpy as np
import pytest
from running import wait_until
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from tauwatch_service.api import subscription


def subscribe(service, query=""):
    return connect(f"ws://127.0.0.1:{service.port}/api/v1/live{query}", proxy=None)


def with_jumps(*slots):
    phase = np.random.default_rng(0).normal(0, 1e-12, 2000).cumsum()
    for slot in slots:
        phase[slot:] += 1e-9
    return phase


def test_a_subscriber_gets_the_events_and_curves_of_its_clocks_alone(service):
    with subscribe(service, "?clock=mine") as socket:
        service.send("other", with_jumps(1000))
        service.send("mine", with_jumps(1500))
        messages = {message["type"]: message for message in (json.loads(socket.recv(10)) for _ in range(2))}
    assert messages["event"]["event"] == service.events("mine")[0]
    pushed = [p["deviation"] for p in messages["stability"]["points"] if p["window"] == 1024]
    assert pushed == [p["deviation"] for p in service.get("/clocks/mine/stability", window=1024)["points"]]


@pytest.mark.parametrize("name", ["clocks", "stability"])
def test_a_bad_parameter_is_named_in_place_of_the_handshake(shared_service, name):
    with pytest.raises(InvalidStatus) as refused:
        subscribe(shared_service, f"?{name}=mine")
    assert refused.value.response.status_code == 422
    assert f"parameter {name}" in json.loads(refused.value.response.body)["detail"]


def test_a_subscriber_that_falls_behind_is_dropped_and_ingest_goes_on(service, monkeypatch):
    monkeypatch.setattr(subscription, "MOST_BEHIND", 2)
    with subscribe(service, "?stability=false") as socket:
        assert service.send("c", with_jumps(500, 1000, 1500))["accepted"] == 2000
        with pytest.raises(ConnectionClosed) as closed:
            socket.recv(10)
    assert closed.value.rcvd.code == 1013
    assert len(service.events("c")) == 3


def test_a_silent_feed_goes_stale_once_even_over_a_restart_and_its_next_sample_ends_that(service):
    service.http.put("/clocks/c", json={"kind": "phase", "tau0": 1, "detection": {"stale_after": 0.5}})
    service.send("c", [1e-9, 2e-9], time=1_700_000_000)
    (event,) = wait_until(lambda: service.events("c"))
    assert (event["kind"], event["ended"], event["size"] > 0.5) == ("stale", None, True)
    service.restart()
    assert service.get("/clocks/c")["state"] == "stale"
    service.send("c", 3e-9, time=1_700_000_100)
    assert service.events("c")[-1]["id"] == event["id"]
    assert service.events("c")[-1]["ended"] >= event["detected"]


def test_a_second_silence_without_a_new_sample_is_a_second_event(service):
    impatient = {"detection": {"stale_after": 0.01}}
    service.http.put("/clocks/c", json={"kind": "phase", "tau0": 1} | impatient)
    service.send("c", [0.0])
    (first,) = wait_until(lambda: service.events("c", active=True))
    service.http.put("/clocks/c", json={"detection": {"enabled": False}})
    service.http.put("/clocks/c", json=impatient)
    (second,) = wait_until(lambda: service.events("c", active=True))
    assert [event["id"] for event in service.events("c")] == [second["id"], first["id"]]
