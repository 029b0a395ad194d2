"""`tomostream notify` and `tomostream replay --notify`."""

import json
import time

import pytest

from streams.cli import main
from streams.outputs.notify import folder
from tests.support.notify import SECRET, Listener, write_config


@pytest.fixture
def hook(monkeypatch):
    with Listener() as listener:
        monkeypatch.setenv("TOMOSTREAM_WEBHOOK_URL", listener.url)
        yield listener


def test_a_test_alert_fires_and_resolves_at_every_type_of_receiver(tmp_path, monkeypatch, hook, capsys):
    types = ["alertmanager", "webhook", "slack", "pagerduty"]
    config = write_config(tmp_path, "".join(f'[[notify]]\ntype = "{one}"\nurl_env = "U"\n' for one in types))
    monkeypatch.setenv("U", hook.url)
    monkeypatch.setenv("TOMOSTREAM_PAGERDUTY_KEY", SECRET)
    assert main(["notify", str(config), "--duration", "0s", "--severity", "critical"]) == 0
    manager, webhook, slack, pager = zip(hook.accepted[:4], hook.accepted[4:], strict=True)
    assert [body[0]["labels"]["alertname"] for body in manager] == ["test", "test"]
    assert [body["status"] for body in webhook] == ["firing", "resolved"]
    assert [body["text"].split()[0] for body in slack] == ["[CRITICAL]", "[RESOLVED]"]
    assert [(body["event_action"], body["routing_key"]) for body in pager] == [("trigger", SECRET), ("resolve", SECRET)]
    assert capsys.readouterr().out.count("delivered") == 8


def test_a_test_alert_that_fails_says_why(tmp_path, hook, capsys):
    config = write_config(tmp_path, '[[notify]]\ntype = "webhook"\n[[notify]]\ntype = "slack"')
    hook.status = 404
    assert main(["notify", str(config), "webhook"]) == 1
    assert main(["notify", str(config), "webhok"]) == 1
    out, err = capsys.readouterr()
    assert "webhook: firing alert failed: HTTP 404" in out
    assert "did you mean 'webhook'" in err
    assert SECRET not in out + err


def replay(tmp_path, start, *options, settings=""):
    """Replay a site that falls silent for a minute, and give the exit status and the ids of its alerts."""
    times = [start + second for second in (*range(40), *range(100, 120))]
    samples = [{"kind": "observation", "site": "fit", "time": at, "features": [1, 0], "value": 1} for at in times]
    (file := tmp_path / "samples.jsonl").write_text("".join(f"{json.dumps(one)}\n" for one in samples))
    config = write_config(tmp_path, f'[[notify]]\ntype = "webhook"\n{settings}')
    status = main(["replay", str(config), str(file), "--out", str(tmp_path / "out"), *options])
    ids = [json.loads(line)["id"] for line in (tmp_path / "out/alerts.jsonl").read_text().splitlines()]
    assert len(ids) == 2
    return status, ids


def test_replay_notifies_only_when_asked_and_only_once(tmp_path, hook):
    start = int(time.time()) - 200
    status, ids = replay(tmp_path, start)
    assert (status, hook.requests) == (0, [])
    for _ in range(2):
        assert replay(tmp_path, start, "--notify") == (0, ids)
        assert hook.ids == ids


def test_replay_pages_nobody_for_an_old_recording(tmp_path, hook, capsys):
    assert replay(tmp_path, 1_100_000_000, "--notify")[0] == 0
    assert hook.requests == []
    assert "left out 2" in capsys.readouterr().out


def test_replay_sends_on_the_next_run_what_it_could_not(tmp_path, hook, capsys, monkeypatch):
    hook.status = 503
    with monkeypatch.context() as patch:
        patch.setattr(folder, "GIVE_UP_AFTER_FAILURES", 1)
        assert replay(tmp_path, 1_100_000_000, "--notify", settings='max_age = "forever"')[0] == 1
    assert "still owed 2 alerts (HTTP 503)" in capsys.readouterr().err
    hook.status = 200
    assert replay(tmp_path, 1_100_000_000, "--notify", settings='max_age = "forever"') == (0, hook.ids)
