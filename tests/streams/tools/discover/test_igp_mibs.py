"""Weights from the OSPF and IS-IS MIBs."""

import os
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from streams.tools.discover.read.igp_mibs import add_metrics
from streams.tools.discover.read.interfaces import add_rows
from streams.tools.discover.survey import Agent, Interface
from tests.support.discover import START, STEP, discover, ring, table
from tests.support.needs import need, program
from tests.support.prometheus import openmetrics, prometheus

MODULE = Path(__file__).parents[4] / "deploy/collectors/snmp-igp.yml"
ROUTER = """
mount -t tmpfs test /run; mkdir -m 777 /run/frr /run/agentx; cp ./*.conf /run/frr; chmod a+r /run/frr/*
ip link set lo up
for n in 1 2; do
  ip link add eth$n index 1$n up type veth peer name far$n
  ip link set far$n up; ip addr add 192.0.2.$((4*n+1))/30 dev eth$n
done
export MIBS= SNMP_PERSISTENT_DIR=/run/agentx SNMPCONFPATH=/run/agentx
echo 'agentXSocket /run/agentx/master' > /run/agentx/frr.conf
snmpd -f -C -c snmpd.conf udp:127.0.0.1:161 >&2 &
until [ -S /run/agentx/master ]; do sleep 0.1; done
/usr/lib/frr/zebra -f /run/frr/zebra.conf -P 0 >&2 &
until [ -S /run/frr/zserv.api ]; do sleep 0.1; done
for daemon in ospfd isisd; do /usr/lib/frr/$daemon -M snmp -f /run/frr/$daemon.conf -P 0 --log stdout >&2 & done
prometheus-snmp-exporter --config.file=snmp.yml --web.listen-address=127.0.0.1:9116 >&2 &
for attempt in $(seq 100); do
  sleep 0.3
  exec 3<>/dev/tcp/127.0.0.1/9116 || continue
  printf 'GET /snmp?module=igp&target=127.0.0.1 HTTP/1.0\\r\\n\\r\\n' >&3
  sed '1,/^\\r$/d' <&3 > metrics
  [ $(grep -c '^ospfIfMetricValue\\|^isisCircIfIndex' metrics) -ge 6 ] && grep -q ^isisCircLevelWide metrics && break
done
"""
CONFIGS = {
    "snmpd": "rocommunity public 127.0.0.1\nmaster agentx\nagentXSocket /run/agentx/master\nagentXPerms 777 777\n"
    # FRR's own rows of this table are placeholders, so snmpd serves the standard ones beside them.
    "override .1.3.6.1.2.1.14.8.1.4.192.0.2.5.0.0 integer 17\n"
    "override .1.3.6.1.2.1.14.8.1.4.0.0.0.0.12.0 integer 400\n",
    "zebra": "",
    "ospfd": "agentx\ninterface eth1\n ip ospf area 0\ninterface eth2\n ip ospf area 0\nrouter ospf\n",
    "isisd": "agentx\nrouter isis core\n net 49.0001.0000.0000.0001.00\n metric-style wide\n"
    "interface eth1\n ip router isis core\n isis metric level-1 5\n isis metric level-2 70000\n"
    "interface eth2\n ip router isis core\n isis circuit-type level-1\n isis metric level-1 33\n",
}


def test_the_module_reads_a_real_routers_metrics_through_snmp_exporter(tmp_path):
    for name in ("snmpd", "prometheus-snmp-exporter", "unshare"):
        program(name)
    need(any(Path("/usr/lib").glob("*/frr/modules/ospfd_snmp.so")), "frr-snmp is not installed")
    isolated = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--fork", "--kill-child"]
    need(not subprocess.run([*isolated, "true"], capture_output=True).returncode, "namespaces need root")
    for name, text in CONFIGS.items():
        (tmp_path / f"{name}.conf").write_text(text)
    (tmp_path / "snmp.yml").write_text(yaml.safe_dump(yaml.safe_load(MODULE.read_text())))
    env = {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}
    done = subprocess.run([*isolated, "bash", "-c", ROUTER], cwd=tmp_path, env=env, capture_output=True, timeout=120)
    families = text_string_to_metric_families((tmp_path / "metrics").read_text())
    rows = [{**one.labels, one.name: one.value} for family in families for one in family.samples]
    agent = Agent(interfaces={f"eth{n}": Interface((f"eth{n}",), 10 + n) for n in (1, 2)})
    add_rows(agent, rows)
    add_metrics(agent, rows)
    found = [interface.metrics for interface in agent.interfaces.values()]
    assert found == [{"OSPF": 17, "IS-IS": 70_000}, {"OSPF": 400, "IS-IS": 33}], done.stderr.decode()


@pytest.mark.parametrize(("style", "metric"), [(1, 10), (2, 500), (float("nan"), 500)])
def test_the_metric_style_chooses_between_narrow_and_wide(style, metric):
    agent, level = Agent(interfaces={"a": Interface(("a",), 7)}), {"isisCircIndex": "3", "isisCircLevelIndex": "domain"}
    rows = [
        {"isisCircIndex": "3", "isisCircIfIndex": 7.0},
        {"isisSysLevelIndex": "2", "isisSysLevelMetricStyle": style},
    ]
    add_metrics(agent, [*rows, level | {"isisCircLevelMetric": 10.0}, level | {"isisCircLevelWideMetric": 500.0}])
    assert agent.interfaces["a"].metrics == {"IS-IS": metric}


def test_each_direction_gets_its_routers_metric_and_a_missing_one_is_marked_as_assumed(tmp_path):
    lines = []
    for node, name, index, sent, received, _ in ring().counters():
        labels = {"instance": node, "ifName": name, "ifIndex": index}
        lines += openmetrics("ifHCOutOctets", labels, sent.times, sent.octets)
        lines += openmetrics("ifHCInOctets", labels, received.times, received.octets)
        if name != "edge" and node != "d":
            own = {"ospfIfMetricIpAddress": "0.0.0.0", "ospfIfMetricAddressLessIf": index, "ospfIfMetricTOS": 0}
            lines += openmetrics("ospfIfMetricValue", {"instance": node} | own, sent.times[-1:], [index - 490])
    with prometheus(tmp_path, sorted(lines, key=lambda line: line.partition("{")[0])) as url:
        said = discover(tmp_path, url, options=["--since", str(START), "--until", str(START + 200 * STEP)])
    assert "Weights of 6 links, from the routers' OSPF MIB" in said
    assert "No OSPF metric was read for d xe-0/0/1 and d xe-0/0/2" in said.replace(", d", " and d")
    rows = table(tmp_path, "links.csv", "source", "target", "weight", "weight_from")
    assert rows == [
        "a b 10 ",
        "a d 17 ",
        "b a 11 ",
        "b c 12 ",
        "c b 13 ",
        "c d 14 ",
        "d a 17 assumed",
        "d c 14 assumed",
    ]
