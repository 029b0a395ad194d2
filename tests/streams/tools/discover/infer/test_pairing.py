"""Which interfaces are paired by their counters, and which are rightly left alone."""

import numpy as np
import pytest

from streams.tools.discover.infer.pairing import Matcher
from streams.tools.discover.rates import Polls
from tests.support.discover import Network, traffic


def pair(network, alter=lambda node, polls: polls):
    """The links found and the ties, each as "node port - node port"."""
    ports = list(network.counters())
    sent, received = ([alter(port[0], port[side]) for port in ports] for side in (3, 4))
    found = Matcher([port[0] for port in ports], sent, received).pair(range(len(ports)))
    names = [f"{port[0]} {port[1]}" for port in ports]
    return [sorted(" - ".join(sorted((names[m.a], names[m.b]))) for m in matches) for matches in found]


@pytest.mark.parametrize("seed", range(8))
def test_finds_every_link_of_a_random_network_and_no_other_when_some_routers_are_not_polled(seed):
    network = Network(seed)
    hidden, expected = {"n0", "n1", "n2"}, []
    for number in range(30):
        a, b = (f"n{node}" for node in sorted(network.rng.choice(9, 2, replace=False)))
        network.cable(f"{a} p{number}", f"{b} p{number}")
        expected += [f"{a} p{number} - {b} p{number}"] * hidden.isdisjoint((a, b))
    network.add_edges()
    network.ports = {place: port for place, port in network.ports.items() if place[0] not in hidden}
    assert pair(network) == [sorted(expected), []]


def test_tells_apart_parallel_links_that_share_a_load():
    network = Network()
    loads = traffic(network.rng), traffic(network.rng)
    for member, share in enumerate((1, 1.02, 0.98, 1.04)):
        own = [share * load * network.rng.lognormal(0, 0.02, 200) for load in loads]
        network.cable(f"a p{member}", f"b q{member}", own)
    assert pair(network)[0] == [f"a p{member} - b q{member}" for member in range(4)]


@pytest.mark.parametrize("seed", range(5))
def test_traffic_that_passes_through_a_router_makes_no_short_cut(seed):
    network = Network(seed)
    network.cable("b 2", "c 1", network.cable("a 1", "b 1"))
    assert pair(network) == [["a 1 - b 1", "b 2 - c 1"], []]


def test_two_equal_candidates_are_a_tie_and_no_link():
    network = Network()
    forth, back = network.cable("a 1", "b 1")
    network.port("c 1", back, forth)
    assert pair(network) == [[], ["a 1 - b 1", "a 1 - c 1"]]


def test_keepalives_pair_nothing():
    network = Network()
    network.cable("a 1", "b 1", (np.full(200, 900.0),) * 2)
    assert pair(network) == [[], []]


def test_an_end_that_counts_ethernet_headers_is_found_by_shape():
    network = Network()
    for port in "12":
        swings = [1e8 * np.exp(np.convolve(network.rng.normal(0, 0.1, 203), np.ones(4), "valid")) for _ in "ab"]
        network.cable(f"a {port}", f"b {port}", swings)
    found = pair(network, lambda node, polls: polls._replace(octets=polls.octets * (1.04 if node == "a" else 1)))
    assert found == [["a 1 - b 1", "a 2 - b 2"], []]


@pytest.mark.parametrize(
    "alter",
    [
        lambda polls: Polls(polls.times, polls.octets % 2**32, 32),
        lambda polls: Polls(polls.times, np.append(polls.octets[:90], polls.octets[90:] - polls.octets[90])),
        lambda polls: Polls(*(np.delete(column, range(60, 90)) for column in polls[:2])),
        lambda polls: Polls(*(np.tile(column[::-1], 2) for column in polls[:2])),
        lambda polls: Polls(polls.times[::3], polls.octets[::3]),
    ],
    ids=["wraps", "restart", "outage", "backwards and twice", "polled less often"],
)
def test_pairs_through_the_faults_of_one_agent(alter):
    network = Network()
    network.cable("a 1", "b 1")
    network.cable("b 2", "c 1")
    assert pair(network, lambda node, polls: alter(polls) if node == "a" else polls)[0] == ["a 1 - b 1", "b 2 - c 1"]
