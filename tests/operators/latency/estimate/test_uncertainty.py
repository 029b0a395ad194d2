import numpy as np
import pytest

from operators.latency import RttMatrix
from operators.latency.estimate.uncertainty import NINETY_PERCENT, Deviation, worth_probing
from tests.support.latency import Mesh, distances

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


@pytest.mark.many
@pytest.mark.parametrize("detours", [0, 0.3])
def test_the_interval_holds_nine_in_ten_hidden_pairs(detours):
    rng = np.random.default_rng(0)
    noise = np.triu(rng.normal(0, detours, (50, 50)))
    rtt, probed = distances(50) * np.exp(noise + noise.T), np.triu(rng.random((50, 50)) < 0.3, 1)
    mesh = Mesh(50)
    for _ in range(11):
        mesh.step(rtt, probed)
    inside = abs(mesh.map("latency") - rtt) <= NINETY_PERCENT * mesh.map("deviation")
    assert inside[np.triu(~probed, 1)].mean() == pytest.approx(0.9, abs=0.05)


def test_the_interval_of_a_hidden_pair_holds_its_jitter_too():
    rng, mesh = np.random.default_rng(0), Mesh(30)
    probed = np.triu(rng.random((30, 30)) < 0.6, 1)
    *past, coming = distances(30) * rng.lognormal(0, 0.3, (12, 30, 30))
    for rtt in past:
        mesh.step(rtt, probed)
    inside = abs(mesh.map("latency") - coming) <= NINETY_PERCENT * mesh.map("deviation")
    assert 0.87 < inside[np.triu(~probed, 1)].mean() < 0.98


def test_a_probed_pair_is_as_uncertain_as_it_jitters():
    mesh = Mesh(3)
    for rtt in np.random.default_rng(0).normal(50, 2, 150):
        mesh.send([0], [1], [rtt])
    assert mesh.map("deviation")[[0, 1], [1, 0]] == pytest.approx([2.4, 2.4], rel=0.2)
    assert np.isnan(mesh.map("deviation")[2]).all()


def errors_after_probing(seed):
    """The 90th percentile of the relative error, with the listed pairs and with as many random ones."""
    rtt, rng, errors = distances(40, seed), np.random.default_rng(seed), {}
    first = np.triu(rng.random(rtt.shape) < 0.12, 1)
    for listed in (True, False):
        probed, matrix = first.copy(), RttMatrix(40)
        for _ in range(6):
            matrix.update(given := np.where(probed, rtt, np.nan))
            filled = matrix.fill(given) + np.eye(40)
            pairs = worth_probing(Deviation().of(matrix, filled, 0 * given, 1.0 * probed) / filled, probed)
            for pair in (
                pairs if listed else rng.permutation(np.argwhere(np.triu(~(probed | probed.T), 1)))[: len(pairs)]
            ):
                probed[tuple(pair)] = True
        errors[listed] = np.nanquantile(abs(filled / rtt - 1)[np.triu(~first, 1)], 0.9)
    return errors[True], errors[False]


def test_probing_the_listed_pairs_beats_probing_at_random():
    listed, random = np.mean([errors_after_probing(seed) for seed in range(4)], axis=0)
    assert listed < 0.9 * random


def test_the_list_begins_with_an_unknown_host_and_leaves_out_what_is_probed():
    mesh = Mesh("abcde")
    mesh.send([0, 0, 0, 1], [1, 2, 3, 2], [10, 20, np.nan, 15])
    rows = mesh.operator.slow_maps()["probe_next"].rows
    assert sorted(row[-1] for row in rows) == ["d", "e"]
    assert "a>d" not in rows


def test_the_list_is_empty_when_every_pair_is_probed():
    mesh = Mesh(4)
    mesh.play(distances(4), 2)
    assert mesh.map("probe_next").shape == (0, 2)
