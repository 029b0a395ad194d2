import doctest
import subprocess
import sys

import numpy as np
import pytest

from operators.traffic import LinkTracker
from operators.traffic.estimate import flow_tracker as flows
from operators.traffic.estimate import link_tracker as links
from operators.traffic.estimate import paths
from operators.traffic.operator import TrafficOperator
from tests.support.traffic import MESH, alerts, copied, events, loads, measured, site, slots_of, traffic

NETWORK = site(slot=600)
BOTH = ["flow_records", "links"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def trained(slots, settings=NETWORK):
    operator = TrafficOperator(settings)
    for slot in slots:
        operator.update(slot)
    return operator


def outputs(operator):
    return {name: table.values.tobytes() for name, table in operator.maps().items()}, operator.ready


@pytest.mark.parametrize("module", [flows, links])
def test_the_examples_in_docstrings(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > failed == 0


@pytest.mark.parametrize(
    ("by", "names"),
    [
        ([], ["link_anomalies", "link_loads"]),
        (["links"], ["link_anomalies", "link_loads"]),
        (["flow_records"], ["flow_anomalies", "flow_loads", "link_loads"]),
        (BOTH, ["link_anomalies", "link_loads", "flow_anomalies", "flow_loads"]),
    ],
)
def test_maps_follow_what_has_been_seen(by, names):
    assert list(trained(measured(NETWORK, traffic(NETWORK, 1), by) if by else []).maps()) == names


def test_quiet_flows_have_a_score_but_no_excess_and_unobserved_ones_neither():
    flow_bps = traffic(NETWORK, 100)
    flow_bps[-1, NETWORK.flows.index("D>B")] += 3e8
    link_bps = loads(NETWORK, flow_bps)
    link_bps[:, 0] = np.nan
    maps = trained(slots_of(NETWORK, link_bps)).maps()
    rows = dict(zip(NETWORK.flows, maps["link_anomalies"].values, strict=True))
    assert np.isnan([rows.pop("A>B"), maps["link_loads"].values[0]]).all()
    assert rows.pop("D>B")[0] == pytest.approx(3e8, rel=0.1)
    assert all(excess == 0 < abs(score) < 3.5 for excess, score in rows.values())


@pytest.mark.slow
@pytest.mark.parametrize("memory", [None, 600, np.inf])
def test_wild_input_with_a_restart_at_every_slot(memory):
    settings, rng = site(slot=600, memory=memory), np.random.default_rng(0)
    flow_bps = traffic(settings, 220)
    flow_bps[60:80, 3] += 1e9
    flow_bps[100:150] *= rng.choice([0, 1e-15, 1, 1e5], (50, 30), p=[0.03, 0.03, 0.91, 0.03])
    flow_bps[160:190] = 0
    link_bps = loads(settings, flow_bps)
    link_bps[85:90, :2] = 0
    for values in (link_bps, flow_bps):
        values[rng.random(values.shape) < 0.05] = values[rng.random(220) < 0.05] = np.nan
    steady, restarted = TrafficOperator(settings), TrafficOperator(settings)
    for slot in slots_of(settings, link_bps, flow_bps):
        assert restarted.update(slot) == steady.update(slot)
        restarted, state = TrafficOperator(settings), copied(restarted.save())
        assert restarted.load(state) == []
        assert outputs(restarted) == outputs(steady)
        assert not any(np.isinf(table.values.astype(np.float32)).any() for table in steady.maps().values())


def test_only_the_bounded_list_of_episodes_grows():
    flow_bps = traffic(NETWORK, 400)
    flow_bps[np.arange(60, 380, 11), np.arange(30)] += 1e9
    early, late = (trained(measured(NETWORK, flow_bps[:count], BOTH)).save() for count in (50, 400))
    grown = {key for key, value in late.items() if value.shape != early[key].shape}
    assert grown <= {"judge/events/leaders", "judge/policy/subjects", "judge/policy/episodes"}


def test_a_changed_network_keeps_what_was_learned_by_name():
    before, after = site(MESH + " FG", slot=600), site("AH " + MESH, slot=600)
    whole = site("AH " + MESH + " FG", slot=600)
    flow_bps = traffic(whole, 130)
    flow_bps[:, [bool({"G", "H"} & set(flow)) for flow in whole.flows]] /= 100
    flow_bps[102, whole.flows.index("A>C")] += 5e8
    old, new = (measured(net, flow_bps[:, [whole.flows.index(f) for f in net.flows]], BOTH) for net in (before, after))
    operator = TrafficOperator(after)
    dropped = operator.load(copied(trained(old[:100], before).save()))
    assert dropped[0] == "what was learned about links F>G, G>F"
    [fired] = events(alerts(after, new[100:], operator))
    assert (fired.subject, fired.details["evidence"]) == ("A>C", BOTH)


@pytest.mark.parametrize("pairs", [0, 10_000])
def test_sparse_products_give_what_dense_ones_do(monkeypatch, pairs):
    monkeypatch.setattr(paths, "MAX_PAIRS", pairs)
    dense = LinkTracker(NETWORK.routing_matrix)
    monkeypatch.setattr(paths, "MAX_DENSE_CELLS", 0)
    monkeypatch.setattr(paths, "BLOCK_CELLS", 100)
    sparse, flow_bps = LinkTracker(NETWORK.routing_matrix), traffic(NETWORK, 60)
    flow_bps[55, 7] += 1e9
    for bps in loads(NETWORK, flow_bps):
        assert sparse.update(bps, 1e7).score == pytest.approx(dense.update(bps, 1e7).score, abs=1e-6)


def test_an_hourly_transfer_is_forecast():
    flow_bps = traffic(NETWORK, 700)
    flow_bps[::6, 1] += 1e8
    errors = []
    operator = TrafficOperator(NETWORK)
    for slot in measured(NETWORK, flow_bps, ["flow_records"]):
        operator.update(slot)
        errors.append(np.subtract(*operator.maps()["flow_loads"].values[1]))
    assert np.abs(errors[600::6]).mean() < 0.4e8


SMALL_SITE = """
import sys
import numpy as np
from operators.network import Link
from operators.traffic.measure.gatherer import TrafficSlot
from operators.traffic.kind import KIND

operator = KIND.operator(KIND.settings(slot=60, links=(Link(source="A", target="B"),)))
for t in range(70):
    flow_bps = np.array([1.0 if t < 69 else 10.0])
    findings = operator.update(TrafficSlot(time=60 * t, link_bps=np.array([np.nan]), flow_bps=flow_bps))
print(findings[0].subject, "scipy" in sys.modules)
"""


def test_flow_records_of_a_small_site_need_no_scipy():
    assert subprocess.check_output([sys.executable, "-c", SMALL_SITE], text=True).split() == ["A>B", "False"]
