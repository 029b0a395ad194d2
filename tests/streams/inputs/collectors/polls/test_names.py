"""The names under which exporters and gNMI models give counters and statuses, and those that a config adds."""

import json

import pytest

from operators.traffic.samples import Status
from tests.support.collectors import EPOCH, example, notes, read

NOW, MS = EPOCH * 10**9, EPOCH * 1000
SNMP = 'instance="192.0.2.1",ifName="xe-0/0/1"'
NODE = 'instance="192.0.2.1:9100",device="xe-0/0/1"'


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return example(tmp_path_factory.mktemp("example"))


def event(values, **tags):
    tags = {"source": "192.0.2.1:57400"} | (tags or {"interface_name": "xe-0/0/1"})
    return json.dumps({"name": "ports", "timestamp": NOW, "tags": tags, "values": values})


def sflow(**fields):
    record = {"timestamp": f"{EPOCH}.0", "peer_ip_src": "192.0.2.1", "sf_cnt_type": "sflow_cnt_generic", "ifIndex": 511}
    return json.dumps(record | fields)


@pytest.mark.parametrize(
    "line",
    [
        f'mktxp_interface_tx_byte_total{{instance="x:49090",name="xe-0/0/1",routerboard_name="AMS"}} 5 {MS}',
        f'junos_interface_transmit_bytes{{instance="FRA:9326",name="xe-0/0/1",target="192.0.2.1"}} 5 {MS}',
        f'gnmic_srl_interface_statistics_out_octets{{interface_name="xe-0/0/1",source="AMS:57400"}} 5 {MS}',
        f'snmp_ifHCOutOctets{{instance="FRA",exported_instance="AMS",ifName="xe-0/0/1"}} 5 {MS}',
        f'ifHCOutOctets{{instance="AMS:9116",target="localhost",ifname="xe-0/0/1"}} 5 {MS}',
        event({"/state/port/statistics/out-octets": "5"}, **{"port_port-id": "xe-0/0/1"}),
        event({"/interfaces/interface/statistics/out-octets": 1, "/interfaces/interface/statistics/out-octets-64": 5}),
        sflow(ifInOctets=-1, ifOutOctets=5, ifSpeed=-1),
    ],
)
def test_each_says_that_ams_has_sent_five_octets(config, line):
    assert [(one.link, one.octets, one.far_end) for one in read(config, line).samples] == [("AMS>FRA", 5, False)]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        (f"ifOperStatus{{{SNMP}}} 7 {MS}", (False, None)),
        (f"ifOperStatus{{{SNMP}}} 5 {MS}", None),
        (f"ifAdminStatus{{{SNMP}}} 2 {MS}", (None, False)),
        (f'ifOperStatus{{{SNMP},ifOperStatus="down"}} 1 {MS}', (False, None)),
        (f'ifOperStatus{{{SNMP},ifOperStatus="up"}} 0 {MS}', None),
        (f"node_network_up{{{NODE}}} 0 {MS}", (False, None)),
        (f'node_network_info{{{NODE},adminstate="down"}} 1 {MS}', (None, False)),
        (f"interface,source=AMS,ifName=xe-0/0/1 ifOperStatus=1i,ifAdminStatus=1i {NOW}", (True, True)),
        (f'ifcounters,source=AMS,name=xe-0/0/1 oper_status="LOWER_LAYER_DOWN" {NOW}', (False, None)),
        (f'lldp,source=AMS,name=xe-0/0/1,path=/system/lldp/interface admin_state="disable" {NOW}', None),
        (event({"/interface/admin-state": "disable", "/interface/oper-state": "down"}), (False, False)),
        (event({"/interfaces/interface-briefs/interface-brief/line-state": "im-state-admin-down"}), (False, False)),
        (event({"/network-instance/protocols/isis/instance/interface/oper-state": "down"}), None),
        (sflow(ifStatus=1), (False, True)),
    ],
)
def test_a_status_is_given_to_both_links_of_its_interface(config, line, said):
    reading = read(config, line)
    expected = [("AMS>FRA", False, *said), ("FRA>AMS", True, *said)] if said else []
    assert ([(one.link, one.far_end, one.up, one.admin_up) for one in reading.samples], reading.faults) == (
        expected,
        [],
    )


@pytest.mark.parametrize(
    "form",
    [
        "interface,source=AMS,ifName=xe-0/0/1 ifHCOutOctets={time}i,ifOperStatus={value}i {time}",
        "ifOperStatus,source=AMS,ifName=xe-0/0/1 gauge={value} {time}",
    ],
)
def test_many_lines_keep_each_its_own_status(config, form):
    values = [1] * 20 + [2] * 20 + [1]
    reading = read(config, *(form.format(time=NOW + at * 10**9, value=value) for at, value in enumerate(values)))
    statuses = [one.up for one in reading.samples if isinstance(one, Status) and not one.far_end]
    assert statuses == [value == 1 for value in values]


def test_a_near_miss_names_the_setting_that_then_reads_it(config, tmp_path):
    line = f"net,host=AMS,interface=xe-0/0/1 bytes_recv=4i,tx_bytes=5i {NOW}"
    assert notes(read(config, line)) == {("near_miss", 'received = "bytes_recv", sent = "tx_bytes"'): 1}
    names = '\n[names]\nreceived = "bytes_recv"\nsent = ["tx_bytes"]\nport = "interface"\n'
    (fault,) = read(example(tmp_path, lambda text: text + names), line).faults
    assert 'set router = "host" under [names]' in fault.detail
    reading = read(example(tmp_path, lambda text: f'{text}{names}router = "host"\n'), line)
    assert [(one.link, one.octets) for one in reading.samples] == [("AMS>FRA", 5), ("FRA>AMS", 4)]


def test_the_time_of_receipt_replaces_a_stamp_that_is_far_from_it(config):
    def time_of(stamp):
        update = {"Path": "interface[name=xe-0/0/1]/statistics/out-octets", "values": {"out-octets": 5}}
        message = {"source": "AMS", "subscription-name": "a", "timestamp": stamp, "recv-timestamp": NOW}
        return read(config, json.dumps(message | {"updates": [update]})).samples[0].time

    assert (time_of(NOW - 10**9), time_of(NOW - 360 * 10**9)) == (NOW - 10**9, NOW)
