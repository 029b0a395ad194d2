"""A recording, an exporter or a collector may start and stop in the middle of a slot."""

import numpy as np
import pytest

from operators.traffic.hindsight import SOLVERS
from operators.traffic.measure.gatherer import TrafficGatherer
from operators.traffic.operator import TrafficOperator
from tests.support.traffic import add, alerts, copied, firing, gathered, notes, site

NETWORK = site("AB BC CD", slot=300)
CUT = 60 * 300
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def records(slots=70, length=30, bps=lambda flow, time: 1e8):
    noise = iter(np.random.default_rng(0).normal(1, 0.03, 12 * slots * 300 // length))
    return [
        {"source": flow[0], "target": flow[2], "start": start, "time": start + length, "bytes": size}
        for start in range(0, slots * 300, length)
        for flow in NETWORK.flows
        if (size := bps(flow, start) * next(noise) * length / 8)
    ]


def slots_from(rows):
    return gathered("flow", *rows, settings=NETWORK)


def without(since, until):
    return slots_from(row for row in records() if not since < row["time"] <= until)


@pytest.mark.parametrize(("since", "until", "partial"), [(90, 1e9, 1), (90, 1_100, 2), (60, 210, 1), (0, 90, 1)])
def test_a_stop_is_no_drop(since, until, partial):
    slots = without(CUT + since, CUT + until)
    assert (alerts(NETWORK, slots), notes(slots)) == ([], {"partial_slot": 4 * partial})


@pytest.mark.parametrize("method", ["two-way", "central"])
def test_a_stop_is_no_drop_in_hindsight(method):
    solved = SOLVERS.solve(NETWORK, without(CUT + 90, 1e9), method, lambda *_: None)
    assert solved.findings(60) == []
    assert solved.maps(60)["flow_loads"].values[:, 0] == pytest.approx(3e7, rel=0.1)


def test_only_the_exporter_that_stopped_goes_unjudged_and_its_rates_still_show():
    rows = records(61, bps=lambda flow, time: 1e8 * (time < CUT + 90 or flow[0] != "A"))
    operator = TrafficOperator(NETWORK)
    assert alerts(NETWORK, slots_from(rows), operator) == []
    maps = operator.maps()
    assert np.isnan(maps["flow_anomalies"].values[:, 1]).tolist() == [True] * 3 + [False] * 9
    assert maps["flow_loads"].values[:, 0] == pytest.approx([3e7] * 3 + [1e8] * 9, rel=0.1)


def test_a_partial_first_slot_teaches_nothing():
    operator, slots = TrafficOperator(NETWORK), without(0, 270)
    operator.update(slots[0])
    assert operator.maps()["flow_loads"].values[:, 0] == pytest.approx(1e7, rel=0.1)
    alerts(NETWORK, slots[1:3], operator)
    assert operator.maps()["flow_loads"].values[:, 1] == pytest.approx(1e8, rel=0.1)


def test_flows_that_were_never_reported_leave_the_slot_before_the_stop_partial():
    ends = np.arange(0, 3_010, 0.5).tolist()
    slots = slots_from({"start": end - 300, "time": end, "bytes": 1} for end in ends)
    assert [slot.time for slot in slots if slot.partial is not None] == [-300, 2_700, 3_000]


def test_a_flow_that_really_stops_alerts_in_that_slot():
    rows = records(bps=lambda flow, time: 1e8 * (time < CUT + 30 or flow != "A>C"))
    assert firing(NETWORK, slots_from(rows)) == [("A>C", 60)]


@pytest.mark.parametrize("times", [np.arange(200) * 300 + at for at in (0, 150, 299)] + [np.arange(200) ** 2 * 1.5])
def test_sparse_or_instant_records_are_never_partial(times):
    assert notes(slots_from({"time": time, "bytes": 1} for time in times.tolist())) == {}


def test_an_exporter_that_changes_its_ways_is_judged_again():
    rows = records(20) + [{"time": 300 * slot, "bytes": 1} for slot in range(20, 50)]
    assert [slot.partial is None for slot in slots_from(rows)[20::15]] == [False, True]


def test_a_restart_keeps_what_is_usual():
    before, after = TrafficGatherer(NETWORK), TrafficGatherer(NETWORK)
    add(before, "flow", *(row for row in records(2) if row["time"] < 400))
    before.take(0)
    after.load(copied(before.save()))
    assert after.take(1).notes == {"partial_slot": 4}
