"""After any history of jobs, steps, gaps and outages, a change far beyond all of it warns."""

import numpy as np
import pytest

from tests.support.traffic import MESH, loads, site, slots_of, traffic, warnings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def history(network, rng):
    """The flows' rates and the links' loads, through a few events that may go on to the last slot."""
    slots = int(rng.integers(70, 260))
    flow_bps, faults = traffic(network, slots + 6, seed=rng.integers(2**32)), []
    for event in rng.choice(["job", "step", "tide", "gap", "outage"], rng.integers(1, 7)):
        first, length = rng.integers(slots), int(2 ** rng.uniform(0, 8))
        during, flow = slice(first, min(first + length, slots)), rng.integers(len(network.flows))
        if event == "job":
            period = rng.integers(2, 25)
            flow_bps[:slots][np.arange(slots) % period < rng.integers(1, period), flow] *= 10 ** rng.uniform(0.5, 2)
        elif event == "step":
            flow_bps[during, flow] *= 10 ** rng.uniform(-2, 2)
        elif event == "tide":
            flow_bps[during] *= 10 ** rng.uniform(-1, 1)
        else:
            hit = rng.random(len(network.link_names)) < rng.choice([0.2, 1])
            faults.append((during, hit, np.nan if event == "gap" else 0))
    link_bps = loads(network, flow_bps)
    for during, hit, value in faults:
        link_bps[during, hit] = value
        flow_bps[during, network.routing_matrix.T @ hit > 0] = value
    return flow_bps, link_bps


@pytest.mark.many
@pytest.mark.parametrize("seed", range(30))
def test_a_change_far_beyond_any_history_warns(seed):
    rng = np.random.default_rng(seed)
    network = site(["AB", "AB BC CD DA", MESH][seed % 3], slot=int(rng.choice([10, 60, 300])))
    flow_bps, link_bps = history(network, rng)
    surge, first = np.zeros_like(flow_bps), len(flow_bps) - 5
    surge[first:, rng.integers(len(network.flows))] = 100 * np.nanmax(link_bps)
    by_links, by_records = [(True, False), (False, True), (True, True)][seed // 3 % 3]
    link_bps, flow_bps = link_bps + loads(network, surge), flow_bps + surge
    slots = slots_of(network, link_bps if by_links else None, flow_bps if by_records else None)
    assert any(slot >= first for _, slot in warnings(network, slots))
