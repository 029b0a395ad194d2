"""`replay --follow`, as a user runs it."""

import json
import os
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Json
from streams.core.samples.route import route
from streams.inputs.config import load_config
from streams.runtimes.replay.follow import Follow, Options
from tests.support.command import tomostream
from tests.support.notify import Listener
from tests.support.prometheus import free_address, observed, prometheus, write_site
from tests.support.sites import EPOCH, jsonl

HOOK = '[[notify]]\ntype = "webhook"\nurl_env = "HOOK"\n'


def loads(times):
    return jsonl([{"kind": "load", "site": "core", "time": t, "link": "A>B", "bps": 1e6} for t in times])


def silences(alerts):
    return [(one["status"], one["subject"]) for one in alerts if one["kind"] == "silence"]


@pytest.mark.slow
def test_history_pages_nobody_and_wall_time_brings_an_alert_that_survives_a_kill(tmp_path, follow):
    write_site(tmp_path, 'slot = "1s"\nlateness = "1s"\n', HOOK)
    now = int(time.time())
    (tmp_path / "in").write_bytes(loads([*range(now - 120, now - 80), *range(now - 40, now)]))
    with Listener() as hook:
        first = follow("in", env=os.environ | {"HOOK": hook.url})
        first.wait(lambda: hook.accepted)
        past, ended, fired = (one for one in first.records("alerts") if one["kind"] == "silence")
        assert (past["incident"], ended["status"]) == (ended["incident"], "resolved")
        assert hook.ids == [fired["id"]]
        assert first.get("/readyz")
        assert 'tomostream_samples_total{kind="load",site="core"} 80' in first.get("/metrics")
        first.wait(lambda: json.loads(first.get("/api/v1/sites"))["sites"][0]["state"] == "silent")
        first.kill()

        with open(tmp_path / "in", "ab") as file:
            file.write(loads(range(now + 500, now + 530)))
        second = follow("in", env=os.environ | {"HOOK": hook.url})
        second.wait(lambda: f"{fired['incident']}/resolved" in hook.ids)
        second.process.terminate()
        assert second.process.wait(60) == 0
        assert not any(past["incident"] in id for id in hook.ids)
    times = [one["time"] for one in second.records("maps") if one["map"] == "link_loads"]
    assert times == sorted(set(times))
    assert second.records("rejects") == []


@pytest.mark.slow
def test_a_pipe_that_says_nothing_does_not_stop_the_clock(tmp_path, follow):
    write_site(tmp_path, 'slot = "1s"\nlateness = "1s"\n')
    running = follow("-", stdin=subprocess.PIPE)
    running.process.stdin.write(loads(range(1_767_225_600, 1_767_225_620)))
    running.process.stdin.flush()
    running.wait(lambda: observed(running.records("maps"), "A>B").get(1_767_225_619) == 1e6)


def test_once_a_pollers_clock_is_put_back_its_samples_are_late_only_until_real_time_catches_up(tmp_path, monkeypatch):
    config = load_config(write_site(tmp_path, 'slot = "1s"\nlateness = "1s"\n'))
    running = Follow(config, tmp_path, Options(("", 0), 3600, False), print)
    site, late = running.sites["core"], []
    for now in range(EPOCH, EPOCH + 130):
        monkeypatch.setattr(time, "time", lambda now=now: now)
        lines = Lines.numbered(Partition("in"), loads([now + 30 * (now < EPOCH + 10)]).strip())
        if rejects := site.accept(*route(config, lines, Json()).site_batches):
            late.append(now - EPOCH)
        list(running._pass_time(site, float(len(rejects))))
    assert late[0] == 10
    assert late[-1] < 110


@contextmanager
def exporter():
    """Of a router whose eth0 sends 8 Mbit/s, with timestamps so that a busy machine does not blur the rate."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            ms = round(time.time() * 1000)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(f'ifHCOutOctets{{ifName="eth0"}} {ms * 1000} {ms}\n'.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_prometheus_is_followed_through_its_outage_and_ours(tmp_path, follow):
    write_site(tmp_path, 'slot = "1s"\nlateness = "2s"\n')
    address = free_address()
    with exporter() as target:
        job = {"job_name": "snmp", "static_configs": [{"targets": [target], "labels": {"instance": "A"}}]}
        config = json.dumps({"global": {"scrape_interval": "500ms"}, "scrape_configs": [job]})
        with prometheus(tmp_path, config=config, address=address, scraped="ifHCOutOctets offset 4s") as url:
            first = follow(url, "--since", "1m")
            first.wait(lambda: sum(map(bool, observed(first.records("maps"), "A>B").values())) >= 3)
            first.kill()
            second = follow(url, "--since", "1m")
            second.wait(lambda: "Caught up" in second.said)
        second.wait(lambda: ("firing", url) in silences(second.records("alerts")))
        assert "cannot reach Prometheus" in second.get("/api/v1/sites")
        down = time.time()
        with prometheus(tmp_path, config=config, address=address):
            second.wait(lambda: any(bps for t, bps in observed(second.records("maps"), "A>B").items() if t > down))
            second.kill()
    assert ("resolved", url) in silences(second.records("alerts"))
    assert second.records("rejects") == []
    rates = observed(second.records("maps"), "A>B")
    assert all(bps is None or bps == pytest.approx(8e6) for bps in rates.values())
    assert len(rates) == sum(one["map"] == "link_loads" for one in second.records("maps"))


@pytest.mark.many
@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in", "--listen", ":0"], "--listen needs --follow"),
        (["in", "--since", "1d"], "apply to the URL of a Prometheus"),
        (["typo", "--follow"], "typo: No such file"),
        (["in", "--follow", "--listen", ":0"], "no sample was usable"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, words, message):
    write_site(tmp_path)
    (tmp_path / "in").write_bytes(loads(range(1_767_225_600, 1_767_225_800)).replace(b"core", b"edge"))
    assert message in tomostream("replay", "sites.toml", *words, "--out", "out", cwd=tmp_path, status=1).stderr


@pytest.mark.slow
def test_what_still_fires_when_history_ends_is_printed(tmp_path, follow):
    write_site(tmp_path, 'slot = "10m"\n')
    samples = [{"kind": "load", "site": "core", "link": "A>B", "time": EPOCH + 600 * slot} for slot in range(70)]
    (tmp_path / "in").write_bytes(jsonl([one | {"bps": 1e8 * (slot < 60)} for slot, one in enumerate(samples)]))
    running = follow("in")
    running.wait(lambda: "Caught up" in running.said)
    assert "critical  core  Nothing crosses A>B" in running.said.partition("Caught up")[0]
