import numpy as np
import pytest

from operators.hindsight import solvers
from operators.traffic.hindsight import SOLVERS
from streams.core.alerts.incidents import Incidents
from tests.support.traffic import events, loads, measured, site, slots_of, traffic

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
SETTINGS = site("AB BC CD DA", slot=300)
FLOW = SETTINGS.flows.index("A>C")


def solve(slots, method="two-way", settings=SETTINGS):
    """The answer, and each incident's subject and first slot."""
    answer, incidents = (
        solvers("traffic").solve(settings, slots, method, lambda _: None),
        Incidents("test", settings.slot),
    )
    alerts = [alert for place in range(len(slots)) for alert in incidents.update(place, answer.findings(place))]
    return answer, [(alert.subject, alert.time) for alert in events(alerts)]


@pytest.mark.parametrize("method", SOLVERS.methods)
@pytest.mark.parametrize(("by", "name"), [("links", "link_anomalies"), ("flow_records", "flow_anomalies")])
def test_a_surge_during_the_streams_warm_up_is_named_and_sized(method, by, name):
    flow_bps = traffic(SETTINGS, 120, noise=0.02)
    flow_bps[20:23, FLOW] += 2e8
    answer, fired = solve(measured(SETTINGS, flow_bps, by), method)
    assert fired == [("A>C", 20)]
    assert answer.maps(21)[name].values[FLOW, 0] == pytest.approx(2e8, rel=0.2)
    assert answer.converged
    assert answer.certified is (None if method == "two-way" else True)


@pytest.mark.many
@pytest.mark.parametrize("by", ["links", "flow_records"])
def test_a_lasting_rise_is_one_incident_with_no_drop_before_it(by):
    flow_bps = traffic(SETTINGS, 300, noise=0.02)
    flow_bps[150:, FLOW] += 2e8
    assert solve(measured(SETTINGS, flow_bps, by))[1] == [("A>C", 150)]


@pytest.mark.parametrize("method", ["two-way", "central"])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_lost_polls_a_dead_link_and_units_change_nothing(method, unit):
    flow_bps = traffic(SETTINGS, 120, noise=0.02)
    flow_bps[70:72, FLOW] += 2e8
    link_bps = loads(SETTINGS, flow_bps) * unit
    link_bps[np.random.default_rng(0).random(link_bps.shape) < 0.03] = np.nan
    link_bps[:, SETTINGS.link_index["D>A"]] = link_bps[40] = np.nan
    assert solve(slots_of(SETTINGS, link_bps), method)[1] == [("A>C", 70)]


@pytest.mark.parametrize("method", SOLVERS.methods)
@pytest.mark.parametrize(("slots", "bps"), [(1, 1e6), (30, 1e6), (30, 0.0)])
def test_constant_input_is_harmless(method, slots, bps):
    answer, fired = solve(measured(SETTINGS, np.full((slots, 12), bps), "links flow_records"), method)
    assert not fired
    assert not any(np.isinf(table.values).any() for table in answer.maps(slots - 1).values())
