import doctest
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse import csr_array

from operators.regression import SparseRls, SparseRlsSensor, rls, sums

pytestmark = pytest.mark.filterwarnings("error:::operators")


def problem(slots, features=12, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.zeros(features)
    truth[:3] = 2, -1, 0.5
    rows = rng.normal(size=(slots, features))
    return rows, rows @ truth + rng.normal(0, 0.3, slots), truth


def test_the_docstring_example_runs():
    assert doctest.testmod(rls) == (0, 4)


@pytest.mark.parametrize("forgetting", [1, 0.6])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_each_update_is_algorithm_1(forgetting, nonnegative, weighted):
    rows, values, _ = problem(240, 6)
    estimator = SparseRls(
        6, forgetting=forgetting, nonnegative=nonnegative, norm_weighted=weighted, rls_pilot=True, penalty=3
    )
    gram, b, x = np.zeros((6, 6)), np.zeros(6), np.zeros(6)
    for slot, (g, y) in enumerate(zip(rows.reshape(40, 6, 6), values.reshape(40, 6), strict=True)):
        y = -y if slot >= 20 else y
        gram, b, mu = forgetting * gram + g.T @ g, forgetting * b + g.T @ y, np.full(6, 3.0)
        if weighted:
            mu *= np.clip((3 * mu - gram.diagonal() * abs(np.linalg.solve(gram, b))) / (2 * mu), 0, 1)
        r = b - gram @ x + gram.diagonal() * x
        best = (np.maximum(r - mu, 0) - (not nonnegative) * np.maximum(-r - mu, 0)) / gram.diagonal()
        if (way := best - x).any():
            x = x + np.clip(-((gram @ x - b) @ way + mu @ (abs(best) - abs(x))) / (way @ gram @ way), 0, 1) * way
        if x @ gram @ x / 2 - b @ x + mu @ abs(x) > 0:
            x = np.zeros(6)
        estimator.update(g, y)
        assert estimator.coefficients == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize("method", ["parallel", "active_set"])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_many_steps_reach_the_weighted_lasso(method, nonnegative):
    rows, values, _ = problem(60)
    rows += rows[:, [0]]
    weights = np.linspace(0.2, 3, 60)
    estimator = SparseRls(12, method=method, nonnegative=nonnegative, penalty=4, steps=3000)
    estimator.update(rows, values, weights)
    x = cp.Variable(12, nonneg=nonnegative)
    cp.Problem(cp.Minimize(weights @ cp.square(rows @ x - values) / 2 + 4 * cp.norm1(x))).solve()
    assert estimator.coefficients == pytest.approx(x.value, abs=1e-4)


def test_single_dense_and_sparse_rows_make_the_same_sums():
    rows, values, _ = problem(30)
    single, dense, sparse = SparseRls(12), SparseRls(12), SparseRls(12)
    for row, value in zip(rows, values, strict=True):
        single.update(2 * row, 2 * value)
    dense.update(rows.tolist(), values.tolist(), np.full(30, 4))
    sparse.update(csr_array(rows), values, np.full(30, 4))
    assert single.save()["sums"] == pytest.approx(dense.save()["sums"])
    assert sparse.save()["sums"] == pytest.approx(dense.save()["sums"])


def test_the_noise_is_estimated_and_weights_remove_the_bias():
    rows, values, truth = problem(2000)
    errors = []
    for weighted in (False, True):
        estimator = SparseRls(12, norm_weighted=weighted, strength=4, steps=50)
        estimator.update(rows, values)
        errors.append(np.linalg.norm(estimator.coefficients - truth))
        assert estimator.noise == pytest.approx(0.3, rel=0.05)
    assert errors[1] < errors[0] / 2


def test_the_active_set_separates_features_that_share_a_large_mean():
    rows, values, truth = problem(300)
    estimator = SparseRls(12, method="active_set", norm_weighted=True, steps=10)
    for row, value in zip(rows + 50, values + 50 * truth.sum(), strict=True):
        estimator.update(row, value)
    assert estimator.coefficients == pytest.approx(truth, abs=0.07)


def test_it_recovers_from_a_silence_that_forgot_everything():
    rows, values, truth = problem(200)
    estimator = SparseRls(12, forgetting=0.5, steps=30)
    estimator.update(rows, -values)
    for _ in range(3000):
        estimator.update(rows[:0], values[:0])
    estimator.update(rows, values)
    assert estimator.coefficients == pytest.approx(truth, abs=0.1)


def test_a_wrong_shape_is_explained():
    with pytest.raises(ValueError, match=r"1 rows of 12 features, not \(1, 3\)"):
        SparseRls(12).update([1, 2, 3], 1)


@pytest.mark.parametrize("form", [{}, {"nonnegative": True}, {"norm_weighted": True, "forgetting": 0.8}])
def test_sensors_hold_the_central_estimate_with_at_most_4k_numbers(form):
    rows, values, _ = problem(600)
    rng = np.random.default_rng(1)
    central, sensors = SparseRls(12, **form), [SparseRlsSensor(12, **form) for _ in range(3)]
    for g, y in zip(rows.reshape(150, 4, 12), values.reshape(150, 4), strict=True):
        owner = rng.integers(0, 6, 4)
        central.update(g[owner < 3], y[owner < 3])
        first = [sensor.observe(g[owner == n], y[owner == n]) for n, sensor in enumerate(sensors)]
        second = [sensor.respond(sum(first)) for sensor in sensors]
        for sensor in sensors:
            sensor.settle(sum(second))
            assert sensor.coefficients == pytest.approx(central.coefficients, abs=1e-6)
        assert first[0].size + np.size(second[0]) == 2 * 12 + 6


def eventful(estimator, slot):
    """Slots of no, one, a few, many and sparse rows, with a restart and a reversal among them."""
    count = [1, 1, 0, 3, 1, 2, 1, 1, 5][slot % 9] + 40 * (slot % 50 == 20)
    rows, values, _ = problem(count, 40, slot)
    rows = csr_array(rows) if slot % 31 == 30 else rows
    estimator.update(rows, -values if slot > 150 else values, np.linspace(0.5, 2, count))
    if slot == 100:
        estimator.restart(1, 3.0, 5.0)


@pytest.mark.many
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"steps": 4, "nonnegative": True, "strength": 4},
        {"norm_weighted": True, "rls_pilot": True, "penalty": 3},
        {"method": "active_set"},
        {"method": "active_set", "norm_weighted": True, "steps": 10},
    ],
)
def test_the_shortcuts_for_many_features_change_nothing_and_survive_a_reload(form, monkeypatch):
    new = partial(SparseRls, 40, forgetting=0.98, **form)
    monkeypatch.setattr(sums, "MAX_GAIN", 4)
    plain = new()
    monkeypatch.setattr(sums, "LARGE", 1)
    large, reloaded, waited = new(), new(), 0
    for slot in range(200):
        for estimator in (plain, large, reloaded):
            eventful(estimator, slot)
        assert large.coefficients == pytest.approx(plain.coefficients, abs=1e-5)
        assert np.array_equal(reloaded.coefficients, large.coefficients)
        state, reloaded = reloaded.save(), new()
        reloaded.load(state)
        waited = max(waited, len(state["waiting"]))
    assert 20 < waited < sums.MAX_WAITING


def test_waiting_rows_follow_their_features_to_new_places(monkeypatch):
    monkeypatch.setattr(sums, "LARGE", 1)
    rows, values, truth = problem(60)
    before, after = SparseRls(12, steps=200), SparseRls(12, steps=200)
    before.update(rows[:29], values[:29])
    after.load(before.save(), np.arange(12)[::-1])
    before.update(rows[29], values[29])
    after.update(rows[29, ::-1], values[29])
    assert after.coefficients[::-1] == pytest.approx(before.coefficients, abs=1e-5)
    assert before.coefficients == pytest.approx(truth, abs=0.3)
