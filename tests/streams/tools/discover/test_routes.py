"""Links and weights from link-state databases and from traceroutes."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.routing import crossings
from streams.errors import UserError
from streams.inputs.config import load_config
from streams.inputs.formats import Hints
from streams.tools.discover.infer.steps import infer
from streams.tools.discover.read.files import read_file
from streams.tools.discover.report import Report
from streams.tools.discover.survey import Survey
from tests.support.discover import START, discover, ospf, table

WEIGHTS = ("links.csv", "source", "target", "weight")
CHAIN = ["a b 11", "b a 12", "b c 12", "c b 13"]

ISIS_TEXT = """Area x:
IS-IS Level-2 link-state database:
LSP ID                  PduLen  SeqNumber   Chksum  Holdtime  ATT/P/OL
a.00-00              *     91   0x00000003  0xc43e    1121    0/0/0
  Hostname: a
  TE Router ID: 198.18.0.1
  Extended Reachability: 0000.0000.0002.00 (Metric: 11)
  Extended IP Reachability: 198.18.0.1/32 (Metric: 10)
  Extended IP Reachability: 198.19.1.0/30 (Metric: 11)

b.00-00                   111   0x00000003  0x2ca4    1164    0/0/0
  Hostname: b
  Extended Reachability: 0000.0000.0001.00 (Metric: 12)
  Extended Reachability: 0000.0000.0003.02 (Metric: 12)
  Extended IP Reachability: 198.19.1.0/30 (Metric: 12)
  Extended IP Reachability: 198.19.2.0/30 (Metric: 12)

c.00-00                    91   0x00000003  0x618d    1158    0/0/0
  Hostname: c
  Extended Reachability: 0000.0000.0003.02 (Metric: 13)
  Extended IP Reachability: 198.19.2.0/30 (Metric: 13)

c.02-00                    51   0x00000001  0x8c39    1148    0/0/0
  Extended Reachability: 0000.0000.0003.00 (Metric: 0)
  Extended Reachability: 0000.0000.0002.00 (Metric: 0)
"""
"""FRR 8.4.4's, shortened. The link a-b is point-to-point, and b-c is a broadcast segment."""
UNNUMBERED = "\n".join(line for line in ISIS_TEXT.splitlines() if "/30" not in line)
HOSTNAMES = "Level  System ID      Dynamic Hostname\n2      0000.0000.0002 b\n     * 0000.0000.0001 a\n"


def isis_json():
    def lsp(name, *reaches):
        return {
            "lsp": {"id": f"{name}.00-00"},
            "hostname": name,
            "extReach": [
                {"mtId": "Extended", "id": f"0000.0000.000{to}.00", "metric": cost} for to, cost, _ in reaches
            ],
            "extIpReach": [{"ipReach": f"198.19.{net}.0/31", "ipReachMetric": cost} for _, cost, net in reaches],
        }

    lsps = [lsp("c", (2, 13, 2)), lsp("a", (2, 11, 1)), lsp("b", (1, 12, 1), (3, 12, 2))]
    return json.dumps({"areas": [{"area": {"name": "x"}, "levels": [{"id": 2, "lsps": lsps}]}]}, indent=2)


def mtr(source, target, *hosts):
    hubs = [{"count": count, "host": host, "Avg": 1.0} for count, host in enumerate(hosts, 1)]
    return json.dumps({"report": {"mtr": {"src": source, "dst": target}, "hubs": hubs}}, indent=4) + "\n"


def atlas(probe, own, target, *hops):
    result = [
        {"hop": n, "result": [{"from": hop, "rtt": 1} if hop else {"x": "*"}] * 3} for n, hop in enumerate(hops, 1)
    ]
    return {
        "prb_id": probe,
        "from": own,
        "dst_addr": target,
        "type": "traceroute",
        "timestamp": START,
        "result": result,
    }


def route(folder, source, target):
    links = load_config(folder / "net/sites.toml").sites["mesh"].settings.links
    return sorted(f"{links[link].source}>{links[link].target}" for link in crossings(links, [(source, target)])[1].link)


@pytest.mark.parametrize("database", [ISIS_TEXT, isis_json(), HOSTNAMES + UNNUMBERED], ids=["text", "json", "names"])
def test_is_is_gives_each_direction_its_metric(tmp_path, database):
    discover(tmp_path, database)
    assert table(tmp_path, *WEIGHTS) == CHAIN


def test_ospf_gives_no_link_that_only_one_end_announces(tmp_path):
    a, b, c = (f"192.0.2.{last}" for last in (1, 2, 3))
    database = json.loads(ospf({(a, b): 5, (b, a): 6, (c, a): 7}))
    for lsa in database["routerLinkStates"]["areas"]["0.0.0.0"][1:]:
        lsa["routerLinks"]["link9"] = {"designatedRouterAddress": "198.51.100.1", "tos0Metric": 9}
    discover(tmp_path, json.dumps(database))
    assert table(tmp_path, *WEIGHTS) == [f"{a} {b} 5", f"{b} {a} 6", f"{b} {c} 9", f"{c} {b} 9"]


def test_the_two_directions_of_a_traceroute_share_their_routers(tmp_path):
    there = mtr("ams", "mil", "10.0.0.1", "10.0.1.2", "mil (10.0.2.2)")
    back = mtr("mil", "ams", "10.0.2.1", "10.0.1.1", "ams (10.0.0.2)")
    said = discover(tmp_path, there + back)
    assert route(tmp_path, "ams", "mil") == ["10.0.0.1>10.0.1.2", "10.0.1.2>mil", "ams>10.0.0.1"]
    assert route(tmp_path, "mil", "ams") == ["10.0.0.1>ams", "10.0.1.2>10.0.0.1", "mil>10.0.1.2"]
    assert "assumed" not in said


def test_weights_keep_a_pair_on_its_traced_path_beside_a_shorter_one(tmp_path):
    traces = mtr("a", "d", "r1", "r2", "r3", "d") + mtr("b", "c", "r1", "r4", "c") + mtr("e", "d", "r4", "d")
    discover(tmp_path, traces)
    assert route(tmp_path, "a", "d") == ["a>r1", "r1>r2", "r2>r3", "r3>d"]


def test_a_silent_hop_is_a_node_and_an_unfinished_trace_gives_nothing(tmp_path):
    results = [
        atlas(1, "192.0.2.1", "192.0.2.2", "10.0.0.1", None, None, "10.0.0.9", "192.0.2.2"),
        atlas(2, "192.0.2.2", "192.0.2.3", "10.9.9.9", None),
    ]
    said = discover(tmp_path, json.dumps(results))
    silent = "silent 10.0.0.1 10.0.0.9"
    assert route(tmp_path, "1", "2") == [f"10.0.0.1>{silent}", "10.0.0.9>2", "1>10.0.0.1", f"{silent}>10.0.0.9"]
    assert "10.9.9.9" not in (tmp_path / "net/links.csv").read_text()
    assert "1 traceroute that did not reach" in said


def test_pings_alone_give_nodes_and_a_slot(tmp_path):
    lines = [
        f"[{START + t}.0] {to} : [0], 64 bytes, 1.5 ms (1.5 avg, 0% loss)" for t in range(0, 99, 10) for to in "bc"
    ]
    assert "name that node with --source" in discover(tmp_path, "\n".join(lines), status=1)
    discover(tmp_path, "\n".join(lines), options=["--source", "a"])
    mesh = load_config(tmp_path / "net/sites.toml").sites["mesh"].settings
    assert (mesh.node_names, mesh.slot) == (["a", "b", "c"], 10)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("a,b\n1,2\n", "this is not a collector's output"),
        (ospf({("a", "b"): 1})[:-30], "this is not JSON"),
        ('{"routerId": "192.0.2.1", "areas": {}}', "show ip ospf database router json"),
        ('{"areas": [{"levels": [{"lsp": {"id": "c.02-00"}, "pdu-len": 51}]}]}', "leaves out most of the database"),
        (UNNUMBERED, "show isis hostname"),
        ('{"report": {"hubs": []}}', "mtr is missing"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_used_is_named_with_the_cause(tmp_path, content, cause):
    said = discover(tmp_path, content, status=1)
    assert said.startswith(f"tomostream: {tmp_path}/source0: ")
    assert cause in said


DOCUMENTS = [
    isis_json(),
    ospf({("a", "b"): 1}, [("a", "10.0.0.0")]),
    mtr("a", "b", "???", "b"),
    json.dumps(atlas(1, "a", "b", None, "b")),
]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(DOCUMENTS), st.sampled_from([None, 7, "x", [], {}, [1], -1.5]), st.data())
def test_a_document_with_any_wrong_value_is_read_or_refused_in_words(tmp_path_factory, text, wrong, data):
    place = document = json.loads(text)
    while True:
        key = data.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        if not (isinstance(place[key], dict | list) and place[key] and data.draw(st.integers(0, 5))):
            break
        place = place[key]
    place[key] = wrong
    (path := tmp_path_factory.getbasetemp() / "document.json").write_text(json.dumps(document))
    try:
        read_file(survey := Survey(), str(path), Hints())
        infer(survey, [], Report())
    except UserError as error:
        assert str(error).startswith(f"{path}: ")  # noqa: PT017


def test_host_names_that_frr_cuts_to_one_heading_stay_apart(tmp_path):
    text = re.sub(r"(?m)^[abc](?=\.0\d-00)", "core-amsterdam", ISIS_TEXT).replace(
        "Hostname: ", "Hostname: core-amsterdam-"
    )
    discover(tmp_path, text)
    assert [row.replace("core-amsterdam-", "") for row in table(tmp_path, *WEIGHTS)] == CHAIN


def test_no_route_passes_through_an_overloaded_router(tmp_path):
    shortcut = "  Extended Reachability: 0000.0000.000{}.00 (Metric: 90)\n"
    text = ISIS_TEXT.replace("1164    0/0/0", "1164    0/0/1")
    text = text.replace("name: a\n", f"name: a\n{shortcut.format(3)}").replace(
        "name: c\n", f"name: c\n{shortcut.format(1)}"
    )
    assert "b has set the overload bit" in discover(tmp_path, f"{HOSTNAMES}2      0000.0000.0003 c\n{text}")
    links = load_config(tmp_path / "net" / "sites.toml").sites["core"].settings.links
    for pair in ("a", "c"), ("a", "b"), ("b", "c"):
        assert [(links[at].source, links[at].target) for at in crossings(links, [pair])[1].link] == [pair]


@pytest.mark.parametrize("gateway", ["_gateway", "192.168.1.1"])
def test_a_first_hop_is_shared_only_by_hosts_that_show_it_to_be_one(tmp_path, gateway):
    traces = mtr("a", "b", gateway, "pe.a", "pe.b", "b") + mtr("b", "a", gateway, "pe.b", "pe.a", "a")
    discover(tmp_path, traces + mtr("a2", "b", gateway, "pe.a", "pe.b", "b"))
    first = dict(row.split(" ", 1) for row in table(tmp_path, "links.csv", "source", "target") if "pe." not in row)
    assert first["a"] == first["a2"] != first["b"]
