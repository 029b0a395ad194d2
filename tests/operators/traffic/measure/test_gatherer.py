import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.traffic import add, copied, drain, gathered, site

LATENESS = 90
NETWORK = site("AB BC")


def recording(rng):
    """Irregular polls of both ends with reboots and outages, uptimes, loads and long flows."""
    for link, far_end, interval in (("A>B", False, 60), ("A>B", True, 45), ("B>C", False, 200), ("C>B", False, 20)):
        time, octets = rng.uniform(0, 60), 0
        while (time := time + interval * rng.choice([0.9, 1, 1.1, 2, 5], p=[0.3, 0.3, 0.2, 0.1, 0.1])) < 1_800:
            reboot = rng.random() < 0.1
            octets = (octets * (not reboot) + int(rng.integers(2**30))) % 2**32
            yield "counter", {"link": link, "far_end": far_end, "time": time, "octets": octets, "bits": 32}
            if link == "C>B" and 600 < time < 1_200:
                yield "counter", {"link": link, "far_end": False, "time": time + 1, "octets": int(time), "bits": 64}
            if link == "A>B" and not far_end:
                yield "uptime", {"time": time + rng.uniform(-20, 20), "uptime": 5 if reboot else time}
    for time in rng.uniform(100, 1_800, 60):
        yield "load", {"link": "B>A", "time": time, "bps": rng.random()}
        yield "flow", {"start": time - rng.uniform(0, 40), "time": time, "bytes": 1e9 * rng.random(), "sampling": 1.5}


def facts(slots):
    return [
        (
            slot.time,
            slot.heard,
            slot.notes,
            slot.link_bps.tobytes(),
            slot.flow_bps.tobytes(),
            str(slot.smeared),
            str(slot.stagger),
        )
        for slot in slots
    ]


@pytest.mark.slow
@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10_000))
def test_a_shuffled_stream_with_restarts_gives_what_all_samples_at_once_give(seed):
    rng = np.random.default_rng(seed)
    samples, at_once = list(recording(rng)), TrafficGatherer(NETWORK)
    for kind in ("counter", "uptime", "load", "flow"):
        add(at_once, kind, *(row for which, row in samples if which == kind))

    gatherer, slots, due = TrafficGatherer(NETWORK), [], -math.inf
    for kind, row in sorted(samples, key=lambda sample: sample[1]["time"] + rng.uniform(0, LATENESS - 40)):
        assert add(gatherer, kind, row, first_open=len(slots)) == [None]
        due = max(due, row["time"] - LATENESS)
        while max(60 * (len(slots) + 1), gatherer.needs(len(slots))) < due:
            slots.append(gatherer.take(len(slots)))
        if rng.random() < 0.05:
            gatherer, state = TrafficGatherer(NETWORK), copied(gatherer.save())
            assert gatherer.load(state) == []
    assert len(slots) > 5
    assert facts(slots) == facts(at_once.take(index) for index in range(len(slots)))


def test_loads_are_averaged():
    [slot] = gathered("load", {"time": 0, "bps": 10}, {"time": 30, "bps": 20})
    assert (slot.link_bps[0], slot.heard) == (15, [("A",), ("A", "A>B")])


def test_waiting_samples_follow_their_names_into_a_changed_network():
    before, after = TrafficGatherer(site("AB BC")), TrafficGatherer(site("CD BC"))
    add(before, "counter", *({"link": link, "time": t, "octets": t} for link in ("A>B", "B>C") for t in (0, 60)))
    add(before, "flow", {"source": "C", "time": 0, "bytes": 15})
    assert "any polls of links A>B, B>A" in after.load(copied(before.save()))
    [slot] = drain(after)
    assert slot.link_bps[after.settings.link_index["B>C"]] == 8
    assert slot.flow_bps[after.settings.flows.index("C>B")] == 2
