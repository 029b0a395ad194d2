import cvxpy as cp
import numpy as np
import pytest

from operators.radio import FieldSgd, Grid, fit_field

GRID = Grid((0, 0, 9, 7), 1)


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    field = np.zeros(GRID.shape)
    field[1:4, 2:7], field[5, :], field[6, 1] = 1, 0.7, 3
    weights = GRID.weights(rng.uniform(0, [9, 7] * 2, (300, 4)), 0.3)
    return field, weights, rng.normal(weights.losses(field), 0.1)


def convex_optimum(weights, shadowing, trust, nuclear, l1):
    low_rank, sparse = cp.Variable(GRID.shape), cp.Variable(GRID.shape)
    errors = weights.matrix() @ cp.vec(low_rank + sparse, order="C") - shadowing
    cost = trust @ errors**2 / 2 + nuclear * cp.normNuc(low_rank) + l1 * cp.sum(cp.abs(sparse))
    return cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL"), low_rank.value + sparse.value


@pytest.mark.many
@pytest.mark.parametrize("method", ["apg", "bcd"])
@pytest.mark.parametrize("options", [{}, {"nuclear": 3.0, "l1": 1.0, "forgetting": 0.9}])
def test_solvers_reach_the_convex_optimum(scene, method, options):
    _, weights, shadowing = scene
    slots = np.arange(300) // 10
    fit = fit_field(weights, shadowing, method=method, slots=slots, **options)
    trust = options.get("forgetting", 1.0) ** (29 - slots)
    cost, field = convex_optimum(weights, shadowing, trust, fit.nuclear, fit.l1)
    assert fit.converged
    assert fit.certified
    assert fit.cost == pytest.approx(cost, rel=1e-3)
    assert fit.field == pytest.approx(field, abs=0.02)


def test_default_penalties_recover_the_field_in_any_unit(scene):
    field, weights, shadowing = scene
    fit = fit_field(weights, shadowing)
    assert np.linalg.norm(fit.field - field) < 0.1 * np.linalg.norm(field)
    assert fit_field(weights, 1000 * shadowing).field == pytest.approx(1000 * fit.field, abs=1)


@pytest.mark.slow
def test_too_low_a_rank_converges_but_is_not_certified(scene):
    fit = fit_field(*scene[1:], method="bcd", rank=1, nuclear=0.5, l1=5.0)
    assert (fit.converged, fit.certified) == (True, False)
    assert fit.cost > 1.01 * fit_field(*scene[1:], nuclear=0.5, l1=5.0).cost


@pytest.mark.parametrize("method", ["apg", "bcd"])
def test_a_solver_that_runs_out_of_iterations_says_so(scene, method):
    calls = []
    options = {"nuclear": 0.1, "l1": 0.03, "max_iterations": 12, "progress": calls.append}
    fit = fit_field(*scene[1:], method=method, **options)
    assert (fit.converged, fit.certified, fit.iterations) == (False, False, 12)
    assert calls == [10, 12]


def test_missing_links_count_for_nothing(scene):
    field = scene[0]
    ends = np.random.default_rng(1).uniform(0, 7, (200, 4))
    shadowing = GRID.losses(field, ends, 0.3)
    without = fit_field(GRID.weights(ends[50:], 0.3), shadowing[50:])
    shadowing[:50] = np.nan
    assert fit_field(GRID.weights(ends, 0.3), shadowing).field == pytest.approx(without.field, abs=1e-6)


@pytest.mark.parametrize("method", ["apg", "bcd"])
@pytest.mark.parametrize("value", [0, np.nan])
def test_no_loss_gives_no_field(scene, method, value):
    fit = fit_field(scene[1], np.full(300, value), method=method)
    assert fit.certified
    assert not fit.field.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"slots": [1]}, "each of the 300"), ({"method": "x"}, "'apg' or 'bcd'"), ({"l1": 0}, "above 0")],
)
def test_bad_arguments_are_named(scene, options, message):
    with pytest.raises(ValueError, match=message):
        fit_field(*scene[1:], **options)


def test_sgd_steps_are_those_of_table_ii():
    """Against (33), (34), (37) and (39), the sums of which the table's recursions are a short form."""
    rng, sgd = np.random.default_rng(2), FieldSgd(GRID, 0.3, rank=3)
    sgd.left, sgd.right = left, right = rng.normal(size=(7, 3)), rng.normal(size=(9, 3))
    sparse, sums, total, nuclear, l1 = np.zeros(GRID.shape), [0, 0, 0], 0, 0.05, 0.3
    for t in range(1, 20):
        dense = GRID.weights(rng.uniform(0, 7, (5, 4)), 0.3).matrix().toarray()
        gradient = ((dense @ (left @ right.T + sparse).ravel() - rng.normal(size=5)) @ dense).reshape(GRID.shape)
        eta = rng.uniform(100, 200)
        total += eta
        terms = eta * left - gradient @ right, eta * right - gradient.T @ left, eta * sparse - gradient
        sums = [old + new for old, new in zip(sums, terms, strict=True)]
        sgd.step(gradient, t, eta, (total, total), nuclear, l1)
        left, right = (part / (total + nuclear * t) for part in sums[:2])
        sparse = np.sign(sums[2]) * np.maximum(np.abs(sums[2]) - l1 * t, 0) / total
        assert sgd.left == pytest.approx(left)
        assert sgd.field == pytest.approx(left @ right.T + sparse)
    assert sparse.any()
