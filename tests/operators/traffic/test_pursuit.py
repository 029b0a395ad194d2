"""What holds for the sparse fit of any errors."""

import numpy as np
import pytest

from operators.traffic.estimate.detours import Detours
from operators.traffic.estimate.link_tracker import HINTED
from operators.traffic.estimate.noise import Errors, invert
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import STICKY, Prior, Pursuit
from tests.support.traffic import site


@pytest.mark.slow
def test_a_chosen_flow_has_an_excess_and_drops_no_more_than_its_links_carried():
    paths, rng = Paths(site().routing_matrix), np.random.default_rng(0)
    ones, drops = np.ones(paths.links), 0
    weights, none = invert(paths, np.diag(ones), 0 * ones), Detours([], np.zeros((0, paths.links)))
    for _ in range(300):
        errors = Errors(ones > 0, 10 * rng.standard_t(3, paths.links), ones, None, None, *weights)
        room, last = (
            rng.choice([0.0, 30.0], paths.links),
            rng.normal(0, 10, paths.flows) * (rng.random(paths.flows) < 0.1),
        )
        favour = rng.choice([0.0, STICKY, STICKY + HINTED], paths.flows, p=[0.8, 0.1, 0.1])
        pursuit = Pursuit(paths, errors, 0.0, Prior(favour, last), room, none)
        fit = pursuit.fit(5 + np.count_nonzero(last), last.nonzero()[0].tolist())
        assert fit.excess.nonzero()[0].tolist() == sorted(fit.chosen)
        assert len(fit.parts) == len({flow for flow, _, _ in fit.parts})
        assert (-fit.excess <= paths.most(room)).all()
        drops += np.count_nonzero(fit.excess < 0)
    assert drops > 100
