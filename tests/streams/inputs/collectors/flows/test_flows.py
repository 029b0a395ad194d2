"""Where a flow record counts, how much, and when."""

import pytest

from operators.traffic.samples import Flow
from tests.support.collectors import (
    CUSTOMERS,
    EDGE,
    EPOCH,
    ROUTERS,
    Replayed,
    example,
    goflow2,
    notes,
    pmacct,
    read,
    reasons,
)

UNRATED = "node,address\nAMS,192.0.2.1\nFRA,192.0.2.2\n"
OVERRIDDEN = "node,address,sampling_override\nAMS,192.0.2.1,512\n"


def flow(start=0, end=60, **fields):
    usual = {"site": "core", "source": "AMS", "target": "MIL", "bytes": 150, "sampling": 1000}
    usual |= {"dst_addr": CUSTOMERS["MIL"], "in_if": EDGE}
    return Flow(start=EPOCH + start, time=EPOCH + end, **usual | fields)


def test_a_record_becomes_a_flow_between_routers(config):
    reading = read(config, goflow2())
    assert (reading.samples, reading.faults, notes(reading)) == ([flow()], [], {})


@pytest.mark.parametrize(
    ("fields", "target"),
    [
        ({"dst_addr": "198.51.100.255"}, "FRA"),
        ({"dst_addr": "198.51.101.0"}, "AMS"),
        ({"dst_addr": "2001:DB8:3:ffff::1"}, "MIL"),
        ({"dst_addr": "2001:db8:4::1"}, "AMS"),
        ({"dst_addr": "::ffff:198.51.100.1"}, "FRA"),
        ({"dst_addr": ROUTERS["FRA"]}, "FRA"),
        ({"bgp_next_hop": ROUTERS["FRA"]}, "FRA"),
        ({"bgp_next_hop": "::ffff:192.0.2.2"}, "FRA"),
        ({"bgp_next_hop": "0.0.0.0"}, "MIL"),
        ({"bgp_next_hop": "198.18.9.9"}, "MIL"),
        ({"next_hop": ROUTERS["FRA"]}, "MIL"),
    ],
)
def test_the_exit_is_the_bgp_next_hop_or_else_the_longest_prefix(config, fields, target):
    assert [sample.target for sample in read(config, goflow2(**fields)).samples] == [target]


def test_a_flow_that_three_routers_report_counts_once(config):
    out = Replayed(config, [goflow2("AMS"), goflow2("FRA", in_if=520), goflow2("MIL", in_if=531)])
    assert [out.observed("flow_loads", row) for row in ("AMS>MIL", "FRA>MIL")] == [[20_000], [0]]
    assert (out.notes, out.rejects) == ({"transit": 2}, [])


def test_a_router_that_reports_only_transit_is_alive_for_as_long_as_that_lasts(config):
    out = Replayed(config, [goflow2(end=120), goflow2("FRA", end=120, in_if=520)])
    assert out.observed("flow_loads", "FRA>MIL") == [0, 0]


def test_any_listed_index_is_backbone_and_a_router_without_one_is_noted(tmp_path):
    config = example(tmp_path, links="source,target,source_interface\nAMS,FRA,ae0|5|6\nFRA,AMS,ae0\nFRA,MIL,\n")
    reading = read(config, goflow2(in_if=6), goflow2("FRA"), goflow2(in_if=None), goflow2())
    assert notes(reading) == {("transit", "AMS"): 1, ("entry_assumed", "FRA"): 1, ("entry_assumed", "AMS"): 1}
    assert [sample.source for sample in reading.samples if sample.bytes] == ["FRA", "AMS", "AMS"]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        *((goflow2(dst_addr=one), "not_routed") for one in ("224.0.0.5", "255.255.255.255", "ff02::5", "fe80::1")),
        (goflow2(forwarding_status=129), "dropped"),
        (pmacct(fwd_status="DROPPED ACL deny"), "dropped"),
    ],
)
def test_traffic_that_crosses_no_link_does_not_follow_the_default_route(config, line, code):
    reading = read(config, line)
    assert (notes(reading), [sample.bytes for sample in reading.samples]) == ({(code, "AMS"): 1}, [0])


def test_a_silent_exporter_is_missing_and_an_absent_flow_is_zero(config):
    lines = [goflow2(), goflow2("FRA"), goflow2(to="FRA", start=60, end=120)]
    out = Replayed(config, lines)
    assert out.observed("flow_loads", "AMS>MIL") == [20_000, 0]
    assert out.observed("flow_loads", "FRA>MIL") == [20_000, None]


def test_an_exporter_that_waits_for_its_rate_is_missing_rather_than_zero(tmp_path):
    lines = [goflow2(), goflow2("FRA", sampling_rate=0), goflow2("FRA", sampling_rate=0, in_if=520)]
    assert Replayed(example(tmp_path, routers=UNRATED), lines).observed("flow_loads", "FRA>MIL") == [None]


def test_a_long_flow_is_spread_over_its_duration(config):
    out = Replayed(config, [goflow2(start=30, end=150, bytes=300)])
    assert out.observed("flow_loads", "AMS>MIL") == [10_000, 20_000, 10_000]


def test_a_missing_rate_takes_the_default_of_the_exporter_or_of_its_node(config):
    reading = read(config, goflow2(sampling_rate=0), goflow2(sampling_rate=None, sampler_address="2001:db8:0::1"))
    assert (reading.samples, notes(reading)) == ([flow(sampling=1000)] * 2, {("default_sampling", "AMS"): 2})


@pytest.mark.parametrize("line", [goflow2(sampling_rate=0), pmacct(sampling_rate=None)])
def test_a_missing_rate_with_no_default_is_a_reject_that_says_what_to_do(tmp_path, line):
    reading = read(example(tmp_path, routers=UNRATED), line)
    assert (reading.samples, reasons(reading)) == ([], ["no_sampling_rate"])
    assert "give 192.0.2.1 one in the sampling column of devices" in reading.faults[0].detail


def test_an_override_replaces_the_rate_but_never_scales_twice(tmp_path):
    config = example(tmp_path, routers=OVERRIDDEN)
    reading = read(config, *(goflow2(sampling_rate=rate) for rate in (0, 1, 100)))
    assert [sample.sampling for sample in reading.samples] == [512, 512, 512]
    reading = read(config, *(pmacct(sampling_rate=rate) for rate in (0, 1, 100)))
    assert [sample.sampling for sample in reading.samples] == [512, 1, 512]
    assert notes(reading) == {("already_scaled", "AMS"): 1}


def test_a_default_leaves_scaled_counters_alone(config):
    assert read(config, pmacct(sampling_rate=1, bytes=3000)).samples == [flow(end=30.5, sampling=1, bytes=3000)]


@pytest.mark.parametrize("error", [-7200, 7200, 300, -400, -130, -EPOCH + 500])
def test_a_wrong_clock_gives_way_to_the_time_of_receipt(config, error):
    reading = read(config, goflow2(start=error, end=error + 40, time_received_ns=(EPOCH + 60) * 10**9))
    assert (reading.samples, notes(reading)) == ([flow(20, 60)], {("clock_off", "AMS"): 1})


def test_a_flow_that_idled_in_the_cache_keeps_its_own_time_while_its_slot_is_open(config):
    assert read(config, goflow2(time_received_ns=(EPOCH + 175) * 10**9)).samples == [flow()]


def test_the_time_at_which_pmacct_wrote_a_record_says_nothing_of_the_clock(config):
    assert read(config, pmacct(stamp_updated=str(EPOCH + 400))).samples == [flow(end=30.5)]


@pytest.mark.parametrize("start", [90, -50 * 86_400])
def test_an_impossible_duration_counts_at_the_time_of_receipt(config, start):
    reading = read(config, goflow2(start=start))
    assert (reading.samples, notes(reading)) == ([flow(61, 61)], {("bad_duration", "AMS"): 1})


def test_sflow_and_dates_from_a_mapping_file(config):
    lines = [goflow2(start=5, end=5), goflow2(time_received_ns="2026-01-01T00:01:01.123456789Z")]
    lines.append(goflow2(time_flow_start_ns=None, time_flow_end_ns=0))
    assert read(config, *lines).samples == [flow(5, 5), flow(), flow(61, 61)]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2026-01-01 01:00:00.000000", "2026-01-01 01:00:30.500000"),
        ("2026-01-01T00:00:00Z", "2026-01-01T00:00:30.5Z"),
        ("2026-01-01T02:00:00.000000+02:00", "2025-12-31T19:00:30.500000-0500"),
        (EPOCH, EPOCH + 30.5),
    ],
)
def test_every_way_that_pmacct_writes_a_time(tmp_path, start, end):
    config = example(tmp_path, lambda text: f'timezone = "Europe/Paris"\n{text}')
    assert read(config, pmacct(timestamp_start=start, timestamp_end=end)).samples == [flow(end=30.5)]


@pytest.mark.parametrize("unset", [None, "0.000000", "0000-00-00 00:00:00.000000", "1970-01-01 01:00:00.000000"])
def test_pmacct_times_that_are_unset(config, unset):
    none = {"timestamp_start": unset, "timestamp_end": unset}
    reading = read(
        config,
        pmacct(timestamp_end=unset),
        pmacct(**none, stamp_inserted=str(EPOCH + 60), stamp_updated=str(EPOCH + 125)),
        pmacct(**none, timestamp_min=str(EPOCH + 1), timestamp_max=str(EPOCH + 9)),
        pmacct(**none),
    )
    assert (reading.samples, reasons(reading)) == (
        [flow(0, 0), flow(60, 60, caveats="binned"), flow(1, 9)],
        ["no_time"],
    )


def test_local_time_is_not_guessed(config):
    (fault,) = read(config, pmacct(timestamp_end="2026-01-01 00:00:30")).faults
    assert fault.reason == "bad_time"
    assert "timezone" in fault.detail


def test_markers_are_not_errors_and_a_network_stands_in_for_a_host(config):
    lines = '{"event_type": "purge_init", "writer_id": "k/1"}', pmacct(ip_dst=None, net_dst="203.0.113.0"), ""
    reading = read(config, *lines)
    assert (reading.samples, reading.lines, notes(reading)) == (
        [flow(end=30.5, dst_addr=None)],
        [1],
        {("marker", ""): 1},
    )


def test_what_cannot_be_placed_is_rejected_and_spares_its_neighbours(tmp_path):
    config = example(tmp_path, prefixes="prefix,node\n203.0.113.0/24,MIL\n")
    lines = [goflow2(sampler_address="192.0.2.77"), "{broken", goflow2(to="FRA"), goflow2(bytes=-1), goflow2()]
    out = Replayed(config, [*lines, goflow2(dst_addr=""), goflow2(bytes=None)])
    assert [(reject["line"], reject["reason"]) for reject in out.rejects] == [
        (1, "unknown_device"),
        (2, "bad_json"),
        (3, "unknown_exit"),
        (4, "bad_value"),
        (6, "missing_field"),
        (7, "missing_field"),
    ]
    assert out.observed("flow_loads", "AMS>MIL") == [20_000]
