import numpy as np
import pytest

from operators.traffic.measure.gatherer import TrafficGatherer
from tests.support.traffic import add, copied, site


def states(*statuses, slots=6, bps=0.0, restart_at=None):
    """A letter for A>B in each slot: up, down, shut, `?` for unknown and `-` for no mask at all."""
    gatherer, letters = TrafficGatherer(site("AB")), ""
    add(gatherer, "load", *({"time": 60 * slot, "bps": bps} for slot in range(slots)))
    assert add(gatherer, "status", *statuses, first_open=0) == [None] * len(statuses)
    for index in range(slots):
        if index == restart_at:
            saved, gatherer = copied(gatherer.save()), TrafficGatherer(site("CA AB"))
            gatherer.load(saved)
        slot, at = gatherer.take(index), gatherer.settings.link_index["A>B"]
        if slot.down is None:
            letters += "-"
        else:
            assert slot.down[at] >= slot.shut[at]
            assert np.count_nonzero(slot.down) + np.count_nonzero(slot.up) <= 1
            letters += "s" if slot.shut[at] else "d" if slot.down[at] else "u" if slot.up[at] else "?"
    return letters


def said(time, up, **more):
    return {"time": time, "up": up, **more}


@pytest.mark.parametrize("restart_at", [None, 1, 3])
def test_a_status_holds_until_the_next_also_across_a_restart(restart_at):
    assert states(said(250, True), said(70, True), said(130, False), restart_at=restart_at) == "-udduu"


def test_a_poll_at_the_end_of_a_slot_tells_of_that_slot():
    assert states(said(60, True), said(120, False)) == "uddddd"


def test_a_status_from_long_ago_is_not_late():
    assert states(said(-1e6, False)) == "dddddd"


def test_either_end_takes_a_link_down():
    assert states(said(1, True), said(70, False, far_end=True), said(190, True, far_end=True)) == "udduuu"


def test_a_bundle_is_down_only_with_all_its_members():
    members = [said(1, True, interface="a|1"), said(1, True, interface="b|2")]
    assert states(*members, said(70, False, interface="a|1"), said(130, False, interface="b|7")) == "uudddd"


def test_the_two_flags_may_come_apart():
    shut, opened = said(70, np.nan, admin_up=False), said(190, np.nan, admin_up=True)
    assert states(said(1, True), shut, said(71, False), opened, said(250, True)) == "ussduu"


def test_a_member_that_was_shut_does_not_excuse_the_failure_of_the_other():
    spare = said(1, False, admin_up=False, interface="a")
    assert states(spare, said(1, True, interface="b"), said(70, False, interface="b")) == "uddddd"


def test_real_traffic_overrules_a_status_that_says_down():
    assert states(said(10, False), bps=1e6) == "dd????"
    assert states(*(said(10 + 60 * slot, False) for slot in range(6)), bps=1e6) == "dd????"
    assert states(said(10, False), bps=300) == "dddddd"
