import numpy as np
import pytest

from operators.base import Slot
from operators.batch import Batch
from operators.regression.hindsight import SOLVERS
from operators.regression.settings import RegressionSettings

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
WEIGHTS = np.array([2, 0, 0, -1, 0, 0, 0, 0.5, 0, 0])


def solve(rows, values):
    """Every slot's coefficients, and each finding's slot and feature."""
    batch = Batch("observation", {"time": np.arange(len(rows)), "features": rows, "value": values}, {})
    slots = [Slot(time=t, samples={"observation": batch.select(slice(t, t + 1))}) for t in range(len(rows))]
    answer = SOLVERS.solve(RegressionSettings(slot=1, features=10), slots, "lasso", lambda _: None)
    found = [(t, finding.subject) for t in range(len(rows)) for finding in answer.findings(t)]
    return np.array([answer.maps(t)["coefficients"].values[:, 0] for t in range(len(rows))]), found


@pytest.mark.parametrize("scales", [np.ones(10), 10.0 ** np.arange(-5, 5)])
def test_a_passing_change_is_dated_at_both_ends(scales):
    rng = np.random.default_rng(0)
    rows, truth = rng.normal(size=(2000, 10)), np.tile(WEIGHTS, (2000, 1))
    truth[900:1050, 4] = 1.5
    estimates, found = solve(rows * scales, (rows * truth).sum(axis=1) + rng.normal(0, 0.1, 2000))
    assert [subject for _, subject in found] == ["x4", "x4"]
    np.testing.assert_allclose([t for t, _ in found], [900, 1050], atol=2)
    np.testing.assert_allclose((estimates * scales)[[0, 1000, -1]], truth[[0, 1000, -1]], atol=0.04)


def test_heavy_tails_and_an_outlier_are_no_change():
    rng = np.random.default_rng(1)
    rows = rng.standard_t(4, size=(5000, 10))
    values = rows @ WEIGHTS + 0.2 * rng.standard_t(3, 5000)
    values[100] = 1e4
    estimates, found = solve(rows, values)
    assert not found
    np.testing.assert_allclose(estimates[100], WEIGHTS, atol=0.03)


@pytest.mark.parametrize("rows", [np.ones((1, 10)), np.ones((200, 10)), np.zeros((200, 10)), np.eye(10).repeat(20, 0)])
def test_exact_and_constant_input_is_harmless(rows):
    estimates, found = solve(rows, rows @ WEIGHTS)
    assert not found
    assert np.isfinite(estimates).all()
