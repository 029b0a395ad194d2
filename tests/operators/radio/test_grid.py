import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.radio import Grid
from tests.support.radio import GRID, awkward_links


def by_definition(ends, ellipse):
    """Equation (4), cell by cell."""
    tx, rx = ends[:, None, :2], ends[:, None, 2:]
    length = np.linalg.norm(tx - rx, axis=2)
    path = np.linalg.norm(GRID.centres() - tx, axis=2) + np.linalg.norm(GRID.centres() - rx, axis=2)
    return (path < length + ellipse) / np.sqrt(np.maximum(length, GRID.cell / 10))


@pytest.mark.slow
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), ellipse=st.floats(0.001, 30))
def test_weights_are_the_papers_for_links_inside_outside_level_upright_and_empty(seed, ellipse):
    rng = np.random.default_rng(seed)
    ends = awkward_links(rng)
    weights, expected = GRID.weights(ends, ellipse), by_definition(ends, ellipse)
    field, values = rng.normal(size=GRID.shape), rng.normal(size=30)
    assert weights.matrix().toarray() == pytest.approx(expected)
    assert weights.losses(field) == pytest.approx(expected @ field.ravel(), abs=1e-9)
    assert weights.spread(values).ravel() == pytest.approx(values @ expected, abs=1e-9)


def test_links_give_the_same_losses_however_they_are_cut_up():
    rng = np.random.default_rng(0)
    ends, field = rng.uniform(0, 15, (80_000, 4)), rng.normal(size=GRID.shape)
    joined = GRID.weights(ends[:7], 0.1).join(GRID.weights(ends[7:], 0.1))
    assert np.array_equal(joined.losses(field), GRID.losses(field, ends, 0.1))
    assert GRID.losses(field, ends[:0], 0.1).shape == (0,)


def test_cells_cover_the_area_without_one_more_for_rounding():
    assert GRID.shape == (15, 24)
    assert Grid((0, 0, 2.1, 0.3 * 3), 0.3).shape == (3, 7)
