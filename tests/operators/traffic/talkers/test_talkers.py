"""Who is named behind a change, from flow samples through the gatherer."""

import numpy as np
import pytest

from operators.addresses import address_column
from operators.base import Finding
from operators.batch import Batch, Names
from operators.state import Renaming
from operators.traffic.measure.flow_records import evidence
from operators.traffic.measure.gatherer import TrafficGatherer
from operators.traffic.talkers.explain import Talkers
from operators.traffic.talkers.sample import PER_FLOW, SAMPLED, sample_size
from operators.traffic.talkers.shares import Change
from tests.support.traffic import LONG_AGO, copied, site

NETWORK = site("AB BC")
USUAL_SLOTS = 8


def spread(rng, count, first, bits):
    """Random addresses that differ from `first` in so many low bits."""
    column = address_column([first]).repeat(count, axis=0)
    column[:, 1] |= rng.integers(2 ** min(bits, 64), size=count, dtype=np.uint64)
    column[:, 0] |= rng.integers(2 ** max(bits - 64, 0), size=count, dtype=np.uint64)
    return column


def records(rng, slot, count, size=1000, source="A", src=("172.16.0.0", 20), dst=("10.0.0.0", 22), **fields):
    """Web traffic to C, unless `fields` say otherwise."""
    numbers = {"time": 60 * (slot + rng.random(count)), "start": np.full(count, np.nan), "sampling": np.ones(count)}
    numbers |= {"bytes": np.rint(size * rng.lognormal(-0.125, 0.5, count))}
    numbers |= {"src_addr": spread(rng, count, *src), "dst_addr": spread(rng, count, *dst)}
    fields = {"proto": 6, "src_port": 443, "dst_port": rng.integers(1024, 60_000, count), "src_as": 0, **fields}
    types = {"proto": np.uint8, "src_as": np.uint32}
    numbers |= {name: np.full(count, value, types.get(name, np.uint16)) for name, value in fields.items()}
    return Batch("flow", numbers, {"source": Names.same(source, count), "target": Names.same("C", count)})


def backup(rng, slot, size=200_000):
    """As large as the web traffic, and always there."""
    return records(rng, slot, 10, size, src=("192.168.0.5", 0), dst=("10.200.0.9", 0), src_port=873, dst_port=40_000)


def usual(rng, slot):
    return [records(rng, slot, 2_000), backup(rng, slot), records(rng, slot, 2_000, source="B")]


def gather(batches, slot, settings=NETWORK):
    gatherer = TrafficGatherer(settings)
    for batch in batches:
        assert not list(gatherer.add(batch, np.full(len(batch), LONG_AGO)))
    return gatherer.take(slot)


def finding(*flows):
    return Finding(
        kind="traffic_anomaly", subject=flows[0] if len(flows) == 1 else "C", summary="More", details={"flows": flows}
    )


def explained(change, flows=("A>C",), seed=0, slots=1, settings=NETWORK):
    """The finding for the last of some slots whose batches are `change(rng, slot)`."""
    rng, talkers, rates = np.random.default_rng(seed), Talkers(settings), []
    for number in range(USUAL_SLOTS + slots):
        unusual = number >= USUAL_SLOTS
        slot = gather((change if unusual else usual)(rng, number), number, settings)
        rates += [] if unusual else [slot.flow_bps]
        found = talkers.annotate(slot.talkers, slot.flow_bps, np.mean(rates, axis=0), [finding(*flows)] * unusual)
    return found[0]


def plus(*surges):
    return lambda rng, slot: [*usual(rng, slot), *(records(rng, slot, 2_000, **one) for one in surges)]


def named(found):
    return {(talker["field"], talker["value"]) for talker in found.details["talkers"]}


FLOOD = {"src": ("0.0.0.0", 32), "dst": ("203.0.113.7", 0), "proto": 17, "src_port": 123}


@pytest.mark.parametrize("seed", range(3))
def test_a_flood_is_named_and_the_largest_talker_is_not(seed):
    found = explained(plus(FLOOD), seed=seed)
    assert found.summary == "More; mostly UDP from port 123 to 203.0.113.7"
    assert all(0.75 <= talker["share"] <= 1 for talker in found.details["talkers"])


def test_a_long_surge_does_not_become_usual():
    assert explained(plus(FLOOD), slots=25).summary == "More; mostly UDP from port 123 to 203.0.113.7"


@pytest.mark.parametrize(
    ("first", "bits", "prefix"),
    [
        ("203.0.113.0", 8, "203.0.113.0/24"),
        ("198.18.4.0", 10, "198.18.4.0/22"),
        ("2001:db8:7::", 80, "2001:db8:7::/48"),
    ],
)
def test_a_surge_that_is_spread_over_a_prefix(first, bits, prefix):
    assert explained(plus(FLOOD | {"dst": (first, bits)})).summary == f"More; mostly UDP from port 123 to {prefix}"


def test_two_victims_are_named_rather_than_the_prefix_around_them():
    found = explained(plus(FLOOD, FLOOD | {"dst": ("203.0.113.200", 0)}))
    assert {value for field, value in named(found) if field == "dst_addr"} == {"203.0.113.7", "203.0.113.200"}


def test_one_sender_in_its_network():
    found = explained(plus({"src": ("198.51.100.1", 0), "src_as": 64_500}))
    assert found.summary.startswith("More; mostly TCP from 198.51.100.1 in AS64500 port 443")


@pytest.mark.many
@pytest.mark.parametrize("seed", range(5))
def test_more_of_the_same_names_nobody(seed):
    def alike(rng, slot):
        more = records(rng, slot, 2_000), *(backup(rng, slot, 2_000) for _ in range(100))
        return [*usual(rng, slot), *more]

    found = explained(alike, seed=seed)
    assert (found.summary, found.details["talkers"]) == ("More", [])


@pytest.mark.parametrize("size", [0, 400_000, 600_000])
def test_the_largest_talker_is_named_when_it_is_what_stopped_or_grew(size):
    found = explained(lambda rng, slot: [records(rng, slot, 2_000), backup(rng, slot, size)])
    assert named(found) >= {("src_addr", "192.168.0.5"), ("dst_addr", "10.200.0.9"), ("src_port", 873)}


def test_a_large_talker_that_only_leads_a_general_rise_is_not_named():
    assert named(explained(lambda rng, slot: [records(rng, slot, 2_600), backup(rng, slot, 400_000)])) == set()


@pytest.mark.parametrize(("known", "expected"), [(4, []), (200, ["UDP"])])
def test_a_common_protocol_is_named_only_if_enough_usual_records_show_its_share(known, expected):
    sample = np.zeros(500 + known, SAMPLED)
    sample["proto"] = [17] * 450 + [6] * 50 + [6, 17] * (known // 2)
    now = np.arange(len(sample)) < 500
    change = Change(sample, now * 10 / 500, ~now / known, np.zeros(len(sample), bool))
    assert [talker.value for talker in change.talkers()] == expected


def test_a_great_flood_on_a_prefix_is_named_in_a_flow_with_few_usual_records():
    rng, sample = np.random.default_rng(0), np.zeros(504, SAMPLED)
    sample["dst_addr"] = np.vstack([spread(rng, 500, "203.0.113.0", 8), spread(rng, 4, "10.0.0.0", 22)])
    now = np.arange(len(sample)) < 500
    change = Change(sample, now * 50 / 500, ~now / 4, np.zeros(len(sample), bool))
    assert [talker.value for talker in change.talkers()] == ["203.0.113.0/24"]


def test_a_flood_that_enters_at_several_routers():
    assert ("dst_addr", "203.0.113.7") in named(explained(plus(FLOOD, FLOOD | {"source": "B"}), ("A>C", "B>C")))


def test_another_flows_surge_is_not_blamed():
    assert named(explained(plus(FLOOD | {"source": "B"}, {"dst": ("10.9.9.9", 0)}))) >= {("dst_addr", "10.9.9.9")}


def test_turned_off_no_address_is_kept_or_named():
    private = site("AB BC", talkers=False)
    assert explained(plus(FLOOD), settings=private) == finding("A>C")
    gatherer = TrafficGatherer(private)
    gatherer.add(batch := records(np.random.default_rng(0), 0, 10), np.full(len(batch), LONG_AGO))
    assert not [key for key in gatherer.save() if "addr" in key]


def test_the_sample_is_the_same_in_any_order_and_batches_and_across_a_restart():
    settings, rng = site("AB BC CD DE EF FG GH HI IJ JK"), np.random.default_rng(1)
    sizes = zip("ABDEFGHIJK", [9_000, 3_000, *[1_000] * 7, 20], strict=True)
    everything = Batch.join([records(rng, 0, count, source=source) for source, count in sizes])
    everything = Batch.join(
        [everything, everything.select(slice(50)), records(rng, 0, 99).without("src_addr", "proto")]
    )
    everything.numbers["start"][::3] = everything["time"][::3] - 30
    expected = gather([everything], 0, settings).talkers
    assert sample_size(settings) - 10 < len(expected) <= sample_size(settings)
    assert np.bincount(expected["flow"]).max() == PER_FLOW

    gatherer = TrafficGatherer(settings)
    for number, rows in enumerate(np.array_split(rng.permutation(len(everything)), 40)):
        gatherer.add(everything.select(rows), np.full(len(rows), LONG_AGO))
        if number % 9 == 0:
            state, gatherer = copied(gatherer.save()), TrafficGatherer(settings)
            gatherer.load(state)
    assert gatherer.take(0).talkers.tobytes() == expected.tobytes()


def test_the_sample_estimates_each_flows_bytes():
    slot = gather(usual(np.random.default_rng(2), 0), 0)
    estimated = np.bincount(slot.talkers["flow"], slot.talkers["bytes"], len(NETWORK.flows)) * 8 / 60
    assert estimated == pytest.approx(np.nan_to_num(slot.flow_bps), rel=0.1)


def test_slots_far_ahead_give_up_their_talkers_but_not_their_bytes(monkeypatch):
    monkeypatch.setattr(evidence, "MAX_OPEN_TALKERS", 250)
    gatherer, rng = TrafficGatherer(NETWORK), np.random.default_rng(0)
    for number in (3, 2, 1, 0):
        gatherer.add(records(rng, number, 100), np.full(100, LONG_AGO))
    slots = [gatherer.take(number) for number in range(4)]
    assert [slot.talkers is not None for slot in slots] == [True, True, False, False]
    assert all(np.nansum(slot.flow_bps) > 0 for slot in slots)


def test_what_is_usual_survives_a_restart_with_another_network():
    talkers, slot = Talkers(NETWORK), gather(usual(np.random.default_rng(0), 0), 0)
    talkers.annotate(slot.talkers, slot.flow_bps, slot.flow_bps, [])
    wider = site("AB BC 0A")
    restarted = Talkers(wider)
    restarted.load(copied(talkers.save()), {"flows": Renaming(np.array(NETWORK.flows), wider.flows)})
    before, after = talkers.save(), restarted.save()
    assert [wider.flows[flow] for flow in after["flow"]] == [NETWORK.flows[flow] for flow in before["flow"]]
    assert np.array_equal(after["dst_addr"], before["dst_addr"])


def test_where_few_talkers_come_and_go_none_is_news():
    rng, talkers = np.random.default_rng(3), Talkers(NETWORK)
    for number in range(10):
        slot = gather([records(rng, number, 12)], number)
        talkers.annotate(slot.talkers, slot.flow_bps, slot.flow_bps, [])
    flow = np.array([NETWORK.flows.index("A>C")])
    assert talkers.explain(slot.talkers, flow, slot.flow_bps, 0.75 * slot.flow_bps) == []
