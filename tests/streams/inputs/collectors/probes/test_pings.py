"""RIPE Atlas results and fping's lines."""

import json

import pytest

from tests.support.collectors import EPOCH, Replayed, example, notes, read, reasons

HOSTS = "node,address\nAMS,6001\nMIL,6003\nMIL,198.18.3.3\nFRA,192.0.2.102\nFRA,anchor.fra.example\n"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return example(tmp_path_factory.mktemp("example"), hosts=HOSTS)


def atlas(**fields):
    usual = {"prb_id": 6001, "dst_addr": "192.0.2.102", "timestamp": EPOCH, "type": "ping", "sent": 3, "rcvd": 3}
    return {key: value for key, value in (usual | {"avg": 9.0} | fields).items() if value is not None}


def probes(reading):
    return [(sample.source, sample.target, sample.rtt_ms) for sample in reading.samples]


@pytest.mark.parametrize(
    ("fields", "rtts"),
    [
        ({"result": [{"rtt": 8}, {"rtt": 9.5}, {"rtt": 9.5}]}, [8, 9.5, 9.5]),
        ({"rcvd": 1, "result": [{"x": "*"}, {"rtt": 700, "dup": 1}, {"rtt": 9}, {"x": "*"}]}, [9, None, None]),
        ({"rcvd": 0, "avg": -1, "result": [{"x": "*"}] * 3}, [None] * 3),
        ({"sent": "2", "rcvd": "1", "avg": "9.25", "dst_addr": None, "addr": "192.0.2.102"}, [9.25, None]),
        ({"dst_addr": "198.18.7.7", "dst_name": "Anchor.FRA.example.", "result": "odd"}, [9] * 3),
    ],
)
def test_an_atlas_result(config, fields, rtts):
    assert probes(read(config, json.dumps(atlas(**fields)))) == [("AMS", "FRA", rtt) for rtt in rtts]


def test_atlas_results_that_give_no_probe(config):
    results = atlas(type="dns"), atlas(sent=0, rcvd=0, avg=-1), atlas(prb_id=5), atlas(avg=1e9), atlas(timestamp=None)
    reading = read(config, *map(json.dumps, results))
    assert notes(reading) == {("other_metric", "dns"): 1, ("not_sent", "6001"): 1}
    assert (reading.samples, reasons(reading)) == ([], ["unknown_device", "bad_value", "missing_field"])


def test_a_result_without_its_numbers_is_not_a_loss(config):
    reading = read(config, json.dumps(atlas(avg=None)), json.dumps(atlas(sent=None)), json.dumps(atlas(rcvd=None)))
    assert (probes(reading), reasons(reading)) == ([("AMS", "FRA", 9)] * 3, ["missing_field"] * 2)


def test_an_unlisted_probe_is_known_by_its_public_address(config):
    assert probes(read(config, json.dumps(atlas(prb_id=5, **{"from": "198.18.3.3"}))))[0] == ("MIL", "FRA", 9)


def test_an_array_grouped_by_probe_is_not_late(config):
    results = [atlas(prb_id=probe, timestamp=EPOCH + 60 * minute) for probe in (6001, 6003) for minute in range(20)]
    out = Replayed(config, [json.dumps(results)])
    assert (out.rejects, len([one for one in out.maps if one["map"] == "latency"])) == ([], 20)


def test_bad_results_in_an_array_spare_the_rest_and_repeat_the_line_once(config):
    reading = read(config, json.dumps([atlas(), 5, *(atlas(prb_id=probe) for probe in range(100))]))
    assert (len(reading.samples), reasons(reading), len(reading.gaps)) == (3, ["bad_json", "unknown_device"], 100)


def test_an_array_with_a_result_on_each_line(config):
    one = json.dumps(atlas())
    for lines in (["[", f"{one},", one, "]"], [f"[{one},", f"{one}]"]):
        reading = read(config, *lines)
        assert (len(reading.samples), reading.faults) == (6, [])


def test_fping_replies_time_outs_and_everything_else_that_it_prints(config):
    reading = read(
        config,
        f"[{EPOCH}.10000] 192.0.2.102 : [0], 64 bytes, 8.25 ms (8.25 avg, 0% loss)",
        f"[{EPOCH}.60000] mil         : [0], timed out (NaN avg, 100% loss)",
        f"[{EPOCH}.70000] gw.example (198.18.3.3) : [1], 64 bytes, 112 ms (112 avg, 50% loss) [<- 198.18.3.4]",
        "[2026-01-01T00:00:01+0000] 192.0.2.102 : [1], 64 bytes, 0.031 ms (4.14 avg, 0% loss) (TTL 60)",
        "192.0.2.102 : duplicate for [1], 64 bytes, 9.01 ms",
        "ICMP Host Unreachable from 198.18.0.1 for ICMP Echo sent to mil",
        "",
        "[00:00:02]",
        "192.0.2.102 : xmt/rcv/%loss = 2/2/0%, min/avg/max = 0.031/4.14/8.25",
        "mil         : - 112",
        "       2 targets",
        " 0.031 ms (min round trip time)",
        "        1.002 sec (elapsed real time)",
        source="6001",
    )
    assert probes(reading) == [("AMS", "FRA", 8.25), ("AMS", "MIL", None), ("AMS", "MIL", 112), ("AMS", "FRA", 0.031)]
    assert (reading.faults, notes(reading)) == ([], {("commentary", ""): 8})


def test_fping_lines_that_are_rejected(config):
    reading = read(
        config,
        "nowhere.example: Name or service not known",
        "192.0.2.102 : [0], 64 bytes, 8.25 ms (8.25 avg, 0% loss)",
        f"[{EPOCH}.1] 2001:db8::7 : [0], timed out (NaN avg, 100% loss)",
        source="AMS",
    )
    assert reasons(reading) == ["bad_line", "no_time", "unknown_device"]
    assert "-D" in reading.faults[1].detail
    assert "2001:db8::7" in reading.faults[2].detail
