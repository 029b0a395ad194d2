"""The traffic matrix, the routes after a failure, and when a site plans and what it then tells."""

from dataclasses import replace

import numpy as np
import pytest

from operators.network import Link
from operators.traffic.operator import TrafficOperator
from operators.traffic.planning.failures import Network
from operators.traffic.planning.scenarios import MISFIT, caveats, outcome
from operators.traffic.settings import Edge, TrafficSettings
from streams.core.alerts.incidents import Incidents
from tests.support.traffic import MESH, copied, links, loads, measured, site, slots_of, traffic

EDGES = tuple(Edge(node=node) for node in "ABCDEF")


def run(settings, slots, operator=None):
    """The operator, its plans by slot, and its alerts."""
    operator, incidents, plans, alerts = operator or TrafficOperator(settings), Incidents("test", settings.slot), {}, []
    for slot in slots:
        alerts += incidents.review(operator, slot, operator.update(slot))
        plans |= {round(slot.time / settings.slot): maps for maps in operator.plan(last=False) if maps}
    return operator, plans, alerts


def present(operator):
    return operator.planner.demands(operator.planner.periods.present)


def error(estimate, true):
    return np.abs(estimate - true).sum() / true.sum()


@pytest.mark.parametrize("seed", range(10))
def test_a_change_gives_the_loads_of_a_network_that_was_built_without_the_failed_parts(seed):
    rng, pairs = np.random.default_rng(seed), [*MESH.split(), "AB", "FG"]
    weights = rng.integers(1, 4, 2 * len(pairs)).tolist()
    ends = [pair[::way] for pair in pairs for way in (1, -1)]
    rows = [Link(source=a, target=b, weight=weights[at], name=f"L{at}") for at, (a, b) in enumerate(ends)]
    settings = TrafficSettings(slot=60, links=tuple(rows))
    bps, router, (cut, dead, heavy) = rng.random(42), "ABCDEFG"[seed % 7], rng.choice(len(pairs), 3, False).tolist()
    network = Network(settings, np.arange(len(rows)) // 2 == dead)
    now = network.paths.loads(bps * ~network.cut_off)
    after = outcome(network, now, bps, [f"L{2 * cut}", router], {f"L{2 * heavy}": 9})
    rows[2 * heavy] = Link(source=pairs[heavy][0], target=pairs[heavy][1], weight=9, name=f"L{2 * heavy}")
    left = [row for at, row in enumerate(rows) if at // 2 not in (cut, dead) and router not in ends[at]]
    built = TrafficSettings(slot=60, links=tuple(left))
    true = dict(zip(built.link_names, built.shares @ bps[[*map(settings.flow_index.get, built.flows)]], strict=True))
    assert after.link_bps == pytest.approx([true.get(name, 0) for name in settings.link_names], abs=1e-5)
    assert {*after.stranded} == {*settings.flows} - {*built.flows}


def test_the_worst_load_leaves_out_failures_that_part_the_network():
    settings = site("AB BC CA CD")
    network, bps = Network(settings, np.zeros(8, bool)), np.ones(12)
    worst, cause = network.worst(settings.shares @ bps, bps)
    assert worst.tolist() == [3, 3, 4, 4, 4, 4, 3, 3]
    assert (cause >= 0).tolist() == [True] * 6 + [False] * 2


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_stated_deviation_holds_with_noisy_and_missing_counters(missing):
    settings, distances = site(slot=300, edges=EDGES), []
    for seed in range(4):
        rng, true = np.random.default_rng(seed), traffic(settings, 150, seed)
        bps = loads(settings, true) * rng.normal(1, 0.01, (150, 26))
        bps[rng.random(bps.shape) < missing] = np.nan
        bps[:, seed] = np.nan if missing else bps[:, seed]
        demands = present(run(settings, slots_of(settings, bps))[0])
        assert error(demands.link_bps, loads(settings, true[-1])) < 0.03
        distances += (np.abs(demands.bps - true[-1]) / demands.deviation_bps).tolist()
    assert np.mean(np.less(distances, 2)) > 0.87
    assert np.median(distances) > 0.3


def test_flow_records_are_the_prior_and_counters_correct_their_sampling():
    settings = site(slot=300, edges=EDGES)
    true = traffic(settings, 60)
    recorded = (
        true * np.where(settings.flow_ends[:, 0] == 0, 0.5, 1) * np.random.default_rng(0).normal(1, 0.05, (60, 36))
    )
    both, counters, records = (
        error(present(run(settings, slots_of(settings, *given))[0]).bps, true[-1])
        for given in ((loads(settings, true), recorded), (loads(settings, true), None), (None, recorded))
    )
    assert both < 0.05 < records < 0.15 < counters


@pytest.mark.parametrize("wrong", [False, True])
def test_wrong_weights_are_noticed_and_noisy_counters_are_not(wrong):
    settings = site(slot=300, edges=EDGES)
    real = TrafficSettings(slot=300, links=links(MESH), edges=EDGES)
    bps = loads(real, traffic(real, 60)) * np.random.default_rng(0).normal(1, 0.02, (60, 26))
    if wrong:
        heavy = [Link(source=a, target=b, weight=10) for a, b in ("BE", "EB")]
        settings = TrafficSettings(slot=300, links=(*links(MESH)[:-2], *heavy), edges=EDGES)
    misfit = present(run(settings, slots_of(settings, bps))[0]).misfit
    assert (misfit > MISFIT) == wrong == ("does not explain" in "".join(caveats(settings, misfit)))


@pytest.mark.parametrize(
    ("fields", "words"), [({"weight": 1}, "fewest hops"), *(({"weight_from": w}, w) for w in ("fitted", "assumed"))]
)
def test_weights_that_are_not_the_routers_own_are_named(fields, words):
    [said] = caveats(TrafficSettings(slot=60, links=links(MESH, **fields)), 0)
    assert words in said


def test_it_plans_when_warm_and_then_hourly_and_a_restart_or_an_end_changes_nothing():
    settings = site(slot=60)
    slots = measured(settings, traffic(settings, 240), "links")
    whole, plans, _ = run(settings, slots)
    assert [*plans] == [48, 108, 168, 228]
    first, again = run(settings, slots[:130])[0], TrafficOperator(settings)
    assert [[*maps] for maps in first.plan(last=True) if maps] == [["demands", "headroom"]]
    again.load(copied(first.save()))
    later = run(settings, slots[130:], again)[1]
    assert [*later] == [168, 228]
    np.testing.assert_equal(later[228]["demands"].values, plans[228]["demands"].values)
    np.testing.assert_equal(again.planner.save(), whole.planner.save())


@pytest.mark.many
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("settings", [site(slot=300), TrafficSettings(slot=300, edges=EDGES[:1])], ids=["mesh", "edge"])
def test_absurd_counters_and_patchy_records_still_give_a_plan(settings, seed):
    rng, true = np.random.default_rng(seed), traffic(settings, 80, seed)
    bps = loads(settings, true) * 10.0 ** rng.choice([0, 0, 0, 0, -12, 6, -300], (80, len(settings.link_names)))
    true[rng.random(true.shape) < 0.3] = np.nan
    operator = TrafficOperator(settings)
    for slot in slots_of(settings, bps, true):
        operator.update(slot)
        assert (present(operator).bps >= 0).all()


@pytest.mark.slow
def test_the_busy_hour_is_the_last_weeks_busiest():
    settings = site("AB", slot=1800)
    bps = np.full((48 * 9, 2), 1e6)
    bps[10:12], bps[200:202], bps[300] = 9e6, 3e6, 4e6
    busy = run(settings, slots_of(settings, bps))[0].planner.periods.busy_hour
    assert (busy.start, busy.link_bps.tolist()) == (200 * 1800, [3e6, 3e6])


@pytest.mark.slow
def test_one_info_lasts_while_a_failure_would_fill_links():
    settings = TrafficSettings(slot=300, links=links("AB BC CA", capacity_bps=1e9))
    level = np.interp(np.arange(400), [0, 100, 150, 250, 300], [4e8, 4e8, 6e8, 6e8, 4e8])
    told = run(settings, measured(settings, np.outer(level, np.ones(6)), "links"))[2]
    fired, ended = (alert for alert in told if alert.kind == "low_headroom")
    assert (fired.severity, len(fired.details["links"]), ended.status) == ("info", 6, "resolved")
    assert 125 <= fired.time / 300 <= 139
    assert 287 <= ended.time / 300 <= 302
    assert "% of its capacity" in fired.summary


@pytest.mark.parametrize("by_status", [False, True])
def test_a_dead_links_alert_says_how_full_the_detours_are_even_if_it_died_late_in_the_slot(by_status):
    settings = TrafficSettings(slot=60, links=links("AB BC CA", capacity_bps=1e9))
    bps, down = np.full((100, 6), 4e8), np.arange(6) < 2
    bps[70:] = np.where(down, 0, 8e8)
    bps[70] = 0.9 * bps[69] + 0.1 * bps[70] if by_status else bps[70]
    slots = slots_of(settings, bps)
    if by_status:
        slots[70:] = [replace(slot, down=down, shut=down & False, up=~down) for slot in slots[70:]]
    _, plans, told = run(settings, slots)
    [alert] = [one for one in told if one.severity == "critical"]
    assert {way["link"] for way in alert.details["detours"]} == {"A>C", "C>A", "B>C", "C>B"}
    assert "which is 80% of its capacity" in alert.summary
    assert np.isnan(plans[82]["headroom"].values[:, 1]).tolist() == down.tolist()
