"""The four real exporters, scraped by a real Prometheus; and the arithmetic of smokeping_prober's counts."""

import json
import socket
from contextlib import ExitStack

import numpy as np
import pytest

from streams.core.samples.columns import samples_of
from streams.inputs.config import load_config
from streams.inputs.formats import Hints
from streams.inputs.prometheus.client import Client
from streams.inputs.prometheus.exporters import SMOKEPING_CONTEXT, smokeping_bursts
from streams.inputs.sources import open_sources
from tests.support import needs
from tests.support.prometheus import free_address, prometheus, running

IF_MIB = "1.3.6.1.2.1.31.1.1.1"
SITES = """
[traffic.core]
slot = "1s"
lateness = "2s"
links = "links.csv"
[latency.mesh]
slot = "1s"
lateness = "2s"
nodes = "nodes.csv"
devices = "devices.csv"
"""


def snmp_module():
    name = {"labels": ["ifIndex"], "labelname": "ifName", "oid": f"{IF_MIB}.1", "type": "DisplayString"}
    by_port = {"type": "counter", "indexes": [{"labelname": "ifIndex", "type": "gauge"}], "lookups": [name]}
    metrics = [
        {"name": n, "oid": f"{IF_MIB}.{oid}", **by_port} for n, oid in [("ifHCInOctets", 6), ("ifHCOutOctets", 10)]
    ]
    metrics.append({"name": "sysUpTime", "oid": "1.3.6.1.2.1.1.3", "type": "gauge"})
    return {"if_mib": {"walk": [IF_MIB], "get": ["1.3.6.1.2.1.1.3.0"], "metrics": metrics}}


def job(name, address, labels, path="/metrics", **parameters):
    static = [{"targets": [address], "labels": labels}]
    params = {key: [value] for key, value in parameters.items()}
    return {"job_name": name, "metrics_path": path, "params": params, "static_configs": static}


def test_the_real_exporters_give_counters_and_probes(tmp_path):
    try:
        socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP).close()
    except PermissionError:
        needs.need(False, "pinging needs a raw socket")
    agent, at = free_address(), {name: free_address() for name in ("snmp", "node", "blackbox", "smokeping")}
    icmp = {"prober": "icmp", "icmp": {"preferred_ip_protocol": "ip4"}}
    files = {
        "snmpd.conf": f"agentaddress udp:{agent},tcp:{agent}\nrocommunity public 127.0.0.1\n",
        "snmp.yml": json.dumps(snmp_module()),
        "blackbox.yml": json.dumps({"modules": {"icmp": icmp, "hasty": icmp | {"timeout": "1ns"}}}),
        "smokeping.yml": json.dumps({"targets": [{"hosts": ["127.0.0.2"], "interval": "100ms"}]}),
        "sites.toml": SITES,
        "links.csv": "source,target,source_interface,target_interface\nA,B,lo,lo\nB,A,lo,lo\n",
        "nodes.csv": "name\nA\nB\nC\nD\n",
        "devices.csv": "node,address\nB,127.0.0.2\nC,127.0.0.3\nD,127.0.0.4\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    programs = {
        "snmp": ["prometheus-snmp-exporter", "--config.file=snmp.yml"],
        "node": ["prometheus-node-exporter", "--collector.disable-defaults", "--collector.netdev"],
        "blackbox": ["prometheus-blackbox-exporter", "--config.file=blackbox.yml"],
        "smokeping": ["prometheus-smokeping-prober", "--config.file=smokeping.yml", "--privileged"],
    }
    programs["node"].append("--collector.netdev.device-exclude=")
    jobs = [
        job("snmp", at["snmp"], {"instance": "A"}, "/snmp", module="if_mib", target=agent),
        job("node", at["node"], {"instance": "B:9100"}),
        job("ping", at["blackbox"], {"instance": "127.0.0.3"}, "/probe", module="icmp", target="127.0.0.3"),
        job("lost", at["blackbox"], {"instance": "127.0.0.4"}, "/probe", module="hasty", target="127.0.0.4"),
        job("smokeping", at["smokeping"], {"instance": "C:9374"}),
    ]
    scraping = json.dumps({"global": {"scrape_interval": "2s"}, "scrape_configs": jobs})
    enough = 'count(count by (job) (count_over_time({__name__=~"NAMES"}[5m] offset 2s) >= 3)) == 5'
    names = "ifHCInOctets|node_network_receive_bytes_total|probe_success|smokeping_requests_total"
    with ExitStack() as stack:
        snmpd = needs.program("snmpd"), "-f", "-C", "-c", "snmpd.conf", f"--persistentDir={tmp_path / 'snmpd'}"
        stack.enter_context(running(tmp_path, *snmpd, address=agent))
        for name, (program, *flags) in programs.items():
            argv = needs.program(program), *flags, f"--web.listen-address={at[name]}"
            stack.enter_context(running(tmp_path, *argv, address=at[name]))
        url = stack.enter_context(prometheus(tmp_path, config=scraping, scraped=enough.replace("NAMES", names)))
        samples = []
        for source in open_sources(load_config(tmp_path / "sites.toml"), [url], Hints(source="A", history=600), []):
            while (page := source.read()) is not None:
                reading = source.format.read(page)
                assert not reading.faults
                samples += samples_of(reading)[0]
        (raw,) = Client(url, 'ifName="lo"').series(["ifHCOutOctets"], source.end - 600, source.end)

    counters = [one for one in samples if hasattr(one, "octets")]
    assert {(one.link, one.far_end) for one in counters} == {(link, far) for link in ("A>B", "B>A") for far in (0, 1)}
    sent = [(one.time, one.octets) for one in counters if (one.link, one.far_end) == ("A>B", False)]
    assert sent == list(zip(raw.times, raw.values, strict=True))[: len(sent)]
    assert all(0 < one.uptime < 600 for one in samples if hasattr(one, "node"))
    assert {one.node for one in samples if hasattr(one, "node")} == {"A"}
    probes = {(one.source, one.target, one.rtt_ms is not None) for one in samples if hasattr(one, "rtt_ms")}
    assert probes >= {("A", "C", True), ("A", "D", False), ("C", "B", True)}
    assert {probe[:2] for probe in probes} == {("A", "C"), ("A", "D"), ("C", "B")}


def test_a_ping_under_way_is_no_loss_but_one_that_stays_missing_is():
    sent = np.arange(0.0, 100, 10)
    received = sent - [0, 1, 0, 0, 1, 1, 1, 11, 21, 21]
    replies, lost, rtt = smokeping_bursts(sent, received, received * 0.02)
    assert replies.tolist() == [0, 9, 11, 10, 9, 10, 10, 0, 0, 10]
    assert lost.tolist() == [0, 0, 0, 0, 0, 1, 0, 9, 10, 1]
    assert rtt[replies > 0] == pytest.approx(0.02)


@pytest.mark.parametrize("seed", range(5))
def test_a_scrape_depends_only_on_its_context_and_a_restart_loses_nothing(seed):
    rng = np.random.default_rng(seed)
    sent = np.tile(np.arange(1.0, 31) * 10, 2)
    missing = np.concatenate([rng.poisson(0.5, 30).cumsum() for _ in range(2)]) + rng.integers(0, 2, 60)
    counts = sent, sent - missing, (sent - missing) / 8
    whole = np.array(smokeping_bursts(*counts))
    assert whole[:, 30].tolist() == [0, 0, 0]
    assert abs(whole[1, :30].sum() - (missing[29] - missing[0])) <= 1
    for at in range(SMOKEPING_CONTEXT, 60):
        part = smokeping_bursts(*(one[at - SMOKEPING_CONTEXT : at + 1] for one in counts))
        assert np.array(part)[:, -1].tolist() == whole[:, at].tolist()
