import numpy as np
import pytest
from scipy.sparse import csr_array

from operators.regression import SparseRls, SparseRlsSensor

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
FORMS = [
    {},
    {"norm_weighted": True},
    {"norm_weighted": True, "rls_pilot": True},
    {"method": "active_set", "steps": 5},
    {"method": "active_set", "steps": 5, "norm_weighted": True},
]


def channel(count=250, taps=30, noise=0.1):
    """Rows, values and the truth, of which one tap is purely imaginary."""
    rng = np.random.default_rng(0)
    rows, truth = rng.normal(size=(count, taps, 2)) @ [1, 1j], np.zeros(taps, complex)
    truth[[2, 9, 21]] = 1 - 2j, 1.5j, -0.7 + 0.2j
    return rows, rows @ truth + rng.normal(0, noise, (count, 2)) @ [1, 1j], truth


def learned(rows, values, **form):
    estimator = SparseRls(rows.shape[1], **form)
    for row, value in zip(rows, values, strict=True):
        estimator.update(row, value)
    return estimator


@pytest.mark.parametrize("form", FORMS)
def test_a_sparse_channel_is_found_better_than_by_least_squares(form):
    rows, values, truth = channel()
    estimator, plain = learned(rows, values, **form), np.linalg.lstsq(rows, values)[0]
    assert np.linalg.norm(estimator.coefficients - truth) < 0.7 * np.linalg.norm(plain - truth)
    assert np.count_nonzero(abs(estimator.coefficients) > 1e-6) < 15
    assert estimator.noise == pytest.approx(0.1 * np.sqrt(2), rel=0.15)


@pytest.mark.parametrize("method", ["parallel", "active_set"])
def test_the_estimate_meets_the_lassos_conditions_of_optimality(method):
    rows, values, _ = channel(noise=1)
    weights = np.linspace(0.5, 2, len(rows))
    estimator = SparseRls(30, method=method, steps=300, penalty=60.0)
    estimator.update(csr_array(rows), values, weights)
    found = estimator.coefficients
    pull, used = rows.conj().T @ (weights * (values - rows @ found)), abs(found) > 1e-6
    assert 3 <= used.sum() < 30
    assert pull[used] == pytest.approx(60 * found[used] / abs(found[used]), abs=1)
    assert abs(pull[~used]).max() <= 60.5


@pytest.mark.parametrize("form", FORMS)
def test_turning_the_values_turns_the_estimate(form):
    rows, values, _ = channel(80)
    turned = learned(rows, values * np.exp(0.7j), **form).coefficients
    assert turned == pytest.approx(learned(rows, values, **form).coefficients * np.exp(0.7j), abs=1e-5)


def test_real_rows_that_came_first_still_count():
    rows = np.random.default_rng(1).normal(size=(60, 5))
    estimator = learned(rows * [1, 1, 1, 1, 0], 2 * rows[:, 0], steps=20)
    estimator.update([0, 0, 0, 0, 1], 3j)
    assert estimator.coefficients == pytest.approx([2, 0, 0, 0, 3j], abs=0.5)


def test_a_saved_estimator_goes_on_and_a_restarted_tap_is_learned_again():
    rows, values, truth = channel()
    whole, resumed = learned(rows[:150], values[:150], norm_weighted=True), SparseRls(30, norm_weighted=True)
    resumed.load({key: value.copy() for key, value in whole.save().items()})
    for estimator in (whole, resumed):
        estimator.restart(9, -1j, 1.0)
        for row, value in zip(rows[150:], values[150:], strict=True):
            estimator.update(row, value - 3j * row[9])
    np.testing.assert_array_equal(resumed.coefficients, whole.coefficients)
    assert whole.coefficients == pytest.approx(truth - 3j * (np.arange(30) == 9), abs=0.05)


def test_sensors_hold_the_central_estimate_even_if_one_has_no_rows():
    rows, values, _ = channel(60)
    central, sensors = SparseRls(30), [SparseRlsSensor(30) for _ in range(3)]
    for two, their in zip(rows.reshape(-1, 2, 30), values.reshape(-1, 2), strict=True):
        central.update(two, their)
        given = [(two[0], their[0]), (two[1], their[1]), (np.zeros((0, 30)), [])]
        first = sum(sensor.observe(*own) for sensor, own in zip(sensors, given, strict=True))
        second = sum(sensor.respond(first) for sensor in sensors)
        for sensor in sensors:
            sensor.settle(second)
    assert sensors[2].coefficients == pytest.approx(central.coefficients, abs=1e-8)


def test_nonnegative_refuses_complex_input_and_keeps_its_state():
    estimator = learned(np.eye(2), np.array([1.0, 2.0]), nonnegative=True)
    before = {key: value.copy() for key, value in estimator.save().items()}
    with pytest.raises(ValueError, match="complex"):
        estimator.update([1, 1j], 1)
    np.testing.assert_equal(estimator.save(), before)
