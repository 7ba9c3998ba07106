"""Against the real Alertmanager, which passes its notifications on to a receiver here."""

import json
import time
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import pytest
from receiving import T0, Receiver, stick, stick_and_unstick, unstick
from running import Service, daemon, free_port, wait_until


@contextmanager
def alertmanager(folder, port, receiver):
    """Gives a function that reads the alerts that are firing."""
    config = folder / "alertmanager.yml"
    route = {"receiver": "r", "group_by": ["..."], "group_wait": "100ms", "group_interval": "200ms"}
    receivers = [{"name": "r", "webhook_configs": [{"url": receiver.url, "send_resolved": True}]}]
    config.write_text(json.dumps({"route": route, "receivers": receivers}))
    flags = [f"--config.file={config}", f"--storage.path={folder}", "--cluster.listen-address="]
    with daemon("prometheus-alertmanager", port, *flags) as http:
        yield lambda: http.get("/api/v2/alerts").json()


def hooks(port, *kinds):
    return [{"type": "alertmanager", "url": f"http://127.0.0.1:{port}", "kinds": kinds}]


def test_an_alert_fires_outlasts_a_restart_of_both_sides_and_resolves(tmp_path):
    port, rules = free_port(), [{"match": "*", "labels": {"site": "lab"}}]
    with (
        Receiver() as pager,
        Service(tmp_path / "data", hooks=hooks(port, "flatline"), rules=rules) as service,
    ):
        with alertmanager(tmp_path, port, pager) as firing:
            stick(service, "Cs #2")
            (alert,) = wait_until(firing)
            wait_until(lambda: pager.taken)
        (event,) = service.events(kind="flatline")
        assert alert["labels"] == {
            "alertname": "TauwatchFlatline",
            "clock": "Cs #2",
            "kind": "flatline",
            "severity": "critical",
            "event": event["id"],
            "site": "lab",
        }
        assert alert["annotations"]["summary"].startswith("Cs #2: the value has not changed for")
        pager.taken.clear()
        with alertmanager(tmp_path, port, pager) as firing:
            service.restart()
            assert [again["fingerprint"] for again in wait_until(firing)] == [alert["fingerprint"]]
            wait_until(lambda: pager.taken)
            unstick(service, "Cs #2")
            wait_until(lambda: pager.taken[-1].json["status"] == "resolved")
            assert pager.taken[0].json["status"] == "firing"
            assert firing() == []


def test_events_that_are_over_on_arrival_each_fire_long_enough_to_be_heard(tmp_path):
    port, phase = free_port(), np.random.default_rng(5).normal(0, 1e-10, 4000)
    phase[[3000, 3500]] += 1e-8
    with (
        Receiver() as pager,
        Service(tmp_path / "data", hooks=hooks(port, "flatline", "outlier")) as service,
    ):
        service.send("a", phase, time=T0)
        stick_and_unstick(service, "b")
        with alertmanager(tmp_path, port, pager) as firing:
            wait_until(lambda: len(pager.taken) == 3 and not service.get("/hooks")["hooks"][0]["pending"])
            alerts = firing()
            assert service.http.post("/hooks/test").json()["hooks"][0]["delivered"]
    assert sorted(alert["labels"]["kind"] for alert in alerts) == ["flatline", "outlier", "outlier"]
    for alert in alerts:
        left = datetime.fromisoformat(alert["endsAt"]).timestamp() - time.time()
        assert left == pytest.approx(360, rel=0.15, abs=0)
