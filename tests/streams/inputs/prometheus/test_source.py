"""`check` and `replay` on the history in a real Prometheus."""

import time

import numpy as np
import pytest

from streams.core.samples.columns import samples_of
from streams.errors import UserError
from streams.inputs.config import load_config
from streams.inputs.formats import Hints
from streams.inputs.prometheus import client
from streams.inputs.sources import open_sources
from streams.runtimes.replay.run import Replay
from tests.support.command import records, tomostream
from tests.support.discover import discover, ring
from tests.support.prometheus import free_address, observed, openmetrics, prometheus, victoria_metrics, write_site

START = int(time.time()) // 60 * 60 - 7200
SECONDS = np.arange(0, 7200, 30)
MESH = '[latency.mesh]\nslot = "1m"\nnodes = "nodes.csv"\n'


def history():
    lines = []
    for router, offset, out, back in ("A:161", 3, 1000, 2000), ("B:161", 17, 2000, 1000), ("other", 9, 5, 5):
        for port in range(3):
            labels = {"instance": router, "ifName": f"eth{port}", "ifIndex": port + 1, "job": "snmp"}
            for name, rate in ("ifHCOutOctets", out), ("ifHCInOctets", back), ("ifOutOctets", 1):
                lines += openmetrics(name, labels, START + offset + SECONDS, (SECONDS + offset) * rate + 1)
    labels, scrapes = {"instance": "A:9374", "host": "B", "job": "smoke"}, SECONDS // 30
    replies = 10 * scrapes - 4 * (scrapes >= 100)
    lines += openmetrics("smokeping_requests_total", labels, START + SECONDS, 10 * scrapes)
    lines += openmetrics("smokeping_response_duration_seconds_count", labels, START + SECONDS, replies)
    return lines + openmetrics("smokeping_response_duration_seconds_sum", labels, START + SECONDS, replies / 64)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with prometheus(tmp_path_factory.mktemp("db"), history()) as url:
        yield url


@pytest.fixture
def config(tmp_path):
    (tmp_path / "nodes.csv").write_text("name\nA\nB\n")
    return load_config(write_site(tmp_path, more=MESH))


def replay(config, url, out="out", **hints):
    run = Replay(config, config.path.parent / out)
    run.run([url], Hints(**hints))
    return run


def test_history_becomes_rates_and_probes(config, url, tmp_path):
    run = replay(config, url, since=START, until=START + 7000)
    assert records(tmp_path / "out", "rejects") == []
    for link, bps in ("A>B", 8000), ("B>A", 16_000):
        rates = list(observed(records(tmp_path / "out", "maps"), link).values())
        assert rates[:116] == pytest.approx([bps] * 116)
    assert run.tally.by_label("samples") == {"counter": 4 * 234 - 2, "probe": 2330}


def test_pages_and_resumptions_leave_no_trace(config, url, tmp_path, monkeypatch):
    now = START + 7000
    monkeypatch.setattr(client.Client, "now", lambda _: now)
    replay(config, url, "whole", since=START)
    monkeypatch.setattr(client, "PAGE_SAMPLES", 40)
    for now in [START + second for second in (1234.5, 1234.5, 3061, 3091, 7000)]:  # noqa: B007
        replay(config, url, "parts", since=START)
    for site in config.sites:
        whole, parts = ([m for m in records(tmp_path / out, "maps") if m["site"] == site] for out in ("whole", "parts"))
        assert len(whole) > 100
        assert parts == whole
    assert records(tmp_path / "parts", "rejects") == []


def test_only_the_sites_series_are_fetched(config, url):
    (source,) = open_sources(config, [url], Hints(site="core", since=START), [])
    page = source.read()
    assert {(s.labels["instance"], s.labels["ifName"]) for s, _ in page.placed if len(s.times)} == {
        ("A:161", "eth0"),
        ("B:161", "eth0"),
    }
    assert page.split[0].decode() == (
        f'ifHCInOctets{{ifIndex="1",ifName="eth0",instance="A:161",job="snmp"}} 6001.0 {START + 3}000'
    )


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"selector": 'job="none"'}, r'no samples from .* that match \{job="none"\}; looked for ifHCInOctets .*smoke'),
        ({"since": START - 9e6, "until": START - 8e6}, "has no samples from 20"),
        ({"selector": 'instance="other"'}, "has 9 series .* but none is of core; `tomostream check` says why"),
        ({"since": START, "until": START}, "must come before --until"),
    ],
)
def test_nothing_usable_says_what_was_looked_for(config, url, hints, message):
    with pytest.raises(UserError, match=message):
        replay(config, url, **hints)


def test_check_says_what_the_tables_lack_and_hides_the_password(config, url):
    done = tomostream("check", config.path, url.replace("//", "//me:s3cret@"))
    assert "counter samples" in done.stdout
    assert "probe samples" in done.stdout
    assert "NODE,other" in done.stdout
    assert "s3cret" not in done.stdout


@pytest.mark.slow
def test_a_server_that_is_down_gives_one_line(config, tmp_path):
    address = free_address()
    done = tomostream("replay", config.path, f"http://me:s3cret@{address}", "--out", tmp_path / "out", status=1)
    assert done.stderr == f"tomostream: cannot reach Prometheus at http://{address} (connection refused)\n"


def test_discover_and_replay_give_the_same_incidents_from_victoria_metrics(tmp_path):
    network, lines = ring(), []
    for place in ("a", "xe-0/0/1"), ("b", "xe-0/0/2"):
        for rates in network.ports[place][:2]:
            rates[170:] = 0
    for node, name, index, sent, received, _ in network.counters():
        labels, up = {"instance": node, "ifName": name, "ifIndex": index}, np.diff(sent.octets, prepend=0) > 0
        for metric, values in (
            ("ifHCOutOctets", sent.octets),
            ("ifHCInOctets", received.octets),
            ("ifOperStatus", 2 - up),
        ):
            lines += openmetrics(metric, labels, sent.times - sent.times[0] // 60 * 60 + START - 7200, values)
    found = []
    for server in prometheus, victoria_metrics:
        (folder := tmp_path / server.__name__).mkdir()
        with server(folder, lines) as url:
            discover(folder, url, options=["--until", str(START + 1800)])
            replay(load_config(folder / "net" / "sites.toml"), url, until=START + 4800)
        found.append([records(folder / "net" / "out", stream) for stream in ("alerts", "maps", "rejects")])
    assert found[0] == found[1]
    alerts, _, rejects = found[0]
    assert "critical" in {one["severity"] for one in alerts}
    assert rejects == []


@pytest.mark.parametrize(("others_answer", "lost"), [(True, 10), (False, 1)])
def test_a_failed_scrape_is_a_lost_ping_unless_the_prober_is_down(config, tmp_path, others_answer, lost):
    times, lines = START + np.arange(20) * 30, []
    for target, good in ("B", 10), ("C", 20 if others_answer else 10):
        labels = {"instance": target, "job": "ping", "source": "A"}
        lines += openmetrics("probe_icmp_duration_seconds", labels | {"phase": "rtt"}, times[:good], [0.01] * good)
        lines += openmetrics("up", labels, times, (np.arange(20) < good) * 1)
    lines += openmetrics("up", {"instance": "B", "job": "node", "source": "A"}, times, [0] * 20)
    (tmp_path / "nodes.csv").write_text("name\nA\nB\nC\n")
    with prometheus(tmp_path, sorted(lines, key=lambda line: line.partition("{")[0])) as url:
        (source,) = open_sources(load_config(config.path), [url], Hints(site="mesh", since=START), [])
        probes = [one for page in iter(source.read, None) for one in samples_of(source.format.read(page))[0]]
    assert [one.rtt_ms for one in probes if one.target == "B"] == [10] * 10 + [None] * lost
