import doctest

import numpy as np
import pytest

from operators.batch import Batch, Names
from operators.latency import RttMatrix
from operators.latency.estimate import completion, matrix
from operators.latency.settings import LatencySettings, Node
from operators.network import Link
from tests.support.latency import Mesh, distances

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def inferred_error(rtt, probed, updates=6):
    model, given = RttMatrix(len(rtt)), np.where(probed, rtt, np.nan)
    for _ in range(updates):
        model.update(given)
    return abs(model.fill(given) / rtt - 1) + np.where(probed | np.eye(len(rtt), dtype=bool), np.nan, 0)


def test_the_docstring_example_runs():
    assert doctest.testmod(matrix) == (0, 4)


def test_pairs_never_probed_are_inferred_despite_wild_values():
    rtt, rng = distances(80), np.random.default_rng(1)
    probed = np.triu(rng.random(rtt.shape) < 0.3)
    wild = np.where(probed & (rng.random(rtt.shape) < 0.02), 20 * rtt, rtt)
    clean, spoilt = (np.nanmedian(inferred_error(given, probed)[~probed.T]) for given in (rtt, wild))
    assert clean < 0.05
    assert spoilt < 1.5 * clean


def test_rows_that_take_turns_with_a_part_of_their_pairs_still_converge(monkeypatch):
    monkeypatch.setattr(completion, "FLOPS_PER_UPDATE", 2e6)
    monkeypatch.setattr(completion, "MAX_SUPPORT", 25)
    probed = np.triu(np.random.default_rng(1).random((80, 80)) < 0.5)
    assert np.nanmedian(inferred_error(distances(80), probed, 20)[~probed.T]) < 0.05


def test_hosts_that_are_slower_to_answer_than_to_ask():
    rng = np.random.default_rng(2)
    rtt, probed = distances(50) * rng.lognormal(0, 0.5, 50), rng.random((50, 50)) < 0.5
    assert np.nanmedian(inferred_error(rtt, probed, 20)[probed.T]) < 0.05


def test_targets_of_one_source_keep_to_the_triangle_inequality():
    mesh, rtt = Mesh(5), distances(5)
    for _ in range(30):
        mesh.step(rtt, (np.arange(5) == 0)[:, None])
    found, first = mesh.map("latency"), rtt[0, 1:]
    assert found[0, 1:] == pytest.approx(first, rel=1e-5)
    assert found[1:, 0] == pytest.approx(first, rel=1e-5)
    inside = (abs(first - first[:, None]) <= found[1:, 1:]) & (found[1:, 1:] <= first + first[:, None])
    assert inside.all()


def test_probed_pairs_keep_their_own_value_and_unprobed_nodes_stay_unknown():
    mesh = Mesh(4, memory=600)
    mesh.send([0, 0, 0, 0, 1, 2, 3], [1, 1, 1, 1, 0, 2, 0], [10, 900, np.nan, 9, 30, 0.1, np.nan])
    np.testing.assert_allclose(mesh.map("latency")[:2, :2], [[0, 10], [30, 0]], rtol=1e-5)
    assert np.isnan(mesh.map("latency")[2:]).all()
    assert np.isnan(mesh.map("latency")[:, 2:]).all()
    assert np.argwhere(mesh.map("probed")).tolist() == [[0, 1], [1, 0]]
    for _ in range(11):
        mesh.send([0], [1], [10])
    assert np.argwhere(mesh.map("probed")).tolist() == [[0, 1]]


def test_the_map_ignores_a_spike_and_follows_a_step():
    mesh, shown = Mesh(2), []
    for rtt in (10, 10, 500, 10, 10, 40, 40):
        mesh.send([0], [1], [rtt])
        shown.append(mesh.map("latency")[0, 1])
    assert shown == pytest.approx([10] * 6 + [40], rel=1e-5)


@pytest.mark.many
@pytest.mark.parametrize("choices", [[0.0], [7.0], [np.nan], [0, 1e-300, 1, 600_000, np.nan]])
@pytest.mark.parametrize("memory", [60, float("inf")])
def test_extreme_and_constant_input_is_harmless(choices, memory):
    links = tuple(Link(source=f"h{i}", target=f"h{i + 1}") for i in range(4))
    mesh, rng = Mesh(6, links=links, memory=memory), np.random.default_rng(0)
    for slot in range(80):
        mesh.step(rng.choice(choices, (6, 6)), rng.random((6, 6)) < slot % 3 / 4)
        assert not any(np.isinf(table.values.astype(np.float32)).any() for table in mesh.operator.maps().values())
    assert len(choices) > 1 or all(alert.severity == "info" for alert in mesh.fired)


def test_changed_nodes_are_matched_by_name():
    old, new = Mesh("abcd"), Mesh("dxba")
    old.play(distances(4), 20)
    assert "the node 'c'" in new.operator.load(old.operator.save())
    assert new.map("latency")[3, [2, 0]] == pytest.approx(old.map("latency")[0, [1, 3]])
    assert np.isnan(new.map("latency")[1]).all()


@pytest.mark.parametrize(
    ("nodes", "links", "message"),
    [
        ("a", [], "at least two"),
        ("aba", [], "'a' more than once"),
        ("ab", ["aa"], "to itself"),
        (map(str, range(2001)), [], "up to 2,000 nodes"),
    ],
)
def test_wrong_settings_are_explained(nodes, links, message):
    with pytest.raises(ValueError, match=message):
        LatencySettings(
            slot=1, nodes=tuple(Node(name=n) for n in nodes), links=tuple(Link(source=a, target=b) for a, b in links)
        )


def test_unknown_nodes_are_refused():
    ends = {"source": Names.of(["a", "a"]), "target": Names.of(["b", "z"])}
    [refusal] = Mesh("ab").settings.screen(Batch("probe", {"time": np.zeros(2), "rtt_ms": np.ones(2)}, ends))
    assert refusal.rows.tolist() == [False, True]
    assert refusal.detail(1) == "the site has no node 'z'"
