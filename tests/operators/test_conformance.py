"""What every kind of site must do. A new kind is covered once it has a config and a generator here."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import operators
from streams.core.checkpoint.format import dumps
from tests.support.sites import EPOCH, Rig, config_in

SLOTS = 130
LATENESS = 2
NODES = "ABCDE"
RING = [ends for a, b in zip(NODES, NODES[1:] + NODES[0], strict=True) for ends in ((a, b), (b, a))]
PAIRS = [(a, b) for a in NODES for b in NODES if a != b]
TABLES = {
    "links": "source,target\n" + "".join(f"{a},{b}\n" for a, b in RING),
    "radios": "name,x,y\nA,0,0\nB,4,0\nC,5,3\nD,2,5\nE,0,3\n",
}

# `level(usual)` draws a measurement around its usual value; `trouble` is 1 during an incident, else 0.


def traffic(t, level, trouble):
    for a, b in RING[:4]:
        yield {"kind": "load", "link": f"{a}>{b}", "bps": level(1e8)}
    for a, b in RING[4:]:
        yield {"kind": "counter", "link": f"{a}>{b}", "octets": int(1e9 * t + level(1e8))}
    for a, b in PAIRS:
        yield {"kind": "flow", "source": a, "target": b, "bytes": level(1e8) + 1e9 * trouble * (a + b == "AC")}


def latency(t, level, trouble):
    for number, (a, b) in enumerate(PAIRS[::2]):
        rtt = level(20) + 30 * trouble * (a + b == "AB")
        yield {"kind": "probe", "source": a, "target": b, "rtt_ms": None if (t + number) % 53 == 0 else rtt}


def radio(t, level, trouble):
    for a, b in PAIRS:
        yield {"kind": "rss", "tx": a, "rx": b, "rss_dbm": -level(60) - 20 * trouble * ("B" in a + b), "channel": t % 2}
    yield {"kind": "rss", "tx": "cart", "tx_x": t % 5, "tx_y": 1, "rx": "C", "rss_dbm": -level(60)}
    for a in NODES:
        yield {"kind": "power", "rx": a, "power_dbm": -level(80)}


def regression(t, level, trouble):
    for _ in range(3):
        features = [level(1), (-1) ** t * level(10), level(1000)]
        yield {"kind": "observation", "features": features, "value": (1 + trouble) * features[1] + level(1)}


RADIO = 'nodes = "radios.csv"\ncell = 0.5\n'
SITES = {
    "traffic": (traffic, 'links = "links.csv"\n'),
    "latency": (latency, 'links = "links.csv"\n'),
    "radio": (radio, RADIO),
    "radio sgd": (radio, RADIO + 'method = "sgd"\n'),
    "regression": (regression, "features = 3\n"),
    "regression parallel": (regression, 'features = 3\nmethod = "parallel"\nmemory = "forever"\n'),
}
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module", params=SITES)
def case(request, tmp_path_factory):
    generator, own = SITES[request.param]
    text = f'[{generator.__name__}.s]\nslot = "1m"\nlateness = "{LATENESS}m"\n{own}'
    config = config_in(tmp_path_factory.mktemp("config"), text, **TABLES)
    return config, generator, cache(lambda: run(config, eventful(generator)))


def samples(generator, level, slots=range(SLOTS), troubled=()):
    return [
        sample | {"site": "s", "time": EPOCH + 60 * t + number}
        for t in slots
        for number, sample in enumerate(generator(t, level, t in troubled))
    ]


def eventful(generator):
    """Noise, missing samples, a hole of three slots, and an incident."""
    rng = np.random.default_rng(0)
    slots = [t for t in range(SLOTS) if not 70 <= t < 73]
    every = samples(generator, lambda usual: usual * rng.normal(1, 0.02), slots, range(100, 115))
    return [sample for sample in every if rng.random() > 0.05]


def run(config, some):
    return checked(Rig(config).feed(some).finish())


def checked(rig):
    site = rig.sites["s"]
    assert not site.model.failures
    assert rig.reasons() == []
    for table in site.model.operator.maps().values():
        assert table.values.shape == (len(table.rows), len(table.columns))
        assert not np.isinf(table.values).any()
    return rig


def test_every_kind_is_covered():
    assert {generator.__name__ for generator, _ in SITES.values()} == set(operators.KINDS)


@pytest.mark.many
def test_the_same_input_gives_the_same_output(case):
    config, generator, reference = case
    assert run(config, eventful(generator)).out == reference().out


def test_maps_come_from_the_first_slot_and_alerts_only_after_warm_up(case):
    maps, alerts = (case[2]().out[stream] for stream in ("maps", "alerts"))
    times, every = sorted({record["time"] for record in maps}), [EPOCH + 60 * t for t in range(SLOTS)]
    if "loss_field" in {record["map"] for record in maps}:  # a radio site has no maps of its empty slots
        assert times == every[:70] + every[73:]
    else:
        assert times == every
    assert (maps[0]["ready"], maps[-1]["ready"]) == (False, True)
    alerts = [alert for alert in alerts if alert["kind"] != "doubt"]  # A doubt is about the input, and needs no model.
    assert alerts
    assert alerts[0]["time"] >= min(record["time"] for record in maps if record["ready"])


@pytest.mark.slow
@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000))
def test_order_within_lateness_and_the_place_of_restarts_make_no_difference(case, seed):
    config, generator, reference = case
    rng, some = np.random.default_rng(seed), eventful(generator)
    arrivals = [sample["time"] + rng.uniform(0, 60 * LATENESS) for sample in some]
    rig = Rig(config)
    for piece in np.split(np.argsort(arrivals), np.sort(rng.integers(len(some), size=12))):
        rig.feed([some[index] for index in piece]).restart()
    assert checked(rig.finish()).by_id() == reference().by_id()


def test_the_residual_is_a_small_share_once_all_is_calm(case):
    assert 0 < case[2]().sites["s"].model.operator.residual < 0.5


def test_asking_for_maps_changes_nothing(case):
    site = case[2]().sites["s"]
    before = dumps(site.save())
    site.model.operator.maps()
    assert dumps(site.save()) == before


def test_empty_slots_are_harmless_from_the_start(case):
    site = case[0].sites["s"]
    gatherer, operator = site.kind.gatherer(site.settings), site.kind.operator(site.settings)
    assert [finding for index in range(100) for finding in operator.update(gatherer.take(index))] == []
    assert not operator.ready
    assert np.isnan(operator.residual)
    assert operator.maps()
    assert not any(np.isinf(table.values).any() for table in operator.maps().values())


@pytest.mark.many
@pytest.mark.parametrize("scale", [1, 0])
def test_constant_input_raises_no_alert(case, scale):
    config, generator, _ = case
    alerts = run(config, samples(generator, lambda usual: scale * usual)).out["alerts"]
    assert [alert for alert in alerts if alert["kind"] != "doubt"] == []


@pytest.mark.many
def test_wild_input_leaves_the_outputs_finite(case):
    config, generator, _ = case
    rng = np.random.default_rng(1)
    rig = run(config, samples(generator, lambda usual: usual * rng.choice([0, 1e-12, 1, 4.9 if usual < 80 else 3])))
    assert any(np.isfinite(table.values).any() for table in rig.sites["s"].model.operator.maps().values())
