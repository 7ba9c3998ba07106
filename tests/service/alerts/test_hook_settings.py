import sys
import time
from email.utils import formatdate

import pytest

from tauwatch.errors import InputError
from tauwatch_service.alerts.endpoint import seconds_to_wait
from tauwatch_service.cli.check_config import check_config
from tauwatch_service.settings import load_settings

WEBHOOK = '[[hooks]]\ntype = "webhook"\nurl = "http://127.0.0.1:9/hunter2"\n'
APPRISE = '[[hooks]]\ntype = "apprise"\nurl = "json://127.0.0.1:9/hunter2"\n'


def written(tmp_path, text):
    (tmp_path / "tauwatch.toml").write_text(text)
    return tmp_path / "tauwatch.toml"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WEBHOOK + 'token = "hunter2"', "hooks.0.token is not known"),
        (WEBHOOK + 'secret = "hunter2"', "whsec_"),
        (WEBHOOK + 'secret = "whsec_hunter2"', "24 or more bytes"),
        (WEBHOOK + 'headers = {Key = "hunter2\\n"}', "printable"),
        (WEBHOOK + 'headers = {webhook-id = "hunter2"}', "set by tauwatch"),
        (WEBHOOK + 'kinds = ["jump"]', "phase_jump"),
        (WEBHOOK + "clocks = []", "at least 1"),
        (WEBHOOK + 'name = "http://hunter2"', "letters"),
        (WEBHOOK + WEBHOOK, "a name of its own"),
        (WEBHOOK.replace("http", "ftp"), "http://"),
        (WEBHOOK.replace(":9/", ":"), "http://"),
        (APPRISE.replace("json", "nonesuch"), "Apprise"),
    ],
)
def test_a_bad_hook_is_refused_in_a_sentence_that_keeps_its_secrets(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load_settings(written(tmp_path, text))
    assert "hunter2" not in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match=r"tauwatch\[apprise\]"):
        load_settings(written(tmp_path, APPRISE))


def test_the_environment_cannot_set_hooks(monkeypatch):
    monkeypatch.setenv("TAUWATCH_HOOKS", "[]")
    with pytest.raises(InputError, match="config file only"):
        load_settings()


def test_check_config_lists_hooks_without_their_addresses(tmp_path, capsys):
    check_config(written(tmp_path, WEBHOOK + 'name = "ops"\nclocks = ["G*"]\n' + APPRISE))
    said = capsys.readouterr().out
    assert "Hook ops (webhook, unsigned): clocks ['G*']" in said
    assert "(apprise): every event" in said
    assert "hunter2" not in said


def test_retry_after_may_be_seconds_a_date_or_nonsense():
    assert [seconds_to_wait(text) for text in ("7", "", "soon", "-1", "nan", "1e9")] == [7, 0, 0, 0, 0, 3600]
    assert seconds_to_wait(formatdate(time.time() + 1000, usegmt=True)) == pytest.approx(
        1000, rel=0.05, abs=0
    )
