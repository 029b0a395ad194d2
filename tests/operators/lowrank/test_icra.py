import cvxpy as cp
import numpy as np
import pytest

from operators.lowrank import ConvergenceWarning, complete, recover
from operators.lowrank.measurements import Entries, Projections
from operators.lowrank.weighted import Weight, WeightedSolver
from tests.support.lowrank import error

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")


def sampled(shape, rank, oversampling, seed=0):
    """A random matrix, and `oversampling` times its degrees of freedom of its entries."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    hidden = rng.permutation(truth.size).reshape(shape) >= oversampling * rank * (sum(shape) - rank)
    return truth, np.where(hidden, np.nan, truth)


@pytest.mark.parametrize("radius", [0.0, 0.7])
@pytest.mark.parametrize("general", [False, True])
def test_a_weighted_solve_is_the_semidefinite_program_of_equation_13(general, radius):
    rng = np.random.default_rng(1)
    truth, observed = sampled((6, 8), 2, 1.2)
    sensing = rng.normal(size=(28, 6, 8)) if general else np.eye(48).reshape(48, 6, 8)[np.isfinite(observed).ravel()]
    values = np.tensordot(sensing, truth)
    solver = WeightedSolver(Projections(sensing, values, radius) if general else Entries(observed, radius), 9999, None)
    solver.weights = tuple(Weight(np.linalg.qr(rng.normal(size=(n, 3)))[0], np.array([0.1, 0.4, 0.8])) for n in (6, 8))
    solver.solve(1e-7)

    left, right = (weight.power(1)(np.eye(len(weight.basis))) for weight in solver.weights)
    block = cp.Variable((14, 14), PSD=True)
    misfit = sensing.reshape(-1, 48) @ cp.vec(block[:6, 6:], order="C") - values
    cost = cp.trace(left @ left @ block[:6, :6]) + cp.trace(right @ right @ block[6:, 6:])
    best = cp.Problem(cp.Minimize(cost / 2), [cp.norm(misfit) <= radius if radius else misfit == 0]).solve("CLARABEL")
    assert np.linalg.norm(left @ solver.matrix @ right, "nuc") == pytest.approx(best, rel=1e-4)
    assert np.linalg.norm(np.tensordot(sensing, solver.matrix) - values) <= radius + 1e-8


def test_nuclear_completion_is_what_cvxpy_finds():
    _, observed = sampled((9, 7), 2, 1.3)
    seen, best = np.isfinite(observed), cp.Variable(observed.shape)
    cp.Problem(cp.Minimize(cp.normNuc(best)), [best[seen] == observed[seen]]).solve("CLARABEL")
    assert error(complete(observed, "nuclear"), best.value) < 1e-3


@pytest.mark.many
@pytest.mark.parametrize("approximation", ["exponential", "fraction"])
@pytest.mark.parametrize(
    ("shape", "rank", "oversampling"), [((30, 30), 10, 1.2), ((15, 60), 3, 2.2), ((60, 15), 3, 2.0)]
)
def test_completes_where_the_nuclear_norm_fails(shape, rank, oversampling, approximation):
    truth, observed = sampled(shape, rank, oversampling, seed=2)
    assert error(complete(observed, "nuclear"), truth) > 0.02
    found = complete(observed, approximation=approximation)
    assert error(found, truth) < 1e-4
    np.testing.assert_array_equal(found[np.isfinite(observed)], truth[np.isfinite(observed)])


@pytest.mark.slow
def test_completes_200_by_200():
    truth, observed = sampled((200, 200), 8, 2.0)
    assert error(complete(observed), truth) < 1e-4


def test_recovers_from_general_measurements():
    truth, _ = sampled((12, 10), 3, 1)
    sensing = np.random.default_rng(5).normal(size=(76, 12, 10))
    sensing[-1] = sensing[0]
    values = np.tensordot(sensing, truth)
    values[1] = np.nan
    assert error(recover(sensing, values, "nuclear"), truth) > 0.02
    assert error(recover(sensing, values), truth) < 1e-4


def test_the_noisy_form_beats_interpolation():
    truth, observed = sampled((30, 30), 3, 3.5)
    observed += np.random.default_rng(3).normal(0, 0.1, truth.shape)
    smoothed = error(complete(observed, noise=0.1), truth)
    assert smoothed < error(complete(observed), truth)
    assert smoothed < error(complete(observed, "nuclear", noise=0.1), truth)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(unit):
    truth, observed = sampled((20, 20), 4, 1.6)
    assert error(complete(observed * unit) / unit, truth) < 1e-4


def test_degenerate_data_is_harmless():
    assert not complete([[0, np.nan], [0, 0]]).any()
    assert not complete([[0.1, np.nan], [0.1, 0.1]], noise=1).any()
    np.testing.assert_array_equal(complete(np.eye(3)), np.eye(3))
    np.testing.assert_allclose(complete([[1, 2], [np.nan, np.nan]]), [[1, 2], [0, 0]], atol=1e-6)


def test_warns_when_it_ran_out_of_iterations():
    seen = []
    with pytest.warns(ConvergenceWarning, match="did not converge in 4"):
        complete(sampled((20, 20), 4, 1.6)[1], max_iterations=4, progress=seen.append)
    assert seen == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: complete(np.eye(2), "svd"), "method must be"),
        (lambda: complete(np.eye(2), approximation="log"), "approximation must be"),
        (lambda: complete(np.eye(2), noise=-1), "noise must be"),
        (lambda: recover(np.ones((2, 2, 2)), [1, 2, 3]), "2 matrices for 3 values"),
        (lambda: recover(np.ones((2, 2, 2)), [1, 2]), "contradict each other; noise must be above 0.5"),
        (lambda: recover(np.ones((1, 2, 2)), [np.nan]), "no entry"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
