import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.radio import FieldSgd, Grid
from operators.radio.estimate.field import kernels
from tests.support.radio import GRID, awkward_links


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), ellipse=st.floats(0.001, 30))
def test_the_loops_agree_with_weights_for_links_inside_outside_level_upright_and_empty(seed, ellipse):
    rng = np.random.default_rng(seed)
    ends = awkward_links(rng)
    weights, field, values = GRID.weights(ends, ellipse), rng.normal(size=GRID.shape), rng.normal(size=30)
    runs, scale, errors, gradient, energy = kernels.compare(ends, values, field, -3.0, 10.0, 0.5, ellipse)
    assert kernels.losses(runs, scale, field) == pytest.approx(weights.losses(field), abs=1e-9)
    assert errors == pytest.approx(weights.losses(field) - values, abs=1e-9)
    assert gradient == pytest.approx(weights.spread(errors), abs=1e-8)
    assert energy == pytest.approx(weights.sizes @ weights.scale**2)


def test_no_coordinates_lead_off_the_grid():
    ends = np.random.default_rng(0).choice([np.nan, np.inf, -np.inf, 1e300, -1e300, 1e12, -1e12, 0, 12], (5000, 4))
    runs = kernels.compare(ends, np.zeros(5000), np.zeros(GRID.shape), -3.0, 10.0, 0.5, 0.3).runs
    bounds = np.concatenate([line[1 : line[0]] for line in runs])
    assert 0 <= bounds.min() < bounds.max() <= np.prod(GRID.shape)


def test_arrays_of_the_wrong_shape_are_explained():
    sgd = FieldSgd(GRID, 0.3)
    with pytest.raises(ValueError, match=r"2 links of 4 coordinates, not \(2, 3\)"):
        sgd.update(np.ones((2, 3)), np.ones(2))
    with pytest.raises(ValueError, match=r"saved field is \(2, 2\), but the grid is \(15, 24\)"):
        sgd.load(FieldSgd(Grid((0, 0, 2, 2), 1), 0.3).save())
