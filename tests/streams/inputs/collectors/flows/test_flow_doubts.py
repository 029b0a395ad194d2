"""What exporters get wrong, from their records to the rates and the doubts of a replay."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.inputs.collectors.flows.goflow2 import Goflow2
from tests.support.collectors import EPOCH, INTERFACES, Replayed, example, goflow2, notes, pmacct, read
from tests.support.traffic import copied

CHAIN = ("AMS", "FRA", "MIL")
MBPS = {("AMS", "FRA"): 90, ("AMS", "MIL"): 60, ("FRA", "AMS"): 35, ("FRA", "MIL"): 20, ("MIL", "AMS"): 120}
UNRATED = "node,address\nAMS,192.0.2.1\nFRA,192.0.2.2\nMIL,192.0.2.3\n"


def hops(source, target):
    first, last = CHAIN.index(source), CHAIN.index(target)
    return list(pairwise(CHAIN[first : last + 1] if first < last else CHAIN[last : first + 1][::-1]))


def network(change=lambda router, fields: [fields], minutes=8, loads=False, seed=0):
    """Every router's records, each changed into any number of others, and perhaps the links' true loads."""
    rng, lines = np.random.default_rng(seed), []
    for minute in range(minutes):
        carried = Counter()
        for (source, target), mbps in MBPS.items():
            size = int(7_500 * mbps * rng.lognormal(0, 0.1))
            carried.update(dict.fromkeys(hops(source, target), size * 8_000 / 60))
            for router, index in [(source, 7), *((b, INTERFACES[b, a][1]) for a, b in hops(source, target))]:
                fields = {"to": target, "start": 60 * minute, "end": 60 * minute + 60, "bytes": size, "in_if": index}
                lines += [goflow2(router, **one) for one in change(router, fields)]
        if loads:
            sample = {"kind": "load", "site": "core", "time": EPOCH + 60 * minute + 30}
            lines += [json.dumps(sample | {"link": ">".join(link), "bps": 1.04 * bps}) for link, bps in carried.items()]
    return lines


def at(router, *changes):
    """Each record of one router becomes one for each of these changes, which may be functions of the record."""
    return lambda own, fields: (
        [fields | (one(fields) if callable(one) else one) for one in changes] if own == router else [fields]
    )


def doubts(out):
    firing = [alert for alert in out.alerts if alert["kind"] == "doubt" and alert["status"] == "firing"]
    return {(alert["details"]["code"], alert["subject"]): alert["summary"] for alert in firing}


def mbps(out, flow="AMS>MIL"):
    known = [bps for bps in out.observed("flow_loads", flow) if bps is not None]
    return np.median(known) / 1e6 if known else None


def with_loads(config, lines):
    """A replay of flow records and of load samples, which are two formats and so two files."""
    return Replayed(config, [one for one in lines if '"kind"' not in one], [one for one in lines if '"kind"' in one])


@pytest.mark.parametrize("seed", range(3))
def test_clean_records_raise_no_doubt_even_beside_counters(config, seed):
    out = with_loads(config, network(loads=True, minutes=15, seed=seed))
    assert (doubts(out), out.rejects, mbps(out)) == ({}, [], pytest.approx(60, rel=0.1))


def test_routers_that_export_from_their_edges_only_raise_no_doubt(config):
    assert doubts(Replayed(config, network(lambda _, fields: [fields] * (fields["in_if"] == 7)))) == {}


@pytest.mark.parametrize(("rate", "routers"), [(0xE8030000, None), (0xE803, None), (0xE8030000, UNRATED)])
def test_a_rate_with_its_bytes_swapped_is_mended(tmp_path, rate, routers):
    config = example(tmp_path, **({"routers": routers} if routers else {}))
    out = Replayed(config, network(at("AMS", {"sampling_rate": rate})))
    assert (doubts(out), mbps(out), out.notes["swapped_sampling"]) == ({}, pytest.approx(60, rel=0.1), 16)


@pytest.mark.parametrize(("rate", "routers"), [(1, None), (512, None), (0x00040000, UNRATED)])
def test_a_rate_that_nothing_settles_is_doubted(tmp_path, rate, routers):
    config = example(tmp_path, **({"routers": routers} if routers else {}))
    ((key, summary),) = doubts(Replayed(config, network(at("AMS", {"sampling_rate": rate}), minutes=2))).items()
    assert (key, f"a sampling rate of {rate}," in summary) == (("sampling_rate", "AMS"), True)


def test_bytes_that_were_scaled_and_an_override_raise_no_doubt(config, tmp_path):
    scaled = at("AMS", lambda fields: {"sampling_rate": 1, "bytes": 1000 * fields["bytes"]})
    overridden = example(tmp_path, routers="node,address,sampling,sampling_override\nAMS,192.0.2.1,10,1000\n")
    assert doubts(Replayed(config, network(scaled, minutes=2))) == {}
    assert doubts(Replayed(overridden, [goflow2(sampling_rate=1)])) == {}


@pytest.mark.parametrize(("change", "code"), [({"bytes": 0}, "no_bytes"), ({"in_if": 2**30 - 1}, "no_input_interface")])
def test_an_exporter_that_measures_nothing_is_unknown_and_one_that_also_does_is_not(config, change, code):
    out = Replayed(config, network(at("AMS", change)))
    assert (set(doubts(out)), mbps(out)) == ({(code, "AMS")}, None)
    out = Replayed(config, network(at("AMS", change, {})))
    assert (doubts(out), mbps(out)) == ({}, pytest.approx(60, rel=0.1))


@pytest.mark.parametrize("directions", [(0, 1), (1,)])
def test_a_flow_counts_once_whichever_directions_are_sampled(config, directions):
    out = Replayed(config, network(at("AMS", *({"flow_direction": one} for one in directions))))
    assert (doubts(out), mbps(out)) == ({}, pytest.approx(60, rel=0.1))
    assert out.notes["both_directions"] == 16 * (len(directions) - 1)


@pytest.mark.parametrize("words", [("i", "e"), ("ingress", "egress")])
def test_pmacct_s_directions(config, words):
    out = Replayed(config, [pmacct(sampling_direction=word) for word in words])
    assert out.observed("flow_loads", "AMS>MIL") == [20_000]


def test_records_that_come_twice_with_no_direction_are_doubted(config):
    assert set(doubts(Replayed(config, network(at("AMS", {}, {}), minutes=2)))) == {("records_twice", "AMS")}


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (goflow2(out_if=2**30 + 258), "dropped"),
        (pmacct(iface_out=2**30), "dropped"),
        (pmacct(fwd_status="131"), "dropped"),
        (goflow2(out_if=2**30 - 1), "not_routed"),
        (pmacct(fwd_status="64"), None),
        (goflow2(out_if=1_342_177_281), None),
    ],
)
def test_the_codes_for_traffic_that_goes_nowhere(config, line, code):
    assert notes(read(config, line)) == ({(code, "AMS"): 1} if code else {})


@pytest.mark.parametrize("seconds", [150, 360, 800])
def test_a_slow_clock_loses_nothing(config, seconds):
    def slow(fields):
        received = (EPOCH + fields["end"]) * 10**9
        return {"start": fields["start"] - seconds, "end": fields["end"] - seconds, "time_received_ns": received}

    out = Replayed(config, network(at("AMS", slow)))
    assert (out.rejects, out.maps) == ([], Replayed(config, network()).maps)


@pytest.mark.parametrize(("minutes", "doubted"), [(5, True), (1, False)])
def test_bins_longer_than_the_slot(config, minutes, doubted):
    bins = [str(EPOCH + 60 * minutes * number) for number in (0, 1, 2, 3, 5, 6)]
    found = doubts(
        Replayed(config, [pmacct(timestamp_start=None, timestamp_end=None, stamp_inserted=one) for one in bins])
    )
    assert ["cover 300 s each" in summary for summary in found.values()] == [True] * doubted


@pytest.mark.parametrize("since", [0, 3])
def test_a_backbone_interface_under_another_index_is_named(config, since):
    unit = at("FRA", lambda fields: {"in_if": 777} if fields["in_if"] == 520 and fields["start"] >= 60 * since else {})
    ((key, summary),) = doubts(Replayed(config, network(unit, minutes=10))).items()
    assert (key, "ifIndex 777" in summary) == (("unlisted_interface", "AMS>FRA"), True)


def test_an_edge_that_merely_carries_as_much_as_a_link_is_not_doubted(config):
    rng = np.random.default_rng(5)
    alike = at(
        "FRA", lambda fields: {"bytes": int(7_500 * 30 * rng.lognormal(0, 0.05))} if fields["in_if"] == 7 else {}
    )
    assert doubts(Replayed(config, network(alike, minutes=60))) == {}


@pytest.mark.parametrize(("router", "doubted"), [("MIL", True), ("AMS", False)])
def test_an_unknown_next_hop_that_falls_to_another_routers_default_prefix(config, router, doubted):
    lines = [goflow2(router, to="FRA"), goflow2(router, to="AMS", bgp_next_hop="198.18.7.7")]
    found = doubts(Replayed(config, lines))
    assert [(*key, "198.18.7.7" in text) for key, text in found.items()] == [
        ("unknown_next_hop", "MIL", True)
    ] * doubted


@pytest.mark.parametrize(
    ("router", "factor", "words"),
    [("AMS", 2, "1.9 times"), ("MIL", 0.5, "48% of"), ("AMS", 0.001, "1/1000 of"), ("MIL", 1000, "over 10 times")],
)
def test_the_exporter_that_does_not_add_up_to_the_counters(config, router, factor, words):
    wrong = at(router, lambda fields: {"bytes": round(factor * fields["bytes"])})
    ((key, summary),) = doubts(with_loads(config, network(wrong, loads=True))).items()
    assert (key, words in summary) == (("flows_against_counters", router), True), summary


def test_exporters_that_are_all_wrong_alike_are_one_doubt(config):
    out = with_loads(config, network(lambda _, fields: [fields | {"bytes": 3 * fields["bytes"]}], loads=True))
    assert set(doubts(out)) == {("flows_against_counters", "network")}


def test_a_router_that_does_not_export_is_not_held_against_the_others(config):
    assert doubts(with_loads(config, network(at("AMS"), loads=True))) == {}


def test_doubts_and_maps_depend_on_neither_batches_nor_restarts(config):
    def odd(router, fields):
        changes = {"AMS": [{}, {"flow_direction": 1}], "MIL": [{"sampling_rate": 7}] * 2}
        unit = {"in_if": 777} if fields["in_if"] == 520 else {}
        return [fields | one for one in changes.get(router, [unit])] + [fields | {"bytes": 0}]

    def outputs(size):
        site, format, records = Site(config.sites["core"], Tally()), Goflow2([config.sites["core"]], None), []
        for first in range(0, len(lines), size):
            block = Lines.numbered(Partition("test"), "\n".join(lines[first : first + size]).encode(), first + 1)
            for site_batch in route(config, block, format).site_batches:
                records += [*site.accept(site_batch), *site.advance()]
            state, site = copied(site.save()), Site(config.sites["core"], Tally())
            site.load(state)
        return [record.data for record in (*records, *site.finish())]

    lines = network(odd)
    assert outputs(17) == (whole := outputs(len(lines)))
    assert sum(b'"kind":"doubt"' in record for record in whole) >= 2
