"""The same traffic gives the same maps and alerts, whoever reports it."""

import json
from collections import Counter
from itertools import pairwise, permutations

import numpy as np
import pytest

from tests.support.collectors import CUSTOMERS, EDGE, EPOCH, INTERFACES, ROUTERS, Replayed, goflow2, snmp

MINUTES, SAMPLING = 150, 1000
CHAIN = list(ROUTERS)


def path(source, target):
    first, last = CHAIN.index(source), CHAIN.index(target)
    return CHAIN[first : last + 1] if first < last else CHAIN[last : first + 1][::-1]


@pytest.fixture(scope="module")
def traffic():
    """For each minute, the sampled bytes of each flow. One flow surges near the end."""
    random = np.random.default_rng(5)
    usual = {pair: random.uniform(2e5, 9e5) for pair in permutations(CHAIN, 2)}
    minutes = [{pair: int(size * random.normal(1, 0.02)) for pair, size in usual.items()} for _ in range(MINUTES)]
    for sizes in minutes[-10:-5]:
        sizes["AMS", "MIL"] += 2_000_000
    return minutes


@pytest.fixture(scope="module")
def counters(traffic):
    """Each link's octets at the start of each minute, and at the end."""
    totals = [Counter(dict.fromkeys(INTERFACES, 10**12))]
    for sizes in traffic:
        totals.append(totals[-1].copy())
        for pair, size in sizes.items():
            totals[-1].update(dict.fromkeys(pairwise(path(*pair)), size * SAMPLING))
    return totals


def native(kind, second, **fields):
    return json.dumps({"kind": kind, "site": "core", "time": EPOCH + second, **fields})


def assert_same(ours, theirs):
    assert (ours.rejects, theirs.rejects) == ([], [])
    assert theirs.maps == ours.maps
    assert theirs.alerts == ours.alerts
    assert ours.alerts[0]["subject"] == "AMS>MIL"


@pytest.mark.slow
def test_goflow2_records_from_every_hop(config, traffic):
    samples, records = [], []
    for minute, sizes in enumerate(traffic):
        start, end = 60 * minute, 60 * minute + 60
        for (source, target), size in sizes.items():
            flow = {"source": source, "target": target, "dst_addr": CUSTOMERS[target], "bytes": size * SAMPLING}
            samples.append(native("flow", end, start=EPOCH + start, **flow))
            records.append(goflow2(source, target, start, end, bytes=size, in_if=EDGE))
            for before, router in pairwise(path(source, target)):
                records.append(goflow2(router, target, start, end, bytes=size, in_if=INTERFACES[router, before][1]))
    assert_same(Replayed(config, samples), Replayed(config, records))


def test_telegraf_counters_from_both_ends(config, counters):
    samples, polls = [], []
    for minute, octets in enumerate(counters):
        for router, facing in INTERFACES:
            sent, received = octets[router, facing], octets[facing, router] + 999
            samples.append(native("counter", 60 * minute, link=f"{router}>{facing}", octets=sent))
            polls.append(snmp(60 * minute, router, facing, ifHCOutOctets=sent, ifHCInOctets=received))
    assert_same(Replayed(config, samples), Replayed(config, polls))


def test_counters_and_flow_records_agree_on_a_link(config, traffic, counters):
    polls = [snmp(60 * minute, ifHCOutOctets=octets["AMS", "FRA"]) for minute, octets in enumerate(counters[:6])]
    records = [
        goflow2("AMS", target, 60 * minute, 60 * minute + 60, bytes=sizes["AMS", target])
        for minute, sizes in enumerate(traffic[:5])
        for target in ("FRA", "MIL")
    ]
    flows = Replayed(config, records)
    carried = np.add(flows.observed("flow_loads", "AMS>FRA"), flows.observed("flow_loads", "AMS>MIL"))
    assert Replayed(config, polls).observed("link_loads", "AMS>FRA") == pytest.approx(carried, rel=1e-6)
