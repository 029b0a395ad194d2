import numpy as np
import pytest

from operators.lowrank import decompose, decompose_in_network
from operators.lowrank.agent import Agent, Terms
from tests.support.lowrank import CASES, error, make_case, optimal_cost, ring

GRAPHS = {
    "alone": [[]],
    "path": [[1], [0, 2], [1, 3], [2, 4], [3]],
    "star": [[1, 2, 3], [0], [0], [0]],
    "complete": [[other for other in range(4) if other != agent] for agent in range(4)],
}


def solve(case, neighbours, **options):
    owners = np.arange(len(case.observed)) % len(neighbours)
    options = {"owners": owners, "rank": 6} | case.penalties | options
    return decompose_in_network(case.observed, case.routing, neighbours=neighbours, **options)


@pytest.mark.many
@pytest.mark.parametrize(
    ("name", "graph"), [*((name, ring(3)) for name in CASES), *(("duna", g) for g in GRAPHS.values())]
)
def test_comes_within_a_thousandth_of_the_convex_cost(name, graph):
    found = solve(CASES[name], graph)
    assert found.certified
    assert CASES[name].cost(found.low_rank, found.sparse) == pytest.approx(optimal_cost(name), rel=1e-3)


@pytest.mark.parametrize("name", ["duna", "algorithm 1", "drpca"])
def test_an_agent_without_rows_relays(name):
    found = solve(CASES[name], [[1], [0, 2], [1]], owners=[0, 2] * 4 + [2])
    assert found.cost == pytest.approx(optimal_cost(name), rel=1e-3)


def test_too_low_a_rank_is_not_certified():
    found = solve(CASES["dmc"], ring(3), rank=1)
    assert found.converged
    assert not found.certified


def test_default_penalties_are_the_central_ones_in_any_unit():
    case = make_case(shape=(24, 40))
    central = decompose(case.observed)
    found = decompose_in_network(case.observed * 1e9, owners=np.arange(24) // 8, neighbours=ring(3))
    assert found.certified
    assert found.nuclear / 1e9 == pytest.approx(central.nuclear, rel=0.1)
    assert error(found.low_rank / 1e9, central.low_rank) < 0.01


def test_says_when_it_ran_out_of_rounds():
    seen = []
    found = solve(CASES["duna"], ring(3), max_iterations=20, progress=seen.append)
    assert not found.converged
    assert not found.certified
    assert seen == list(range(1, 21))


def test_zeros_are_harmless():
    found = decompose_in_network(np.zeros((2, 3)), owners=[0, 1], neighbours=ring(2))
    assert found.certified
    assert not found.low_rank.any()


def test_news_travels_one_hop_a_round():
    """Agent 0's rows change after the start, and the far end of a path cannot know at once."""
    graph, observed = GRAPHS["path"], make_case(shape=(10, 14)).observed

    def messages_of_the_last(first_rows):
        parts = [first_rows, *np.split(observed[2:], 4)]
        agents = [Agent(n, Terms(agents=5, nuclear=1.0, l1=0.3), part) for n, part in enumerate(parts)]
        for _ in range(12):
            messages = [agent.message() for agent in agents]
            for agent, heard in zip(agents, graph, strict=True):
                agent.step([messages[other] for other in heard])
            yield agents[-1].message()["right"]

    rounds = zip(messages_of_the_last(observed[:2]), messages_of_the_last(-observed[:2, ::-1]), strict=True)
    # Four rounds to share the sums, which are equal in both runs, and four for the hops.
    assert [np.allclose(a, b, rtol=0, atol=1e-12) for a, b in rounds] == [True] * 8 + [False] * 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"neighbours": [[1], [0], []]}, r"from agent 0 to agents \[2\]"),
        ({"neighbours": [[1], [0, 2], []]}, "2 does not have 1"),
        ({"neighbours": [[1], [0, 3], []]}, r"neighbours\[1\] has 3"),
        ({"neighbours": [[0, 1], [0, 2], [1]]}, r"neighbours\[0\] has 0"),
        ({"neighbours": [1, 2, 0]}, "a list of agents"),
        ({"owners": [0, 1]}, "each of the 3 rows"),
        ({"owners": [0, 1, 3]}, "from 0 to 2"),
        ({"rank": 0}, "rank must be"),
        ({"rank": 1.5}, "rank must be"),
        ({"coupling": 0}, "coupling must be"),
        ({"max_iterations": 2}, "max_iterations must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        decompose_in_network(np.eye(3), **{"owners": [0, 1, 2], "neighbours": ring(3)} | arguments)
