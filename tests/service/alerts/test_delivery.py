import base64
import logging
import threading

import pytest
from receiving import Receiver, stick, stick_and_unstick, unstick
from running import Process, Service, free_port, wait_until
from standardwebhooks import Webhook, WebhookVerificationError

from tauwatch_service.alerts import delivery, routing

SECRET = "whsec_" + base64.b64encode(b"a key for these tests alone").decode()


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_WAIT", 0.01)


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def hook(url, name="ops", **more):
    return {"type": "webhook", "url": url, "name": name, "kinds": ["flatline"]} | more


def story(posts):
    return [(post.json["data"]["event"]["clock"], post.json["type"].removeprefix("event.")) for post in posts]


def status(service, name="ops"):
    return next(hook for hook in service.get("/hooks")["hooks"] if hook["name"] == name)


def drain(service):
    wait_until(lambda: not any(hook["pending"] for hook in service.get("/hooks")["hooks"]))


def test_a_raise_and_its_ending_arrive_signed(tmp_path, receiver):
    signed = hook(receiver.url, secret=SECRET, headers={"Authorization": "Bearer abc"})
    with Service(tmp_path, hooks=[signed]) as service:
        stick(service, "a")
        unstick(service, "a")
        drain(service)
        (event,) = service.events(kind="flatline")
    raised, ended = (Webhook(SECRET).verify(post.body, post.headers) for post in receiver.taken)
    assert (raised["type"], raised["data"]["event"]["ended"]) == ("event.raised", None)
    assert (ended["type"], ended["data"]["event"]) == ("event.ended", event)
    ids = [post.headers["webhook-id"] for post in receiver.taken]
    assert ids == [f"{event['id']}_raised", f"{event['id']}_ended"]
    assert receiver.taken[0].headers["authorization"] == "Bearer abc"
    with pytest.raises(WebhookVerificationError):
        Webhook(SECRET).verify(receiver.taken[0].body, receiver.taken[1].headers)


def test_messages_outlast_an_outage_and_a_kill(tmp_path, receiver):
    config = tmp_path / "tauwatch.toml"
    config.write_text(f'[[hooks]]\ntype = "webhook"\nurl = "{receiver.url}"\nkinds = ["flatline"]')
    receiver.answer = lambda _: 503
    with Process(tmp_path / "data", "--config", config) as service:
        stick_and_unstick(service, "a")
        wait_until(lambda: receiver.tried)
        service.kill()
        receiver.answer = lambda _: 204
        service.start()
        drain(service)
    assert story(receiver.taken) == [("a", "raised"), ("a", "ended")]
    first, again = receiver.tried[0], receiver.taken[0]
    assert (first.headers["webhook-id"], first.body) == (again.headers["webhook-id"], again.body)


def test_an_ending_goes_to_exactly_the_hooks_that_got_the_raise(tmp_path, receiver):
    hooks = [
        hook(f"{receiver.url}/lab", "lab", labels={"site": "lab"}),
        hook(f"{receiver.url}/roof", "roof", labels={"site": "roof"}),
        hook(f"{receiver.url}/gps", "gps", clocks=["G*"]),
        hook(f"{receiver.url}/info", "info", severities=["info"]),
    ]
    with Service(tmp_path, hooks=hooks, rules=[{"match": "*", "labels": {"site": "lab"}}]) as service:
        stick(service, "loud")
        service.http.put("/clocks/loud", json={"labels": {"site": "roof"}}).raise_for_status()
        service.http.params = {"notify": "false"}
        unstick(service, "loud")
        stick(service, "G01")
        service.http.params = {}
        unstick(service, "G01")
        drain(service)
        assert len(service.events(kind="flatline", active=False)) == 2
    assert story(receiver.taken) == [("loud", "raised"), ("loud", "ended")]
    assert {post.path for post in receiver.taken} == {"/lab"}


def test_removing_a_clock_ends_its_alert(tmp_path, receiver):
    with Service(tmp_path, hooks=[hook(receiver.url)]) as service:
        stick(service, "a")
        service.restart()
        service.http.delete("/clocks/a").raise_for_status()
        drain(service)
    ending = receiver.taken[-1].json
    assert (ending["type"], ending["data"]["clock_removed"]) == ("event.ended", True)
    assert ending["data"]["event"]["ended"]


def test_a_refused_message_is_dropped_and_a_failing_one_holds_up_only_its_clock(tmp_path, receiver):
    answers = {("a", "raised"): 422, ("b", "raised"): 500}
    receiver.answer = lambda post: answers.get(story([post])[0], 200)
    with Service(tmp_path, hooks=[hook(receiver.url)]) as service:
        for clock in "abc":
            stick_and_unstick(service, clock)
        wait_until(lambda: status(service)["pending"] == 2)
        metrics = service.http.get(f"{service.url}/metrics").text
    assert sorted(story(receiver.taken)) == [("a", "ended"), ("c", "ended"), ("c", "raised")]
    assert 'tauwatch_hook_drops_total{hook="ops",reason="refused"} 1.0' in metrics
    assert 'tauwatch_hook_deliveries_total{hook="ops"} 3.0' in metrics
    assert 'tauwatch_hook_pending{hook="ops"} 2.0' in metrics


def test_the_outbox_is_bounded_in_length_and_age(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr(routing, "MOST_PENDING", 3)
    receiver.answer = lambda _: 503
    with Service(tmp_path, hooks=[hook(receiver.url)]) as service:
        for clock in "ab":
            stick_and_unstick(service, clock)
        assert status(service)["pending"] == 3
        monkeypatch.setattr(delivery, "KEPT_SECONDS", 0)
        wait_until(lambda: status(service)["dropped"] == {"refused": 0, "expired": 3, "overflow": 1})


def test_retry_after_is_heeded_and_a_redirect_is_not(tmp_path, receiver):
    answers = iter([(429, {"Retry-After": "1"}), (307, {"Location": "/elsewhere"}), 200])
    receiver.answer = lambda _: next(answers)
    with Service(tmp_path, hooks=[hook(receiver.url)]) as service:
        stick(service, "a")
        drain(service)
        assert "307" in status(service)["last_error"]
    assert [post.path for post in receiver.tried] == ["/"] * 3
    assert receiver.tried[1].arrived - receiver.tried[0].arrived > 0.99


def test_a_receiver_that_hangs_holds_up_nothing_else(tmp_path, receiver, monkeypatch):
    release = threading.Event()
    with (
        Receiver(lambda _: release.wait(30) and 200) as hanging,
        Service(tmp_path, hooks=[hook(hanging.url, "slow"), hook(receiver.url)]) as service,
    ):
        stick(service, "a")
        wait_until(lambda: hanging.tried)
        unstick(service, "a")
        wait_until(lambda: len(receiver.taken) == 2)
        assert status(service, "slow")["pending"] == 2
        monkeypatch.setattr(delivery, "TIMEOUT_SECONDS", 0.05)
        (trial,) = service.http.post("/hooks/test?name=slow").json()["hooks"]
        assert "did not answer" in trial["error"]
        release.set()


@pytest.mark.parametrize(
    ("form", "clock"), [("text", "<\u200b!channel>"), ("html", "&lt;\u200b!channel&gt;")]
)
def test_apprise_keeps_a_clocks_name_as_text(tmp_path, receiver, form, clock):
    chat = hook(f"json://{receiver.address}/?format={form}", type="apprise")
    with Service(tmp_path, hooks=[chat]) as service:
        stick_and_unstick(service, "<!channel>")
        drain(service)
    assert [post.json["type"] for post in receiver.taken] == ["failure", "success"]
    assert receiver.taken[0].json["message"].startswith(clock)
    assert not any(b"<!channel" in post.body for post in receiver.taken)


def test_each_hook_reports_its_trial_and_no_secret_shows_anywhere(tmp_path, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.answer = lambda post: 200 if "good" in post.path else 500
    hooks = [
        {"type": "webhook", "url": f"{receiver.url}/good/hunter2", "headers": {"X-Key": "hunter2"}},
        {"type": "webhook", "url": f"http://me:hunter2@127.0.0.1:{free_port()}/", "secret": SECRET},
        {"type": "alertmanager", "url": f"{receiver.url}/hunter2"},
        {"type": "apprise", "url": f"json://{receiver.address}/hunter2"},
    ]
    with Service(tmp_path, hooks=hooks) as service:
        trial = service.http.post("/hooks/test")
        assert [hook["delivered"] for hook in trial.json()["hooks"]] == [True, False, False, False]
        assert service.http.post("/hooks/test?name=nobody").status_code == 404
        stick(service, "a")
        wait_until(lambda: all(hook["failures"] for hook in service.get("/hooks")["hooks"][1:]))
        shown = [service.http.get(service.url + path).text for path in ("/api/v1/hooks", "/metrics")]
    shown += [
        trial.text,
        caplog.text,
        repr(service.settings),
        (tmp_path / "tauwatch.db").read_text("latin-1"),
    ]
    assert "cannot connect" in caplog.text
    assert "tauwatch_hook_failures_total" in shown[1]
    assert not any(secret in text for text in shown for secret in ("hunter2", SECRET[6:], receiver.address))
