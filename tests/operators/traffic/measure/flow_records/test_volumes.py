import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.traffic.measure.flow_records import volumes
from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.traffic import add, drain, gathered, site


def octets(slots):
    return [round(slot.flow_bps[0] * 60 / 8) for slot in slots]


def test_a_long_flow_is_spread_over_its_duration_and_scaled_by_its_sampling():
    assert octets(gathered("flow", {"start": 30, "time": 180, "bytes": 15, "sampling": 100})) == [300, 600, 600]


@pytest.mark.parametrize("start", [np.nan, 60])
def test_an_instant_belongs_to_the_slot_that_begins_with_it(start):
    [slot] = gathered("flow", {"start": start, "time": 60, "bytes": 15})
    assert (slot.time, slot.flow_bps[0]) == (60, 2)


def test_a_silent_exporter_is_missing_but_an_absent_flow_of_a_live_one_is_zero():
    network = site("AB BC")
    [slot] = gathered("flow", {"time": 0, "bytes": 15}, settings=network)
    known = {flow: bps for flow, bps in zip(network.flows, slot.flow_bps, strict=True) if not np.isnan(bps)}
    assert (known, slot.heard) == ({"A>B": 2, "A>C": 0}, [("A",)])


def test_traffic_that_stays_at_its_router_only_shows_that_the_exporter_lives():
    assert octets(gathered("flow", {"target": "A", "time": 0, "bytes": 15})) == [0]


def test_the_part_of_a_flow_in_open_slots_counts():
    gatherer = TrafficGatherer(site("AB"))
    rows = [{"start": 0, "time": end, "bytes": end} for end in (60, 120, 150)]
    assert add(gatherer, "flow", *rows, first_open=1) == ["late", "partly_late", "partly_late"]
    assert octets(drain(gatherer)) == [120, 30]


def test_open_slots_are_bounded_and_the_oldest_is_not_starved(monkeypatch):
    monkeypatch.setattr(volumes, "MAX_OPEN_SLOTS", 8)
    gatherer = TrafficGatherer(site("AB"))
    rows = [{"time": 6_000 * t, "bytes": 1} for t in range(1, 31)]
    assert add(gatherer, "flow", *rows) == [None] * 8 + ["too_many_open"] * 22
    assert add(gatherer, "flow", {"start": 0, "time": 120, "bytes": 120}) == [None]
    assert octets([gatherer.take(0), gatherer.take(1)]) == [60, 60]


def test_a_backlog_survives_the_shrinking_of_its_store():
    rows = [{"time": 60 * t, "bytes": t} for t in range(300)]
    assert octets(gathered("flow", *rows)) == list(range(300))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.floats(0, 600), st.floats(0, 600), st.integers(0, 10**12)), min_size=1, max_size=8))
def test_no_byte_is_lost_or_made(records):
    rows = [{"start": 1.7e9 + start, "time": 1.7e9 + start + length, "bytes": size} for start, length, size in records]
    parts = octets(slot for slot in gathered("flow", *rows) if not slot.empty)
    assert sum(parts) == sum(size for _, _, size in records)
    assert min(parts) >= 0
