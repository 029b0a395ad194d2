"""Starts what measures the lab: SNMP, LLDP, pings and flow records, and the servers that they feed."""

import json
import shlex
from functools import partial
from pathlib import Path

from deploy.lab import topology as net
from deploy.lab.machine import RUN, Machine, config

PROMETHEUS, ALERTMANAGER = "http://127.0.0.1:9090", "http://127.0.0.1:9093"
KAFKA_PORT, FLOW_TOPIC = 9092, "pmacct.flows"
_IF, _IF_X, _LLDP = "1.3.6.1.2.1.2.2.1", "1.3.6.1.2.1.31.1.1.1", "1.0.8802.1.1.2.1"
_CACHE_TIMEOUT = "1.3.6.1.4.1.8072.1.5.3.1.2.1.3.6.1.2.1.2.2"
"""How long net-snmp keeps the counters of interfaces: 3 seconds, unless this is set."""
_NO_MIBS = {"MIBS": "", "SNMP_PERSISTENT_DIR": str(RUN / "snmp")}


def start_agents(machine: Machine, interval: int) -> None:
    """Start snmpd and lldpd on each router. `interval` is the seconds between scrapes."""
    for router in net.ROUTERS:
        home = RUN / router
        speeds = {"eth0": net.EDGE_BPS} | {net.port(router, other): net.LINK_BPS for other in net.neighbours(router)}
        lines = [f"sysName {router}", f"rwcommunity lab {net.STATION}", "dontLogTCPWrappersConnects yes"]
        lines += ["master agentx", f"agentXSocket {home}/agentx", "agentXPerms 777 777"]
        lines += [f"interface {name} 6 {bps}" for name, bps in speeds.items()]
        path = config(f"{router}/snmpd.conf", "\n".join(lines) + "\n")
        command = f"snmpd -f -Lo -C -c {path} udp:{net.management(router)}:161"
        machine.start(f"{router}-snmpd", command, router, _NO_MIBS | {"SNMP_PERSISTENT_DIR": str(home)})
    for router in net.ROUTERS:
        home = RUN / router
        # A cache that outlasts the interval would give the same reading twice, which no operator's setup does.
        cache = 3 if interval > 3 else 0
        command = f"snmpset -v2c -c lab {net.management(router)} {_CACHE_TIMEOUT} i {cache}"
        command = f"env MIBS= SNMP_PERSISTENT_DIR={RUN}/snmp {command}"
        machine.wait_for(f"snmpd on {router}", partial(machine.call, command))
        path = config(f"{router}/lldpd.conf", f"configure system hostname {router}\nconfigure lldp tx-interval 10\n")
        options = f"-d -x -X {home}/agentx -u {home}/lldpd.socket -p {home}/lldpd.pid -O {path} -I eth*"
        machine.start(f"{router}-lldpd", f"lldpd {options}", router, _NO_MIBS)


def start_prometheus(machine: Machine, interval: int, database: Path) -> None:
    """Start snmp_exporter, a smokeping_prober on each router, and the Prometheus that scrapes them."""
    modules = config("snmp.yml", json.dumps(_snmp_modules()))
    listen = "--web.listen-address"
    machine.start("snmp-exporter", f"prometheus-snmp-exporter --config.file={modules} {listen}=127.0.0.1:9116")
    no_targets = config("smokeping.yml", "targets: []\n")
    for router in net.ROUTERS:
        targets = " ".join(net.loopback(other) for other in net.ROUTERS if other != router)
        options = f"--config.file={no_targets} {listen}={net.management(router)}:9374 --buckets=0.1 -i 250ms"
        machine.start(f"{router}-smokeping", f"prometheus-smokeping-prober {options} {targets}", router)
    agents = [net.management(router) for router in net.ROUTERS]
    relabelling = [
        {"source_labels": ["__address__"], "target_label": "__param_target"},
        {"source_labels": ["__param_target"], "target_label": "instance"},
        {"target_label": "__address__", "replacement": "127.0.0.1:9116"},
    ]
    jobs: list[dict[str, object]] = [
        {
            "job_name": module,
            "scrape_interval": f"{seconds}s",
            "metrics_path": "/snmp",
            "params": {"module": [module]},
            "static_configs": [{"targets": agents}],
            "relabel_configs": relabelling,
        }
        for module, seconds in (("counters", interval), ("inventory", 20))
    ]
    probers = [{"targets": [f"{agent}:9374" for agent in agents]}]
    jobs.append({"job_name": "pings", "scrape_interval": f"{interval}s", "static_configs": probers})
    path = config("prometheus.yml", json.dumps({"scrape_configs": jobs}))
    options = f"--config.file={path} --storage.tsdb.path={shlex.quote(str(database))} {listen}={PROMETHEUS.removeprefix('http://')}"
    machine.start("prometheus", f"prometheus {options}")


def start_flows(machine: Machine, interval: int, copy: Path) -> None:
    """Export IPFIX from each router's edge to an nfacctd, which writes to Kafka and to the file `copy`."""
    fields = (
        "peer_src_ip, in_iface, src_host, dst_host, proto, src_port, dst_port, sampling_rate,"
        " timestamp_start, timestamp_end, timestamp_arrival"
    )
    path = config(
        "nfacctd.conf",
        f"""nfacctd_ip: {net.STATION}
nfacctd_port: 2055
aggregate: {fields}
timestamps_since_epoch: true
plugins: kafka[topic], print[copy]
kafka_broker_host[topic]: 127.0.0.1
kafka_broker_port[topic]: {KAFKA_PORT}
kafka_topic[topic]: {FLOW_TOPIC}
kafka_output[topic]: json
kafka_refresh_time[topic]: 1
kafka_multi_values[topic]: 65536
print_output[copy]: json
print_output_file[copy]: {copy}
print_output_file_append[copy]: true
print_refresh_time[copy]: 1
""",
    )
    machine.start("nfacctd", f"nfacctd -f {path}")
    for router in net.ROUTERS:
        path = config(
            f"{router}/pmacctd.conf",
            f"""pcap_interface: eth0
pcap_direction: in
pcap_ifindex: sys
pcap_filter: udp
aggregate: src_host, dst_host, proto, src_port, dst_port
plugins: nfprobe
nfprobe_receiver: {net.STATION}:2055
nfprobe_version: 10
nfprobe_timeouts: maxlife={interval}:udp={interval}:general={interval}:expint=1
""",
        )
        machine.start(f"{router}-pmacctd", f"pmacctd -f {path}", router)


def start_alertmanager(machine: Machine, webhook: str) -> None:
    """Start an Alertmanager that passes on each alert at once."""
    route = {"receiver": "lab", "group_by": ["..."], "group_wait": "0s", "group_interval": "1s"}
    receivers = [{"name": "lab", "webhook_configs": [{"url": webhook}]}]
    path = config("alertmanager.yml", json.dumps({"route": route, "receivers": receivers}))
    options = f"--config.file={path} --storage.path={RUN}/alertmanager --cluster.listen-address="
    address = ALERTMANAGER.removeprefix("http://")
    machine.start("alertmanager", f"prometheus-alertmanager {options} --web.listen-address={address}")


def _snmp_modules() -> dict[str, object]:
    """As snmp_exporter's generator would write them, which needs MIB files that Debian does not ship."""

    def metric(name: str, oid: str, type: str, *indexes: str) -> dict[str, object]:
        typed = [{"labelname": index, "type": "InetAddressIPv4" if "Addr" in index else "gauge"} for index in indexes]
        named = [{"labels": ["ifIndex"], "labelname": "ifName", "oid": f"{_IF_X}.1", "type": "DisplayString"}]
        return {"name": name, "oid": oid, "type": type, "indexes": typed, "lookups": named * ("ifIndex" in indexes)}

    remote = ("lldpRemTimeMark", "lldpRemLocalPortNum", "lldpRemIndex")
    modules = {
        "counters": [
            metric("sysUpTime", "1.3.6.1.2.1.1.3", "gauge"),
            metric("ifHCInOctets", f"{_IF_X}.6", "counter", "ifIndex"),
            metric("ifHCOutOctets", f"{_IF_X}.10", "counter", "ifIndex"),
            metric("ifAdminStatus", f"{_IF}.7", "gauge", "ifIndex"),
            metric("ifOperStatus", f"{_IF}.8", "gauge", "ifIndex"),
        ],
        "inventory": [
            metric("sysName", "1.3.6.1.2.1.1.5", "DisplayString"),
            metric("ifType", f"{_IF}.3", "gauge", "ifIndex"),
            metric("ifHighSpeed", f"{_IF_X}.15", "gauge", "ifIndex"),
            metric("ipAdEntIfIndex", "1.3.6.1.2.1.4.20.1.2", "gauge", "ipAdEntAddr"),
            metric("lldpLocPortDesc", f"{_LLDP}.3.7.1.4", "DisplayString", "lldpLocPortNum"),
            metric("lldpRemPortId", f"{_LLDP}.4.1.1.7", "OctetString", *remote),
            metric("lldpRemPortDesc", f"{_LLDP}.4.1.1.8", "DisplayString", *remote),
            metric("lldpRemSysName", f"{_LLDP}.4.1.1.9", "DisplayString", *remote),
        ],
    }
    return {
        name: {"walk": [f"{_IF_X}.1", *(one["oid"] for one in own)], "metrics": own, "auth": {"community": "lab"}}
        for name, own in modules.items()
    }
