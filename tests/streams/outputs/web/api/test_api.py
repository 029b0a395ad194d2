import math
import re
from pathlib import Path

import numpy as np
import pytest

from streams.outputs.web import PageCache, serve
from streams.outputs.web.api import history as api
from streams.outputs.web.api.placement import place
from streams.outputs.web.server.routes import API
from tests.support.web import ask, at, both_ways, by_name, feed_alert, feed_map, map_data, site

HOSTS = [f"h{number}" for number in range(300)]
LOADS = ["observed_bps", "expected_bps"]


@pytest.fixture(scope="module")
def url():
    sites = by_name(
        site("core", "traffic", links=both_ways("AB", "BD", "AC", "CD")),
        site("mesh", "latency", nodes=[{"name": host} for host in HOSTS]),
        site("hall", "radio", area=[0, 0, 4, 2], cell=1),
        site("fit/..", "regression", features=["a", "b"]),
        site("new", "regression", features=1),
        site("torn", "regression", features=1),
    )
    cache, flows = PageCache(sites), sites["core"].settings.flows
    for slot in range(10):
        feed_map(cache, "fit/..", "coefficients", slot, ["a", "b"], ["value"], [[slot], [math.nan]])
    feed_map(cache, "core", "flow_loads", 0, flows, LOADS, [[8, 4] if f == "A>D" else [math.nan] * 2 for f in flows])
    feed_map(cache, "mesh", "latency", 0, HOSTS, HOSTS, np.arange(90_000).reshape(300, 300))
    feed_map(cache, "mesh", "probed", 0, HOSTS, HOSTS, np.tri(300))
    feed_map(cache, "hall", "path_loss", 0, ["gain_db", "exponent"], ["value"], [[-30], [2]])
    for slot in (0, 1):
        feed_map(cache, "hall", "loss_field", slot, [0.5, 1.5], [0.5, 1.5, 2.5, 3.5], [[0, 5 * slot, 0, 0]] * 2)
    cache.feed("maps", map_data("torn", "coefficients", 0, ["x0"], ["value"], [[1]])[0][:-4])
    feed_alert(cache, "core", "A>D", 1, ended=3)
    feed_alert(cache, "mesh", "h1", 5)
    with serve(cache, ("127.0.0.1", 0)) as url:
        yield url


def test_sites_say_what_is_held(url):
    sites = {one["name"]: one for one in ask(url, "sites")["sites"]}
    assert [sites["fit/.."][key] for key in ("kind", "first", "last", "maps")] == [
        "regression",
        at(0),
        at(9),
        ["coefficients"],
    ]
    assert (sites["new"]["state"], sites["new"]["last"], sites["mesh"]["firing"]) == ("waiting", None, 1)


@pytest.mark.parametrize(
    ("time", "slot"),
    [([], 9), (at(3), 3), (at(3) + 59.9, 3), ("2026-01-01T00:04:00Z", 4), ("2026-01-01T01:05:00 01:00", 5)],
)
def test_a_map_is_the_last_at_or_before_the_time(url, time, slot):
    found = ask(url, "map", site="fit/..", map="coefficients", time=time)
    assert (found["time"], found["rows"], found["values"]) == (at(slot), ["a", "b"], [[slot], [None]])


def test_the_parts_of_a_map_are_joined(url):
    found = ask(url, "map", site="mesh", map="latency")
    assert found["rows"] == found["columns"] == HOSTS
    assert np.array_equal(found["values"], np.arange(90_000).reshape(300, 300))


def test_history_is_bounded_and_says_so(url, monkeypatch):
    query = {"site": "fit/..", "map": "coefficients", "row": ["a", "b"], "from": at(2), "to": at(5)}
    whole = ask(url, "history", **query)
    assert whole["values"] == {"a": {"value": [2, 3, 4, 5]}, "b": {"value": [None] * 4}}
    assert not whole["truncated"]
    cut = ask(url, "history", **query, limit=2)
    assert (cut["times"], cut["truncated"]) == ([at(4), at(5)], True)
    monkeypatch.setattr(api, "MAX_HISTORY_BYTES", 1)
    cut = ask(url, "history", **query)
    assert (cut["times"], cut["truncated"]) == ([at(5)], True)


@pytest.mark.parametrize(
    ("query", "subjects"),
    [
        ({}, ["h1", "A>D"]),
        ({"site": "core"}, ["A>D"]),
        ({"status": "firing"}, ["h1"]),
        ({"from": at(4)}, ["h1"]),
        ({"from": at(2), "to": at(2)}, ["A>D"]),
        ({"limit": 1}, ["h1"]),
    ],
)
def test_incidents_are_filtered(url, query, subjects):
    assert [one["subject"] for one in ask(url, "incidents", **query)["incidents"]] == subjects


def test_routing_gives_the_shares_of_equal_cost_paths(url):
    assert ask(url, "routing", site="core", flow="A>D")["links"] == {"A>B": 0.5, "B>D": 0.5, "A>C": 0.5, "C>D": 0.5}
    assert ask(url, "routing", site="core", link="A>B")["flows"] == {"A>B": 1, "A>D": 0.5, "C>B": 0.5}


def test_link_loads_follow_from_flow_records_where_no_link_is_measured(url):
    found = ask(url, "map", site="core", map="link_loads")
    loads = dict(zip(found["rows"], found["values"], strict=True))
    assert (loads["B>D"], loads["D>B"]) == ([4, 2], [None, None])


def test_latency_tells_probed_from_inferred(url):
    there, back = (ask(url, "latency", site="mesh", source=a, target=b) for a, b in (("h299", "h2"), ("h2", "h299")))
    assert (there["rtt_ms"], there["probed"], back["rtt_ms"], back["probed"]) == (89_702, True, 899, False)


def test_gain_follows_the_path_loss_and_the_field(url):
    origin = {"site": "hall", "tx_x": 0.5, "tx_y": 0.5}
    clear, walled = (ask(url, "gain", **origin, rx_x=3.5, rx_y=0.5, time=at(slot))["rss_dbm"] for slot in (0, 1))
    assert clear == pytest.approx(-30 - 20 * math.log10(3), abs=0.01)
    assert walled < clear - 2
    everywhere = ask(url, "gain", **origin)
    assert (everywhere["rows"], everywhere["values"][0][3]) == ([0.5, 1.5], walled)


def test_layout_describes_a_network_or_an_area(url):
    core = ask(url, "layout", site="core")
    assert ([node["name"] for node in core["nodes"]], len(core["links"])) == (list("ABCD"), 8)
    assert ask(url, "layout", site="hall")["area"] == [0, 0, 4, 2]


@pytest.mark.parametrize(
    "ends",
    [[(0, 1)], [(0, 1), (2, 3)], [(0, leaf) for leaf in range(1, 12)], [(n, n + 1) for n in range(9)]],
    ids=["pair", "islands", "star", "chain"],
)
def test_nodes_are_placed_apart(ends):
    points = place(np.max(ends) + 1, np.array(ends))
    assert ((points >= 0) & (points <= 1)).all()
    assert (np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(points))).min() > 0.08


@pytest.mark.parametrize(
    ("route", "query", "status", "words"),
    [
        ("site", {}, 404, "did you mean 'sites'"),
        ("map", {"map": "latency"}, 400, "'site' is missing"),
        ("map", {"sight": "mesh"}, 400, "no parameter 'sight'"),
        ("map", {"site": "mush", "map": "latency"}, 404, "did you mean 'mesh'"),
        ("map", {"site": ["mesh", "core"]}, 400, "given 2 times"),
        ("map", {"site": "new", "map": "coefficients"}, 404, "no map yet"),
        ("map", {"site": "mesh", "map": "latency", "time": 0}, 404, "as early as that"),
        ("map", {"site": "mesh", "map": "latency", "time": "nan"}, 400, "epoch seconds"),
        ("map", {"site": "mesh", "map": "latency", "time": at(0) * 1000}, 400, "epoch seconds"),
        ("map", {"site": "mesh", "map": "latency", "time": "2026-01-01T00:00:00"}, 400, "00Z"),
        ("map", {"site": "torn", "map": "coefficients"}, 500, "damaged"),
        ("history", {"site": "mesh", "map": "latency", "row": "h"}, 404, "no row 'h'"),
        ("history", {"site": "mesh", "map": "latency", "row": "h1", "column": "h"}, 404, "no column 'h'"),
        ("history", {"site": "mesh", "map": "latency", "row": HOSTS[:51]}, 400, "the limit is 50"),
        ("incidents", {"limit": 0}, 400, "from 1 to 5000"),
        ("routing", {"site": "core"}, 400, "either flow or link"),
        ("gain", {"site": "core"}, 400, "needs a radio site"),
        ("gain", {"site": "hall", "tx_x": 1, "tx_y": "inf"}, 400, "tx_y must be a number"),
        ("gain", {"site": "hall", "tx_x": 1, "tx_y": 1, "rx_x": 2}, 400, "'rx_y' is missing"),
    ],
)
def test_a_bad_question_gets_its_cause(url, route, query, status, words):
    assert words in ask(url, route, expect=status, **query)["error"]


def test_the_manual_lists_every_route_with_its_parameters():
    manual = (Path(__file__).parents[5] / "docs" / "page.md").read_text()
    rows = re.findall(r"^\| `/api/v1/(\w+)` \|([^|]*)\|", manual, re.MULTILINE)
    assert {name: set(re.findall(r"`(\w+)`", cell)) for name, cell in rows} == {
        name: set(parameters) for name, (_, parameters) in API.items()
    }


def test_given_positions_are_kept_across_the_date_line_and_the_rest_go_between():
    places = {"A": (170, 10), "B": (-170, 10), "D": (-170, -10), "E": (-170, -10), "gone": (0, 0)}
    positions = [{"node": node, "longitude": x, "latitude": y} for node, (x, y) in places.items()]
    cache = PageCache(by_name(site("a", "traffic", links=both_ways("AC", "CB", "BD", "DE"), positions=positions)))
    with serve(cache, ("127.0.0.1", 0)) as url:
        a, b, c, d, e = (np.array([one["x"], one["y"]]) for one in ask(url, "layout", site="a")["nodes"])
    assert (a[0], a[1], b[1]) == (0, 0, 0)
    assert c == pytest.approx((a + b) / 2, abs=1e-3)
    assert (d + e) / 2 == pytest.approx([b[0], b[0]], abs=1e-3)
    assert np.hypot(*(d - e)) > 0.05
