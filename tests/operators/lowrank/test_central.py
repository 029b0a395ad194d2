import math

import numpy as np
import pytest
import scipy.sparse

from operators.lowrank import decompose
from tests.support.lowrank import CASES, error, make_case, optimal_cost


@pytest.mark.parametrize("name", CASES)
def test_reaches_the_cost_that_cvxpy_finds(name):
    case = CASES[name]
    found = decompose(case.observed, case.routing, **case.penalties)
    assert found.converged
    assert found.certified
    assert found.cost == pytest.approx(case.cost(found.low_rank, found.sparse))
    assert found.cost == pytest.approx(optimal_cost(name), rel=1e-4)


@pytest.mark.parametrize("routed", [False, True])
@pytest.mark.parametrize(("noise", "bound"), [(0, 1e-3), (0.05, 0.06)])
def test_default_penalties_find_both_parts(routed, noise, bound):
    case = make_case(routed=routed, missing=0.1, shape=(40, 60), noise=noise)
    found = decompose(case.observed, case.routing)
    assert found.certified
    assert error(found.low_rank, case.low_rank) < bound
    assert np.mean((np.abs(found.sparse) > 2) == (case.sparse != 0)) > 0.99


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_units_do_not_matter(unit):
    case = CASES["algorithm 1"]
    plain, scaled = decompose(case.observed, case.routing), decompose(case.observed * unit, case.routing / 8)
    np.testing.assert_allclose(scaled.low_rank / unit, plain.low_rank, atol=1e-6)
    np.testing.assert_allclose(scaled.sparse / unit / 8, plain.sparse, atol=1e-6)


def test_one_penalty_sets_the_other():
    observed = CASES["drpca"].observed
    first = decompose(observed, nuclear=0.8)
    assert decompose(observed, l1=first.l1).nuclear == pytest.approx(0.8)


def test_says_when_it_ran_out_of_iterations():
    seen = []
    found = decompose(CASES["duna"].observed, CASES["duna"].routing, max_iterations=3, progress=seen.append)
    assert not found.converged
    assert not found.certified
    assert seen == [1, 2, 3]


@pytest.mark.parametrize(
    "observed", [np.zeros((3, 4)), np.ones((3, 4)), [[1.0, 2, 3]], [[5.0]], [[1, np.nan], [np.nan] * 2]]
)
def test_degenerate_data_is_harmless(observed):
    found = decompose(observed)
    assert found.certified
    assert np.isfinite(found.low_rank).all()


def test_a_penalty_above_the_data_gives_zero():
    found = decompose(CASES["drpca"].observed, nuclear=1e3, l1=1e3)
    assert found.certified
    assert not found.low_rank.any()
    assert not found.sparse.any()


def test_takes_masked_arrays_and_sparse_routing():
    case = CASES["algorithm 1"]
    masked = np.ma.masked_array(np.nan_to_num(case.observed, nan=99), np.isnan(case.observed))
    found = decompose(masked, scipy.sparse.csr_array(case.routing))
    np.testing.assert_array_equal(found.sparse, decompose(case.observed, case.routing).sparse)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observed": [1, 2]}, "2 dimensions"),
        ({"observed": [[1, 2], [3]]}, "real numbers"),
        ({"observed": [[1j]]}, "complex"),
        ({"observed": [[1, math.inf]]}, r"observed\[0, 1\] is inf"),
        ({"observed": [[math.nan]]}, "no entry"),
        ({"routing": np.ones((3, 2))}, "routing has 3 rows and observed has 2"),
        ({"routing": [[1], [math.nan]]}, r"routing\[1, 0\] is nan"),
        ({"nuclear": 0}, "nuclear must be"),
        ({"l1": 0}, "l1 must be"),
        ({"l1": math.nan}, "l1 must be"),
        ({"group": -1}, "group must be"),
        ({"max_iterations": 0}, "max_iterations must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        decompose(**{"observed": np.eye(2)} | arguments)
