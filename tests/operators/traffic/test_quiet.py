"""Quiet traffic wakes nobody, whatever its noise and its calendar, and real events still do."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support.traffic import alerts, firing, loads, measured, polled, site, story, waking, warnings

RING, BACKBONE = "AB BC CD DA", "AB BC CD DE EF FG GH HI IJ JK KL LA AG CJ EK"
either_evidence = pytest.mark.parametrize("by", ["links", "flow_records"])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def quiet(network, days, noise, memory=0.0, freedom=None, swing=0.5, weekend=0.7, uneven=0.0):
    """Gravity sizes, a daily cycle with each router's own phase, and weekends that begin and end with a step.

    The logarithm of the noise is normal, or Student's t with this `freedom`, and has the autocorrelation `memory`.
    """
    rng, routers, (source, target) = np.random.default_rng(0), len(network.nodes), network.flow_ends.T
    day = np.arange(round(days * 86_400 / network.slot))[:, None] * network.slot / 86_400
    mass, (phase, leisure) = rng.lognormal(0, 1, routers), rng.uniform(-1, 1, (2, routers))
    cycle = 1 + swing * np.sin(2 * np.pi * day + 0.75 * (phase[source] + phase[target]))
    cycle *= np.where(day % 7 >= 5, weekend * (1 + uneven * leisure[source]), 1)
    shocks = rng.standard_t(freedom, cycle.shape) if freedom else rng.normal(size=cycle.shape)
    wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)
    return 1e8 * mass[source] * mass[target] * cycle * np.exp(noise * wander)


KINDS = {
    "smooth with deep weekends": (BACKBONE, 600, {"noise": 0.03, "swing": 0.7, "weekend": 0.5, "uneven": 0.2}),
    "rough": (BACKBONE, 600, {"noise": 0.2, "swing": 0.3}),
    "wandering": (BACKBONE, 600, {"noise": 0.2, "memory": 0.9, "swing": 0.7}),
    "small with heavy tails": (RING, 600, {"noise": 0.05, "freedom": 5}),
}


@pytest.mark.slow
@either_evidence
@pytest.mark.parametrize("kind", KINDS)
def test_a_week_raises_at_most_one_warning(kind, by):
    edges, slot, traffic = KINDS[kind]
    network = site(edges, slot)
    assert len(warnings(network, measured(network, quiet(network, 7, **traffic), [by]))) <= 1


@pytest.mark.slow
def test_a_week_of_staggered_counters():
    network = site(RING, 300)
    link_bps = loads(network, quiet(network, 7, noise=0.1, memory=0.5, weekend=0.5))
    assert len(warnings(network, polled(network, link_bps, {"A": 0, "B": 0.25, "C": 0.5, "D": 0.75}))) <= 1


@pytest.mark.slow
@either_evidence
def test_only_the_first_weekend_is_news(by):
    network = site(RING, 900)
    fired, _ = waking(alerts(network, measured(network, quiet(network, 13, noise=0.03, weekend=0.5), [by])))
    assert (fired.subject, fired.time, fired.details["evidence"]) == ("network", 5 * 86_400 + 900, [by])
    assert fired.summary.startswith(("Traffic fell by 4", "Traffic fell by 5"))


@either_evidence
def test_a_fall_of_all_traffic_warns_until_it_is_back_however_often(by):
    network = site(RING, 300)
    flow_bps = quiet(network, 1, noise=0.03)
    flow_bps[100:110] /= 2
    flow_bps[130:170] /= 2
    flow_bps[200:205] /= 2
    told = story(network, waking(alerts(network, measured(network, flow_bps, [by]))))
    assert {subject for subject, _, _ in told} == {"network"}
    assert [slot for _, _, slot in told] == [102, 112, 132, 181, 202, 207]


@either_evidence
def test_a_step_of_all_traffic_does_not_hide_a_surge(by):
    network = site(BACKBONE, 300)
    flow_bps = quiet(network, 0.5, noise=0.03)
    flow_bps[100:] *= 0.6
    flow_bps[100:103, network.flows.index("A>B")] += 2 * loads(network, flow_bps[100]).max()
    assert sorted(firing(network, measured(network, flow_bps, [by]))) == [("A>B", 100), ("network", 102)]


@either_evidence
def test_flows_that_sit_out_a_step_are_no_surge(by):
    network = site(BACKBONE, 300)
    flow_bps = quiet(network, 0.5, noise=0.03)
    flow_bps[100:, flow_bps[100] < np.sort(flow_bps[100])[-3]] *= 0.35
    assert firing(network, measured(network, flow_bps, [by])) == [("network", 102)]
