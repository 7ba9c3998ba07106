import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

PHASE = np.random.default_rng(0).normal(0, 5e-9, 2000)


def exported(service, name):
    families = text_string_to_metric_families(service.http.get(f"{service.url}/metrics").text)
    return [sample for family in families for sample in family.samples if sample.name == name]


def test_a_broken_limit_is_an_event_a_verdict_and_a_metric_until_the_limit_is_lifted(service):
    service.http.put(
        "/clocks/c", json={"kind": "phase", "tau0": 1, "limits": [{"mask": "G.811", "statistic": "tdev"}]}
    )
    service.send("c", PHASE)
    service.restart()
    (verdict,) = service.get("/clocks/c/limits")["verdicts"]
    assert (verdict["verdict"], verdict["tau"]) == ("fail", 1)
    assert verdict["margin"] == pytest.approx(1 - 5 / 3, rel=0.15, abs=0)
    (margin,) = exported(service, "tauwatch_limit_margin_ratio")
    assert margin.labels == {"clock": "c", "limit": "G.811-PRC", "statistic": "tdev"}
    assert [(e["kind"], e["ended"]) for e in service.events("c")] == [("limit_exceeded", None)]
    assert service.http.put("/clocks/c", json={"limits": []}).json()["state"] == "ok"
    assert service.events("c", active=True) == []


def test_any_mask_can_be_tried_on_a_stored_range(service):
    service.send("c", PHASE / 100)
    assert [
        v["verdict"] for v in service.get("/clocks/c/limits", mask="ePRTC", window="all")["verdicts"]
    ] == ["pass", "pass"]


def test_a_mask_gives_no_verdict_on_volts(service):
    service.send("volts", PHASE, kind="frequency", unit="raw")
    refused = service.http.get("/clocks/volts/limits?mask=ePRTC")
    assert refused.status_code == 422
    assert "raw units" in refused.json()["detail"]


def test_chosen_statistics_and_windows_are_exported(service):
    export = {"statistics": ["oadev", "mtie"], "windows": [128]}
    service.http.put("/clocks/c", json={"kind": "phase", "tau0": 1, "export": export})
    service.send("c", PHASE)
    assert {sample.labels["window"] for sample in exported(service, "tauwatch_allan_deviation")} == {"128"}
    first = exported(service, "tauwatch_statistic")[0]
    assert first.labels == {"clock": "c", "statistic": "mtie", "window": "128", "tau": "1"}
    assert first.value == pytest.approx(np.abs(np.diff(PHASE[-128:])).max(), rel=1e-12, abs=0)
