import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators import routing
from operators.network import Link, link_names, node_names
from operators.routing import shortest_paths


def network(*edges):
    return tuple(Link(source=ends[0], target=ends[1], weight=weight) for ends, weight in edges)


def shares(links, source, target):
    _, matrix = shortest_paths(links, [(source, target)])
    return {name: share for name, share in zip(link_names(links), matrix.toarray()[:, 0], strict=True) if share}


def test_the_cheapest_path_wins_over_the_shortest():
    assert shares(network(("AB", 1), ("BC", 1), ("AC", 3)), "A", "C") == {"A>B": 1, "B>C": 1}


def test_equal_costs_split_at_each_hop_and_not_by_path():
    links = network(("AB", 1), ("AC", 1), ("BZ", 2), ("CD", 1), ("CE", 1), ("DZ", 1), ("EZ", 1))
    quarters = dict.fromkeys(["C>D", "C>E", "D>Z", "E>Z"], 0.25)
    assert shares(links, "A", "Z") == {"A>B": 0.5, "A>C": 0.5, "B>Z": 0.5} | quarters


def test_parallel_links_share_unless_one_costs_more():
    assert shares(network(("AB", 1), ("AB", 1), ("AB", 2)), "A", "B") == {"A>B": 0.5, "A>B#2": 0.5}


def test_costs_that_differ_only_by_rounding_are_equal():
    assert shares(network(("AB", 0.1), ("BC", 0.2), ("AC", 0.3)), "A", "C")["A>C"] == 0.5


def test_a_tiny_weight_beside_a_huge_one_loses_no_traffic():
    assert shares(network(("AB", 1e-9), ("BC", 1e18)), "A", "C") == {"A>B": 1, "B>C": 1}


def test_pairs_keep_their_order_and_lose_the_unreachable():
    pairs, matrix = shortest_paths(network(("AB", 1), ("BC", 1)), [("B", "C"), ("C", "A"), ("A", "X"), ("A", "C")])
    assert pairs == [("B", "C"), ("A", "C")]
    assert matrix.toarray().tolist() == [[0, 1], [1, 1]]


def test_no_pairs_give_an_empty_matrix():
    assert shortest_paths(network(("AB", 1)), [("B", "A")])[1].shape == (1, 0)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.permutations("ABCDEF"), st.integers(1, 3)), min_size=1, max_size=20))
def test_every_flow_leaves_its_source_and_reaches_its_target_whole(edges):
    links = network(*edges)
    pairs, matrix = shortest_paths(links)
    for node in node_names(links):
        leaving = np.array([(link.source == node) - (link.target == node) for link in links])
        assert leaving @ matrix == pytest.approx([(source == node) - (target == node) for source, target in pairs])


def test_paths_that_split_and_meet_again_and_again_stay_cheap():
    links = tuple(Link(source=f"n{i:02}", target=f"n{i + 1:02}") for i in range(60) for _ in range(2))
    assert set(shares(links, "n00", "n60").values()) == {0.5}


def test_tiny_weights_in_a_circle_make_no_loop():
    assert shares(network(("AB", 1e-9), ("BA", 1e-9), ("BC", 1e18)), "A", "C") == {"A>B": 1, "B>C": 1}


def test_dense_and_sparse_agree_in_any_number_of_rounds(monkeypatch):
    links = network(("AB", 1), ("BC", 1), ("AC", 2), ("CD", 1), ("DA", 1))
    sparse = shortest_paths(links)[1].toarray()
    monkeypatch.setattr(routing, "PAIRS_AT_ONCE", 5)
    assert routing.crossings(links)[1].dense().tolist() == sparse.tolist()


@pytest.mark.parametrize("weights", [(1,), (1, 2, 3), (0.1, 0.2, 0.3, 7.7)])
@pytest.mark.parametrize("seed", range(8))
def test_routes_without_some_links_are_those_of_a_network_that_never_had_them(seed, weights):
    rng, size = np.random.default_rng(seed), 12
    ends = np.array([rng.choice(size, 2, replace=False) for _ in range(36)])
    weight, pairs = rng.choice(weights, len(ends)).astype(float), np.divmod(np.arange(size**2), size)
    intact = routing.Routes(size, ends, weight)
    for count in (3, 1, 12, 0):
        failed = rng.choice(len(ends), count, replace=False)
        left = np.setdiff1d(np.arange(len(ends)), failed)
        reachable, found = intact.without(failed).crossings(*pairs)
        expected_pairs, expected = routing.Routes(size, ends[left], weight[left]).crossings(*pairs)
        assert reachable.tolist() == expected_pairs.tolist()
        assert found.dense()[left] == pytest.approx(expected.dense())
        assert not found.dense()[failed].any()
