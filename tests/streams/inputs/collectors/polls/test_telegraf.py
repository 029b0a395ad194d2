"""Counters from Telegraf's lines through to link loads, and its pings."""

import json

import pytest

from operators.traffic.samples import Counter, Uptime
from streams.core.samples.columns import samples_of
from tests.support.collectors import EPOCH, Replayed, example, notes, read, reasons, snmp

STEP = 7_500_000
"""Octets in a minute at 1 Mbit/s."""
NOW = f"{EPOCH}000000000"


def uptime(second, value):
    return f"snmp,source=192.0.2.1 sysUpTime={value} {EPOCH + second}000000000"


def loads(config, lines):
    out = Replayed(config, lines)
    assert not out.rejects
    return out.observed("link_loads", "AMS>FRA"), out.notes


def polls(field, values, **where):
    return [snmp(60 * minute, **where, **{field: value}) for minute, value in enumerate(values) if value is not None]


def test_one_poll_counts_for_both_directions_and_both_widths(config):
    reading = read(config, snmp(0, ifOutOctets=1, ifHCOutOctets=2**64 - 1, ifInOctets=3))
    assert samples_of(reading)[0] == [
        Counter(site="core", time=EPOCH * 1e9, link="AMS>FRA", octets=2**64 - 1, bits=64),
        Counter(site="core", time=EPOCH * 1e9, link="AMS>FRA", octets=1, bits=32),
        Counter(site="core", time=EPOCH * 1e9, link="FRA>AMS", octets=3, bits=32, far_end=True),
    ]


def test_json_alone_or_batched_reads_like_line_protocol(config):
    metrics = [
        {
            "fields": {"ifHCOutOctets": minute * STEP, "ifName": "xe-0/0/1"},
            "name": "any_name",
            "tags": {"agent_host": "192.0.2.1", "kind": "router", "site": "Amsterdam"},
            "timestamp": EPOCH + 60 * minute,
        }
        for minute in range(3)
    ]
    assert loads(config, map(json.dumps, metrics))[0] == [1e6, 1e6]
    assert loads(config, [json.dumps({"metrics": metrics})])[0] == [1e6, 1e6]


def test_a_32_bit_counter_wraps(tmp_path):
    config = example(tmp_path, links="source,target,capacity_bps,source_interface\nAMS,FRA,1e8,xe-0/0/1\nFRA,MIL,,\n")
    values = [(2**32 - STEP - 5 + minute * STEP) % 2**32 for minute in range(4)]
    assert loads(config, polls("ifOutOctets", values)) == ([1e6] * 3, {"counter_wrap": 1})


def test_a_32_bit_counter_on_a_fast_link_could_have_wrapped_twice(config):
    assert loads(config, polls("ifOutOctets", [0, STEP])) == ([1e6], {"counter_ambiguous": 1})


def test_a_falling_64_bit_counter_is_a_reset(config):
    values = [10 * STEP, 11 * STEP, 5, 5 + STEP]
    assert loads(config, polls("ifHCOutOctets", values)) == ([1e6, None, 1e6], {"counter_reset": 1})


@pytest.mark.parametrize("uptimes", [("900000i", "906000i", "2000i", "8000i"), ("9000", "9060.5", "20", "80")])
def test_a_restarted_uptime_tells_a_reboot_from_a_wrap(config, uptimes):
    counters = polls("ifOutOctets", [3 * 10**9, 3 * 10**9 + STEP, 5, 5 + STEP])
    lines = [line for minute, poll in enumerate(counters) for line in (uptime(60 * minute, uptimes[minute]), poll)]
    assert loads(config, lines)[0] == [1e6, None, 1e6]


def test_the_uptime_wraps_after_497_days_without_a_reset(config):
    counters = polls("ifHCOutOctets", [0, STEP, 2 * STEP])
    ticks = [(2**32 - 7000 + 6000 * minute) % 2**32 for minute in range(3)]
    lines = [line for minute, poll in enumerate(counters) for line in (uptime(60 * minute, f"{ticks[minute]}i"), poll)]
    assert loads(config, lines) == ([1e6, 1e6], {})


@pytest.mark.parametrize(
    ("text", "seconds"), [("12345i", 123.45), ("12345u", 123.45), ("123.45", 123.45), ("1e9", 1e7)]
)
def test_the_unit_of_the_uptime(config, text, seconds):
    assert read(config, uptime(0, text)).samples == [Uptime(site="core", time=EPOCH * 1e9, node="AMS", uptime=seconds)]


def test_both_ends_count_once_and_the_far_one_covers_for_the_near(config):
    near = polls("ifHCOutOctets", [0, STEP, 2 * STEP])
    far = polls("ifHCInOctets", [7 + minute * STEP for minute in range(5)], router="FRA", facing="AMS")
    lines = sorted(near + far, key=lambda line: line.split()[-1])
    assert loads(config, lines) == ([1e6] * 4, {"far_end_used": 2})


def test_the_name_decides_when_a_reboot_shuffles_the_indices(config):
    usurper = f"interface,source=192.0.2.1,ifName=lo0,ifIndex=511 ifHCOutOctets=9i {NOW}"
    reading = read(config, snmp(0, index=600, ifHCOutOctets=1), usurper)
    assert [(sample.link, sample.octets) for sample in reading.samples] == [("AMS>FRA", 1)]
    assert (reading.faults, notes(reading)) == ([], {("other_interface", "lo0|511 on AMS"): 1})


@pytest.mark.parametrize(
    "tags",
    [
        "source=192.0.2.1,ifIndex=511",
        "source=192.0.2.1,index=511",
        "agent_host=2001:db8::1,ifDescr=XE-0/0/1",
        "source=198.18.0.1,sysName=ams,ifName=xe-0/0/1",
    ],
)
def test_the_ways_to_name_a_router_and_an_interface(config, tags):
    assert [sample.link for sample in read(config, f"x,{tags} ifHCOutOctets=1u {NOW}").samples] == ["AMS>FRA"]


def test_other_metrics_are_ignored_and_broken_ones_rejected(config):
    reading = read(
        config,
        f"system,host=poller uptime=5i {NOW}",
        "# a comment",
        f"x,source=192.0.2.9,ifName=a ifHCOutOctets=1i {NOW}",
        f"x,source=192.0.2.1 ifHCOutOctets=1i {NOW}",
        f'x,source=192.0.2.1,ifIndex=511 ifHCOutOctets="many" {NOW}',
        "x,source=192.0.2.1,ifIndex=511 ifHCOutOctets=1i",
        "x,source ifHCOutOctets",
    )
    assert reasons(reading) == ["unknown_device", "missing_field", "bad_value", "no_time", "bad_line"]
    assert (reading.samples, notes(reading)) == ([], {("other_metric", "system"): 1})


@pytest.mark.parametrize(
    ("fields", "rtts"),
    [
        ("average_response_ms=8.5,packets_transmitted=3i,packets_received=2i", [8.5, 8.5, None]),
        ("packets_transmitted=2i,packets_received=0i,percent_packet_loss=100,result_code=1i", [None, None]),
        ("average_response_ms=7i,packets_transmitted=2i,packets_received=2i,reply_received=1i", [7, None]),
        ("average_response_ms=3,packets_transmitted=1000i,packets_received=750i", [3] * 15 + [None] * 5),
        ("average_response_ms=3", [3]),
        ("result_code=2i", []),
    ],
)
def test_a_ping_keeps_its_share_of_losses(config, fields, rtts):
    reading = read(config, f"ping,host=probe-ams,url=192.0.2.102 {fields} {NOW}")
    assert [(one.site, one.source, one.target, one.rtt_ms) for one in reading.samples] == [
        ("mesh", "AMS", "FRA", rtt) for rtt in rtts
    ]
    assert (reading.faults, notes(reading)) == ([], {} if rtts else {("not_sent", "192.0.2.102"): 1})


def test_replies_without_an_average_are_not_losses(config):
    reading = read(config, f"ping,host=probe-ams,url=probe-fra packets_transmitted=3i,packets_received=3i {NOW}")
    assert (reading.samples, reasons(reading)) == ([], ["missing_field"])


def test_a_ping_without_a_host_needs_a_source_and_one_to_itself_is_ignored(config):
    line = f"ping,url=192.0.2.102 average_response_ms=3 {NOW}"
    assert reasons(read(config, line)) == ["missing_field"]
    assert [sample.source for sample in read(config, line, source="MIL").samples] == ["MIL"]
    assert read(config, line.replace("ping,", "ping,host=ams,"), source="MIL").samples[0].source == "AMS"
    assert notes(read(config, line, source="FRA")) == {("self_probe", "FRA"): 1}


def test_one_file_feeds_a_traffic_and_a_latency_site_unless_one_is_named(config):
    lines = snmp(0, ifHCOutOctets=1), f"ping,host=probe-ams,url=probe-fra average_response_ms=3 {NOW}"
    assert [sample.site for sample in read(config, *lines).samples] == ["core", "mesh"]
    assert notes(read(config, *lines, site="core")) == {("other_site", "ping"): 1}
