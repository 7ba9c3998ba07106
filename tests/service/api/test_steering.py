"""Offsets, servos and irregular clocks, through the routes, the metrics, the hooks and the store."""

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from receiving import T0, Receiver
from running import Service, wait_until

from tauwatch_service import Client

OFFSETS = np.random.default_rng(1).normal(0, 2e-8, 3000)
TIMES = T0 + np.random.default_rng(2).uniform(0.5, 40, 3000).cumsum()


def configure(service, clock, **settings):
    reply = service.http.put(f"/clocks/{clock}", json={"kind": "phase", "tau0": 1} | settings)
    assert reply.is_success, reply.text


def metrics(service, clock):
    families = text_string_to_metric_families(service.http.get(f"{service.url}/metrics").text)
    own = (sample for family in families for sample in family.samples if sample.labels.get("clock") == clock)
    return {
        (sample.name, *(v for k, v in sample.labels.items() if k != "clock")): sample.value for sample in own
    }


def test_the_offset_and_the_servo_are_shown_and_exported(shared_service):
    shared_service.send("shown", 5e-4 + 1e-9 * np.arange(200), time=T0, servo="holdover", correction=-2.0)
    clock, exported = shared_service.get("/clocks/shown"), metrics(shared_service, "shown")
    assert (clock["offset"], clock["servo"]) == (
        pytest.approx(-2 + 5e-4 + 199e-9, rel=1e-12, abs=0),
        "holdover",
    )
    assert exported["tauwatch_offset_seconds",] == clock["offset"]
    assert exported["tauwatch_max_offset_seconds",] == pytest.approx(2 - 5e-4, rel=1e-6, abs=0)
    assert exported["tauwatch_frequency_offset",] == pytest.approx(1e-9, rel=1e-6, abs=0)
    for series in (
        ("servo_state", "holdover"),
        ("event_active", "unlocked"),
        ("unwatched", "all", "old_samples"),
    ):
        assert exported[f"tauwatch_{series[0]}", *series[1:]] == 1


def test_a_limit_that_is_set_later_is_tried_at_once_and_ends_when_it_is_lifted(shared_service):
    shared_service.send("later", [5e-3], time=T0)
    configure(shared_service, "later", max_offset=1e-3)
    assert shared_service.get("/clocks/later")["state"] == "alarm"
    configure(shared_service, "later", max_offset=None)
    (event,) = shared_service.events("later", kind="offset_exceeded")
    assert (event["size"], event["ended"]) == (5e-3, T0)


def test_a_row_carries_a_correction_for_each_clock(shared_service):
    with Client(shared_service.url) as client:
        client.send_row(["r1", "r2"], phase=[1e-6, 2e-6], time=T0, tau0=1, servo="locked", correction=[0, 3])
    assert [shared_service.get(f"/clocks/{name}")["offset"] for name in ("r1", "r2")] == [1e-6, 3 + 2e-6]


@pytest.mark.parametrize(
    ("batch", "cause"),
    [
        ({"phase": [1, 2], "correction": [1]}, "1 corrections for 2 values"),
        ({"phase": [1, 2], "correction": [1, None]}, "give 0 for none"),
        ({"frequency": 1e-9, "correction": 1}, "goes with phase"),
        ({"phase": 1, "servo": "s2"}, "servo"),
    ],
)
def test_a_wrong_correction_or_state_is_refused(shared_service, batch, cause):
    reply = shared_service.http.post("/clocks/refused/samples", json=batch | {"tau0": 1})
    assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_a_steered_clock_is_plotted_as_it_is(shared_service):
    phase = 5e-4 + 1e-9 * np.arange(50)
    configure(shared_service, "steered", steered=True)
    shared_service.send("steered", phase, time=T0)
    traces = shared_service.get("/clocks/steered/traces")
    assert (traces["phase"]["value"], traces["removed_offset"]) == (phase.tolist(), None)


def test_an_irregular_clock_keeps_every_sample_and_correction_through_restarts(service):
    corrections = np.where(np.arange(3000) % 1000 < 10, -5.0, 0.0)
    configure(service, "chrony", tau0=16, irregular=True)
    for part in np.array_split(np.arange(3000), 12):
        service.send("chrony", OFFSETS[part], tau0=None, time=TIMES[part], correction=corrections[part])
        service.checkpoint()
    before = service.get("/clocks/chrony/stability", window=1024), metrics(service, "chrony")
    service.restart()
    sent = {"time": TIMES.tolist(), "phase": OFFSETS.tolist(), "correction": corrections.tolist()}
    assert service.get("/clocks/chrony/samples") == sent
    assert service.get("/clocks/chrony/stability", window=1024) == before[0]
    point = before[0]["points"][2]
    for exported in (before[1], metrics(service, "chrony")):
        assert exported["tauwatch_allan_deviation", "1024", "64"] == pytest.approx(
            point["deviation"], rel=1e-9, abs=0
        )
    assert point["deviation"] == pytest.approx(3**0.5 * 2e-8 / 64, rel=0.15, abs=0)
    again = service.send("chrony", OFFSETS[:3], tau0=None, time=TIMES[:3] + np.array([0, 0, 0.1]))
    assert (again["skipped"], again["late"]) == (2, 1)


def test_an_irregular_clock_answers_what_it_can_and_says_why_not_the_rest(shared_service):
    configure(shared_service, "uneven", tau0=16, irregular=True, limits=["G.811"])
    shared_service.send("uneven", OFFSETS, tau0=None, time=TIMES)
    verdicts = shared_service.get("/clocks/uneven/limits")["verdicts"]
    assert [verdict["verdict"] for verdict in verdicts] == ["fail", "not_enough_data"]
    assert "TDEV of G.811-PRC cannot be tested" in shared_service.get("/clocks/uneven")["warnings"][-1]
    surface, newest = (
        shared_service.get("/clocks/uneven/surface", step=1),
        shared_service.get("/clocks/uneven/stability", window=1024),
    )
    assert surface["deviation"][-1][:4] == [point["deviation"] for point in newest["points"][:4]]
    for question in ("noise", "stability?statistic=tdev", "surface?statistic=mdev"):
        assert (
            "needs evenly spaced samples"
            in shared_service.http.get(f"/clocks/uneven/{question}").json()["detail"]
        )
    assert shared_service.http.put("/clocks/uneven", json={"irregular": False}).status_code == 409


def test_an_escalation_reaches_each_hook_as_it_needs_it(tmp_path):
    with Receiver() as every, Receiver() as pager, Receiver() as manager:
        hooks = [
            {"type": "webhook", "url": every.url},
            {"type": "webhook", "url": pager.url, "severities": ["warning"]},
            {"type": "alertmanager", "url": manager.url},
        ]
        with Service(tmp_path, hooks=hooks) as service:
            for start, count, servo, told in (
                (0, 10, "unlocked", 1),
                (10, 90, "unlocked", 2),
                (100, 1, "locked", 3),
            ):
                service.send("ptp", OFFSETS[:count], time=T0 + start, servo=servo)
                wait_until(lambda told=told: min(len(every.taken), len(manager.taken)) >= told)
            wait_until(lambda: len(pager.taken) == 2)
    heard = [
        [(post.json["type"], post.json["data"]["event"]["severity"]) for post in hook.taken]
        for hook in (every, pager)
    ]
    assert heard[0] == [("event.raised", "info"), ("event.escalated", "warning"), ("event.ended", "warning")]
    assert heard[1] == [("event.raised", "warning"), ("event.ended", "warning")]
    ended, firing = next(post.json for post in manager.taken if len(post.json) == 2)
    assert (ended["labels"]["severity"], firing["labels"]["severity"]) == ("info", "warning")
    assert ended["endsAt"] < firing["endsAt"]


def test_the_largest_offset_is_the_corrected_one_for_as_long_as_it_is_in_the_window(shared_service):
    corrections = np.zeros(140)
    corrections[[0, 100]] = 5, 4
    shared_service.send("peak", np.zeros(140), time=T0, correction=corrections)
    assert metrics(shared_service, "peak")["tauwatch_max_offset_seconds",] == 4
    shared_service.send("peak", np.full(130, 5.0), correction=-4.75)
    assert metrics(shared_service, "peak")["tauwatch_max_offset_seconds",] == 0.25
    assert "4.75 s further off than its samples show" in shared_service.get("/clocks/peak")["warnings"][-1]
