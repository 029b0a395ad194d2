"""Interface counters as gNMI, snmp_exporter and sFlow give them, and the interfaces that they count for."""

import json
import os
import re
import signal
import socket
import struct
import subprocess

import pytest

from streams.config.names import Naming
from streams.core.samples.columns import samples_of
from streams.core.samples.lines import Lines, Partition
from streams.errors import UserError
from streams.inputs.collectors import collector
from streams.inputs.collectors.polls.vocabulary import vocabulary
from tests.support.broker import wait_for
from tests.support.collectors import EPOCH, EXAMPLE, Replayed, example, notes, read, reasons
from tests.support.needs import program

NOW = EPOCH * 10**9
PATH = "/openconfig-interfaces:interfaces/interface/state/counters"
EVENT = {"name": "ports", "timestamp": NOW, "tags": {"source": "192.0.2.1:57400", "interface_name": "xe-0/0/1"}}
NOTIFICATION = {"source": "[2001:db8::1]:57400", "subscription-name": "ports", "timestamp": NOW}
SFLOW = {"timestamp": f"{EPOCH}.000000", "peer_ip_src": "192.0.2.1", "event_type": "log"}
SCRAPED = "url=http://exporter:9116/snmp?module\\=if_mib&target\\=192.0.2.1"

SENT_FIVE = [
    ("telegraf", f"ifcounters,name=xe-0/0/1,path=/interfaces,source=192.0.2.1 out_octets=5i,out_pkts=9i {NOW}"),
    ("telegraf", f"ifcounters,name=xe-0/0/1,source=ams state/counters/out_octets=5u {NOW}"),
    ("telegraf", f'gnmi,/interfaces/interface/name=xe-0/0/1,source=ams {PATH}/out-octets="5" {NOW}'),
    ("telegraf", f"generic-counters,interface_name=xe-0/0/1,source=ams bytes_sent=5i {NOW}"),
    ("telegraf", f"prometheus_remote_write,ifIndex=511,instance=192.0.2.1:161,job=snmp ifHCOutOctets=5 {NOW}"),
    ("telegraf", f"ifHCOutOctets,ifName=xe-0/0/1,{SCRAPED} counter=5 {NOW}"),
    ("gnmic", json.dumps(EVENT | {"values": {f"{PATH}/out-octets": "5", f"{PATH}/out-mirror-octets": 9}})),
    ("gnmic", json.dumps([EVENT | {"values": {"/interface/statistics/out-octets": 5}}])),
    (
        "gnmic",
        json.dumps(
            NOTIFICATION
            | {
                "prefix": "interfaces/interface[name=xe-0/0/1]/state",
                "updates": [{"Path": "counters/out-octets", "values": {"counters/out-octets": 5}}],
            }
        ),
    ),
    (
        "gnmic",
        json.dumps(
            NOTIFICATION
            | {
                "updates": [
                    {
                        "Path": "srl:interface[name=xe-0/0/1]/statistics",
                        "values": {"srl:interface/statistics": {"out-octets": "5"}},
                    }
                ]
            }
        ),
    ),
    (
        "sflow",
        json.dumps(
            SFLOW | {"sf_cnt_type": "sflow_cnt_generic", "ifIndex": 511, "ifInOctets": 2**64 - 1, "ifOutOctets": 5}
        ),
    ),
]


@pytest.mark.parametrize(("name", "line"), SENT_FIVE)
def test_a_counter_is_found_with_a_site_or_without(config, name, line):
    assert [(one.link, one.octets, one.bits) for one in samples_of(read(config, line))[0]] == [("AMS>FRA", 5, 64)]
    assert [
        poll.out_octets
        for poll in collector(name).polls(Lines.numbered(Partition(""), line.encode()), vocabulary(Naming()))
    ] == [5]


@pytest.mark.parametrize(
    ("line", "note"),
    [
        (f"net,host=ams,interface=xe-0/0/1 bytes_sent=5i {NOW}", "near_miss"),
        (f"app,instance=web:80 uptime=5 {NOW}", "other_metric"),
        (f"ifcounters,name=xe-0/0/1,index=0,source=ams out_octets=5i {NOW}", "other_interface"),
        (json.dumps(EVENT | {"values": {"/interface/subinterface/ipv4/statistics/out-octets": 5}}), "other_metric"),
        (json.dumps(SFLOW | {"sf_cnt_type": "sflow_cnt_ethernet", "dot3StatsFCSErrors": 0}), "other_metric"),
        (json.dumps(SFLOW | {"event_type": "log_init"}), "marker"),
    ],
)
def test_what_is_not_an_interfaces_whole_traffic_is_ignored(config, line, note):
    reading = read(config, line)
    assert (reading.usable, reading.faults, [code for code, _ in notes(reading)]) == (0, [], [note])


def test_snmp_exporters_uptime_is_in_hundredths_although_it_is_a_float(config):
    assert samples_of(read(config, f"prometheus,instance=192.0.2.1 sysUpTime=12345 {NOW}"))[0][0].uptime == 123.45


def test_a_flow_sample_in_the_counters_topic_names_its_format(config):
    reading = read(config, json.dumps({"event_type": "purge", "peer_ip_src": "192.0.2.1"}), format="sflow")
    assert (reasons(reading), "format pmacct" in reading.faults[0].detail) == (["missing_field"], True)


def polled(interfaces):
    """Three minutes of polls of AMS, given each interface's tags and its Mbit/s out. It receives twice as much."""
    return [
        f"x,source=ams,{tags} ifHCOutOctets={octets}i,ifHCInOctets={2 * octets}i {EPOCH + 60 * minute}"
        for minute in range(3)
        for tags, mbps in interfaces.items()
        for octets in [(minute + 1) * mbps * 7_500_000]
    ]


def test_ports_that_all_have_one_description_are_told_apart_by_their_indices(tmp_path):
    config = example(tmp_path, links="source,target,source_interface\nAMS,FRA,Ethernet|1\nAMS,MIL,Ethernet|2\n")
    out = Replayed(config, polled({f"ifDescr=Ethernet,ifIndex={n}": n for n in (1, 2, 3)}))
    assert [out.observed("link_loads", link) for link in ("AMS>FRA", "AMS>MIL")] == [[1e6] * 2, [2e6] * 2]


def test_a_bundle_that_is_not_polled_is_the_sum_of_its_members(tmp_path):
    config = example(tmp_path, links="source,target,source_interface\nAMS,FRA,ae0|5|7|8\nFRA,MIL,\n")
    out = Replayed(config, polled({f"ifName=et{n},ifIndex={n}": n for n in (7, 8, 9)}))
    assert out.observed("link_loads", "AMS>FRA") == [15e6] * 2


def with_edges(folder, rows):
    text = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\nedges = "edges.csv"\n'
    return example(folder, lambda _: text, edges=f"node,interface\n{rows}")


def test_what_enters_and_leaves_at_a_router_is_summed_over_its_edges(tmp_path):
    out = Replayed(with_edges(tmp_path, "AMS,ge1\nAMS,22\n"), polled({"ifName=ge1": 1, "ifName=ge2,index=22": 4}))
    assert [out.observed("link_loads", edge) for edge in (">AMS", "AMS>")] == [[10e6] * 2, [5e6] * 2]


def test_an_edge_cannot_be_the_end_of_a_link(tmp_path):
    with pytest.raises(UserError, match="edges: interface 511 of AMS is also the target_interface of FRA>AMS"):
        with_edges(tmp_path, "AMS,511\n")


def sflow_datagram(sequence, index, received, sent):
    """Version 5, from the agent 192.0.2.1, with one sample of generic interface counters."""
    counters = struct.pack("!IIQIIQ24xQ24x", index, 6, 10**10, 1, 3, received, sent)
    sample = struct.pack("!5I", sequence, index, 1, 1, len(counters)) + counters
    return struct.pack("!II4B6I", 5, 1, 192, 0, 2, 1, 0, sequence, 1000 * sequence, 1, 2, len(sample)) + sample


def test_counter_samples_through_sfacctd(tmp_path, config):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    keys = dict(re.findall(r"(?m)^(\w+): (.*)", (EXAMPLE / "sfacctd.conf").read_text()))
    output, log = tmp_path / "counters.json", tmp_path / "sfacctd.log"
    keys = {key: value for key, value in keys.items() if "kafka" not in key}
    keys |= {"sfacctd_ip": "127.0.0.1", "sfacctd_port": port, "plugins": "print", "sfacctd_counter_file": output}
    (tmp_path / "sfacctd.conf").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    command = [program("sfacctd"), "-f", tmp_path / "sfacctd.conf"]
    with open(log, "wb") as messages:
        process = subprocess.Popen(command, stdout=messages, stderr=messages, start_new_session=True)

    def logged():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(sflow_datagram(1, 511, 2**40, 2**41), ("127.0.0.1", port))
        return output.exists() and re.search(r"ifOutOctets.*\n", output.read_text())

    try:
        wait_for(logged, log.read_text)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    reading = read(config, *output.read_text().split("\n")[:-1])
    assert reading.faults == []
    counters, statuses = reading.samples[::2], reading.samples[1::2]
    assert {(one.link, one.octets) for one in counters} == {("AMS>FRA", 2**41), ("FRA>AMS", 2**40)}
    assert {(one.up, one.admin_up) for one in statuses} == {(True, True)}
