"""Several interfaces for one end of a link, or for a router's edge."""

import numpy as np
import pytest

from operators.network import Link
from operators.traffic.settings import Edge
from tests.support.counters import counted, doubts, far, measure, rates, wandering
from tests.support.traffic import notes, site

ONE, TWO, THREE = (wandering(bps=bps, seed=seed) for seed, bps in enumerate((1e8, 2e8, 4e8)))


def listing(cell):
    return site(links=(Link(source="A", target="B", source_interface=cell),))


@pytest.mark.parametrize(
    ("cell", "polled"),
    [
        ("et1|et2", {"et1": ONE, "et2": TWO}),
        ("et1|et2|7|8", {"et1|7": ONE, "7": ONE, "8": TWO}),
        ("7|8", {"7": ONE, "8": TWO}),
        ("7|8", {"et1|7": ONE, "et2|8": TWO}),
        ("ae0|5|7|8", {"7": ONE, "8": TWO}),
        ("ae0|5|7|8", {"ae0|5": ONE + TWO, "et1|7": ONE, "et2|8": TWO}),
        ("uplink|5|7|8", {"5": ONE + TWO, "7": ONE, "8": TWO}),
        ("5|7|8", {"5": ONE + TWO, "7": ONE, "8": TWO}),
        ("Port-channel1|et1|et2", {"port-channel1": ONE + TWO, "et1": ONE, "et2": TWO}),
        ("ae0|ae0.0|et1|et2", {"ae0": ONE + TWO, "ae0.0": ONE + TWO, "et1": ONE}),
        ("et1|et1.0", {"et1": ONE + TWO, "et1.0": 0.98 * (ONE + TWO)}),
        ("7|9", {"et1|7": ONE + TWO, "et1.0|9": 0.98 * (ONE + TWO)}),
        ("gi1|gigabit1", {"gi1|7": ONE + TWO, "gigabit1|7": ONE + TWO}),
        ("gi1|gigabit1", {"gi1|7": ONE + TWO}),
        ("gi1|7", {"": ONE + TWO, "gi1|900": THREE}),
        ("gi1", {"gi1|7": 0 * ONE, "gi1|900": ONE + TWO}),
    ],
)
def test_the_traffic_counts_once(cell, polled):
    slots = measure(*(counted(bps, interface=name) for name, bps in polled.items()), settings=listing(cell))
    assert (rates(slots), doubts(slots)) == (pytest.approx(ONE + TWO, rel=1e-6), set())


def test_a_member_that_fails_or_restarts_is_no_change_of_the_bundle():
    moved = np.arange(30) >= 12
    first, second = counted(ONE * ~moved, interface="et1"), counted(TWO + ONE * moved, interface="et2")
    second[20:] = [row | {"octets": row["octets"] - second[20]["octets"] + 5} for row in second[20:]]
    expected = np.where(np.arange(30) == 19, np.nan, ONE + TWO)
    assert rates(measure(first, second, settings=listing("et1|et2"))) == pytest.approx(expected, nan_ok=True)


def test_a_member_that_is_no_longer_polled_is_no_drop():
    slots = measure(counted(ONE, interface="et1")[:11], counted(TWO, interface="et2"), settings=listing("et1|et2"))
    assert np.isnan(rates(slots)[10:]).all()
    assert doubts(slots) == {("member_missing", "A>B")}


def test_a_member_that_is_never_polled_is_doubted():
    slots = measure(counted(ONE, interface="et1"), counted(TWO, interface="et2"), settings=listing("et1|et2|et3"))
    assert "(et3)" in slots[5].doubts[0].problem


def test_namesakes_are_told_apart_by_the_far_end_or_else_doubted():
    both = counted(ONE, interface="gi1|7"), counted(TWO, interface="gi1|900")
    slots = measure(*both, far(TWO), settings=listing("gi1"))
    assert (rates(slots), doubts(slots), notes(slots)) == (pytest.approx(TWO), set(), {"namesake": 30})
    assert doubts(measure(*both, settings=listing("gi1"))) == {("same_name", "A>B")}


def test_namesakes_without_an_index_are_doubted_but_two_pollers_are_not():
    assert doubts(measure(counted(ONE), counted(TWO, base=5))) == {("same_name", "A>B")}
    assert doubts(measure(counted(ONE), [row | {"octets": row["octets"] + 10**7} for row in counted(ONE)])) == set()


@pytest.mark.parametrize(("cell", "old"), [("gi1|7", ""), ("gi1", "gi1|7"), ("gi1", "")])
def test_an_interface_whose_index_changes_goes_on(cell, old):
    slots = measure(counted(ONE, interface=old)[:12], counted(ONE, interface="gi1|8")[12:], settings=listing(cell))
    assert (rates(slots), doubts(slots)) == (pytest.approx(ONE), set())


def test_the_interfaces_of_an_edge_are_summed():
    edges = tuple(Edge(node="A", interface=cell) for cell in ("ge1", "ae1|5|7|8", "ge3|30"))
    polled = {"ge1": ONE, "ae1|5": TWO, "et1|7": TWO / 2, "30": THREE}
    series = [counted(bps, link=">A", interface=name) for name, bps in polled.items()]
    settings = site(links=(), edges=edges)
    assert rates(measure(*series, settings=settings)) == pytest.approx(ONE + TWO + THREE)
    assert ("member_missing", ">A") in doubts(measure(*series[1:], settings=settings))


def test_a_link_that_its_polled_router_never_reports_is_doubted():
    links = (Link(source="A", target="B"), Link(source="A", target="C", source_interface="ge9"))
    assert doubts(measure(counted(ONE), settings=site(links=links))) == {("not_polled", "A")}
