import numpy as np
import pytest

from operators.network import Link
from operators.traffic.settings import Edge, Route
from tests.support.traffic import batch, site


def reasons(settings, kind, row):
    return [refusal.reason for refusal in settings.screen(batch(kind, row)) if refusal.rows[0] and refusal.detail(0)]


def test_flows_are_the_pairs_that_a_path_joins():
    settings = site(links=(Link(source="A", target="B"), Link(source="B", target="C")))
    assert settings.flows == ["A>B", "A>C", "B>C"]
    assert settings.routing_matrix.toarray().tolist() == [[1, 1, 0], [0, 1, 1]]
    assert reasons(settings, "flow", {"source": "C", "time": 0, "bytes": 1}) == ["unknown_flow"]


def test_a_routing_table_replaces_shortest_paths():
    settings = site("AB", routing=(Route(flow="voice", link="B>A", share=0.5), Route(flow="A>B", link="A>B")))
    assert settings.flows == ["A>B", "voice"]
    assert settings.routing_matrix.toarray().tolist() == [[1, 0], [0, 0.5]]
    assert settings.flow_ends.tolist() == [[0, 1], [-1, -1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"links": ()}, "at least one link"),
        ({"edges": (Edge(node="A"),) * 2}, "edges: .A. is listed 2 times"),
        ({"links": (Link(source="A", target="A"),)}, "from 'A' to itself"),
        ({"links": (Link(source="A", target="B", name="x"),) * 2}, "2 links are named 'x'"),
        ({"links": (Link(source="A", target="B"),) * 2_001}, "2,001 links"),
        ({"links": tuple(Link(source="hub", target=str(i)) for i in range(600))}, "601 routers make more than"),
        ({"routing": (Route(flow="f", link="A>Z"),)}, "'A>Z', which is not in links"),
        ({"routing": (Route(flow="f", link="A>B"),) * 2}, "listed 2 times"),
    ],
)
def test_a_wrong_network_is_refused_in_words(changes, message):
    with pytest.raises(ValueError, match=message):
        site(**changes)


@pytest.mark.parametrize(
    ("kind", "row", "reason"),
    [
        ("load", {"link": "A>Z", "bps": 1}, "unknown_link"),
        ("uptime", {"node": "Z", "uptime": 1}, "unknown_node"),
        ("counter", {"octets": 2**32, "bits": 32}, "out_of_range"),
        ("flow", {"target": "Z", "bytes": 1}, "unknown_node"),
        ("flow", {"bytes": 1, "start": 1e6 + 1}, "bad_interval"),
        ("flow", {"bytes": 1, "start": 0}, "bad_interval"),
        ("flow", {"bytes": 1e12, "sampling": 1e6}, "out_of_range"),
    ],
)
def test_impossible_samples_are_screened_out(kind, row, reason):
    assert reasons(site(), kind, row | {"time": 1e6}) == [reason]


def test_the_sender_of_a_poll_is_the_router_that_was_polled():
    polls = [{"time": 0, "octets": 0, "far_end": far} for far in (False, True)]
    senders = site().senders(batch("counter", *polls))
    assert [senders.at(row) for row in range(2)] == ["A", "B"]


def test_default_lateness():
    assert np.array_equal([site(slot=slot).default_lateness() for slot in (1, 60, 300)], [10, 180, 300])


def crossed(settings):
    columns = settings.routing_matrix.toarray().T
    return {
        flow: [settings.link_names[link] for link in column.nonzero()[0]]
        for flow, column in zip(settings.flows, columns, strict=True)
    }


def test_a_flow_crosses_the_edges_at_its_ends():
    edges = tuple(Edge(node="A", interface=name, capacity_bps=1e9) for name in ("e0", "e1"))
    settings = site("AB", edges=edges)
    assert crossed(settings) == {"A>B": ["A>B", ">A"], "B>A": ["B>A", "A>"], "A>A": [">A", "A>"]}
    assert settings.capacity_bps.tolist() == [np.inf, np.inf, 2e9, 2e9]


def test_edges_need_no_links():
    assert crossed(site("", edges=(Edge(node="A"),))) == {"A>A": [">A", "A>"]}
    assert crossed(site("", edges=(Edge(node="A"), Edge(node="B"))))["B>A"] == [">B", "A>"]
