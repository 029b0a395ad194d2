"""From polled interfaces to a traffic site."""

import json
import tomllib

import numpy as np
import pytest

from operators.network import Link
from operators.routing import crossings
from streams.inputs.config import load_config
from streams.tools.discover.infer.weight_fit import fit_weights
from tests.support.collectors import goflow2, read
from tests.support.command import tomostream
from tests.support.discover import START, Network, discover, ospf, ring, table, traffic
from tests.support.prometheus import openmetrics, prometheus

RING = ["a b", "a d", "b a", "b c", "c b", "c d", "d a", "d c"]
ENDS = ("source", "source_interface", "target", "target_interface")


def lldp(node, number, system, **fields):
    more = "".join(f",{key}={json.dumps(value)}" for key, value in fields.items())
    return f'lldp,source={node},index=0.{number}.1 lldpRemSysName="{system}"{more} {START}000000000\n'


def idle(*cables):
    network = Network()
    for a, b in cables:
        network.cable(a, b, (np.full(200, 900.0),) * 2)
    return network.telegraf()


def test_writes_a_config_under_which_every_counter_is_used(tmp_path):
    said = discover(tmp_path, ring().telegraf())
    assert table(tmp_path, "links.csv", "source", "target") == RING
    assert "a xe-0/0/1|500 b xe-0/0/2|501 10000000000" in table(tmp_path, "links.csv", *ENDS, "capacity_bps")
    assert [row.split("|")[0] for row in table(tmp_path, "edges.csv", "node", "interface")] == [
        f"{n} edge" for n in "abcd"
    ]
    site = load_config(tmp_path / "net/sites.toml").sites["core"]
    assert (site.settings.slot, site.lateness) == (60, 120)
    assert "8 from rates" in said
    assert "No weights are known" in said
    checked = tomostream("check", tmp_path / "net/sites.toml", tmp_path / "source0").stdout
    assert "Rejected" not in checked
    assert "other_interface" not in checked


def test_a_bundle_and_its_members_and_units_are_one_link(tmp_path):
    network = Network()
    members = [network.cable(f"a et-{number}", f"b et-{number}") for number in (1, 2)]
    whole = [sum(rates) for rates in zip(*members, strict=True)]
    network.cable("a ae0", "b ae0", whole, ifHighSpeed=20_000)
    network.cable("a ae0.0", "b ae0.0", whole)
    discover(tmp_path, network.telegraf())
    assert table(tmp_path, "links.csv", "source", "source_interface", "capacity_bps") == [
        "a ae0|504|506|500|502 20000000000",
        "b ae0|505|507|501|503 20000000000",
    ]


def test_vlans_of_one_port_can_lead_to_different_routers(tmp_path):
    network = Network()
    vlans = [network.cable(f"a xe-1.{vlan}", f"{node} xe-1") for vlan, node in ((10, "b"), (20, "c"))]
    network.port("a xe-1", *(sum(rates) for rates in zip(*vlans, strict=True)))
    discover(tmp_path, network.telegraf())
    assert table(tmp_path, "links.csv", "source", "target") == ["a b", "a c", "b a", "c a"]


def test_a_node_whose_traffic_does_not_add_up_gets_no_edges(tmp_path):
    network = ring()
    network.port("c mirror", traffic(network.rng, 5e8), np.zeros(200))
    network.port("a lo0", *[traffic(network.rng, 5e8)] * 2)
    said = discover(tmp_path, network.telegraf())
    assert table(tmp_path, "edges.csv", "node") == ["a", "b", "d"]
    assert "No edges for c" in said


def test_a_speed_that_the_traffic_exceeds_is_no_capacity(tmp_path):
    network = Network()
    network.cable("a 1x", "b 1x", ifHighSpeed=10)
    assert "carries more than its speed of 10 Mbit/s" in discover(tmp_path, network.telegraf())
    assert "capacity_bps" not in (tmp_path / "net/links.csv").read_text()


@pytest.mark.parametrize(
    "rows",
    [
        lldp("a", 7, "B.example.net", lldpRemPortId="GigabitEthernet0/2", lldpLocPortId="Gi0/1"),
        lldp("a", 7, "b", lldpRemPortId="0x" + b"Gi0/2".hex()) + lldp("b", 9, "a", lldpRemPortDesc="Gi0/1"),
        lldp("a", 500, "b", lldpRemPortId="501"),
        lldp("a", 502, "b", lldpRemPortId="0x7A9B0B354FD9", lldpRemPortDesc="Gi0/2")
        + f'lldp_local,source=a,index=502 lldpLocPortDesc="Gi0/1" {START}000000000\n',
    ],
    ids=["long names", "each names the other's port", "by ifIndex", "the port's number is another's ifIndex"],
)
def test_lldp_finds_an_idle_link(tmp_path, rows):
    discover(tmp_path, idle(("a Gi0/1", "b Gi0/2"), ("a Gi0/3", "b Gi0/4")) + rows)
    assert table(tmp_path, "links.csv", *ENDS, "found_by") == [
        "a Gi0/1|500 b Gi0/2|501 LLDP",
        "b Gi0/2|501 a Gi0/1|500 LLDP",
    ]


def test_lldp_on_a_shared_segment_or_from_a_stranger_is_no_link(tmp_path):
    rows = lldp("a", 500, "b", lldpRemPortId="e1") + lldp("a", 500, "c", lldpRemPortId="e1").replace(".1 ", ".2 ")
    rows += lldp("a", 502, "phone", lldpRemPortId="e1")
    said = discover(tmp_path, idle(("a e1", "b e1"), ("a e2", "c e1")) + rows, status=1)
    assert "LLDP hears several nodes on a e1" in said
    assert "are no nodes: phone" in said
    assert not (tmp_path / "net").exists()


def test_routers_of_the_igp_are_told_by_their_place_in_the_graph_only_where_that_is_certain(tmp_path):
    network = Network()
    for number, (a, b) in enumerate(("ab", "bc", "bd", "de", "cf", "fg")):
        network.cable(f"{a} p{number}", f"{b} p{number}")
    costs = {(1, 2): 10, (2, 3): 20, (2, 4): 30, (4, 5): 40, (3, 6): 50, (6, 7): 60}
    costs |= {(b, a): cost + 1 for (a, b), cost in costs.items()}
    database = ospf({(f"192.0.2.{a}", f"192.0.2.{b}"): cost for (a, b), cost in costs.items()})
    discover(tmp_path, network.telegraf(), database)
    assert {"a b 10", "b a 11", "b d 30", "g f 61"} < {*table(tmp_path, "links.csv", "source", "target", "weight")}
    assert "g 192.0.2.7" in table(tmp_path, "devices.csv", "node", "address")


def test_rows_that_the_user_adds_to_devices_settle_the_igp_on_the_next_run(tmp_path):
    costs = {(f"192.0.2.{a}", f"192.0.2.{b}"): 10 * a + b for a in range(1, 5) for b in range(1, 5) if (a + b) % 2}
    sources = ring().telegraf(), ospf(costs, [("192.0.2.3", "203.0.113.0")])
    assert "may be any of a, b, c, d" in discover(tmp_path, *sources)
    assert table(tmp_path, "links.csv", "source", "target") == RING
    (tmp_path / "net/devices.csv").write_text("node,address,sampling\na,192.0.2.1,1000\nb,192.0.2.2,\n")
    discover(tmp_path, *sources, options=["--overwrite"])
    assert {"a b 12", "c d 34", "d a 41"} < {*table(tmp_path, "links.csv", "source", "target", "weight")}
    assert "a 192.0.2.1 1000" in table(tmp_path, "devices.csv", "node", "address", "sampling")
    assert table(tmp_path, "prefixes.csv", "prefix", "node") == ["203.0.113.0/24 c"]


def test_a_second_run_shows_what_changed_and_overwrites_only_when_asked(tmp_path):
    network = ring()
    discover(tmp_path, text := network.telegraf())
    assert "is up to date" in discover(tmp_path, text)
    config, links = tmp_path / "net/sites.toml", tmp_path / "net/links.csv"
    config.write_text(edited := config.read_text().replace('"1m"', '"5m"  # ours') + '\n[[notify]]\ntype = "slack"\n')
    before = links.read_text()
    network.cable("a xe-0/0/3", "c xe-0/0/3")
    said = discover(tmp_path, text := network.telegraf())
    assert "+ a,c,10000000000,xe-0/0/3" in said
    assert '- [traffic.core] slot = "5m"' in said
    assert (links.read_text(), config.read_text()) == (before, edited)
    discover(tmp_path, text, options=["--overwrite"])
    assert "a c" in table(tmp_path, "links.csv", "source", "target")
    assert (tmp_path / "net/sites.toml.old").read_text() == edited
    assert config.read_text() == edited.replace('"5m"', '"1m"')


def test_flow_records_set_the_lateness_and_name_their_unknown_exporters(tmp_path):
    records = [
        {"sampler_address": exporter, "bytes": 1, "dst_addr": "203.0.113.1", "time_received_ns": end * 10**9}
        | {"time_flow_start_ns": (end - 200) * 10**9, "time_flow_end_ns": end * 10**9}
        for end in range(START, START + 50)
        for exporter in ("192.0.2.1", "192.0.2.77")
    ]
    database = ospf({("192.0.2.1", "192.0.2.2"): 1, ("192.0.2.2", "192.0.2.1"): 1})
    said = discover(tmp_path, database, "\n".join(map(json.dumps, records)))
    assert "Flow records name 192.0.2.77." in said
    assert tomllib.loads((tmp_path / "net/sites.toml").read_text())["traffic"]["core"]["lateness"] == "5m"


def test_reads_a_real_prometheus(tmp_path):
    lines = []
    for node, name, index, sent, received, _ in ring().counters():
        agent = {"instance": f"192.0.2.{ord(node)}:161", "job": "snmp"}
        labels, ones = agent | {"ifName": name, "ifIndex": index}, np.ones(200)
        if node == "d":
            labels = {"instance": "d:9100", "device": name}
            metrics = {
                "node_network_transmit_bytes_total": sent.octets,
                "node_network_receive_bytes_total": received.octets,
            }
            metrics["node_network_speed_bytes"] = ones * 125e6
        elif node == "c":
            metrics = {"ifOutOctets": sent.octets % 2**32, "ifInOctets": received.octets % 2**32}
        else:
            metrics = {"ifHCOutOctets": sent.octets, "ifHCInOctets": received.octets, "ifHighSpeed": ones * 10_000}
        lines += [
            line for metric, values in metrics.items() for line in openmetrics(metric, labels, sent.times, values)
        ]
        if name == "edge" and node != "d":
            lines += openmetrics("sysName", agent | {"sysName": node}, sent.times, ones)
            probe = {"instance": f"192.0.2.{ord(node)}", "source": "d", "phase": "rtt"}
            lines += openmetrics("probe_icmp_duration_seconds", probe, sent.times, ones / 100)
    with prometheus(tmp_path, sorted(lines, key=lambda line: line.partition("{")[0])) as url:
        said = discover(tmp_path, url, options=["--selector", 'job="other"', "--until", "2026-01-01T04:00Z"], status=1)
        assert 'has no series matching {job="other"} from 2025-12-31T22:00:00Z to 2026-01-01T04:00:00Z of ifHC' in said
        discover(tmp_path, url, options=["--until", "2026-01-01T04:00Z"])
    assert table(tmp_path, "links.csv", "source", "target") == RING
    assert {"a b 10000000000", "c d 1000000000"} < {*table(tmp_path, "links.csv", "source", "target", "capacity_bps")}
    assert table(tmp_path, "devices.csv", "node", "address") == ["a 192.0.2.97", "b 192.0.2.98", "c 192.0.2.99"]
    mesh = load_config(tmp_path / "net/sites.toml").sites["mesh"].settings
    assert (mesh.node_names, len(mesh.links), mesh.slot) == (list("abcd"), 8, 60)


@pytest.mark.parametrize(("long_way", "with_edges"), [(True, "abcde"), (True, "acd"), (False, "abcde"), (False, "")])
def test_without_an_igp_the_counters_show_whether_a_link_is_avoided(tmp_path, long_way, with_edges):
    network, cables = Network(), ["ab", "bc", "cd", "de", "ea"]
    true = tuple(
        Link(source=a, target=b, weight=2.5 if long_way and cable == "ab" else 1)
        for cable in cables
        for a, b in (cable, cable[::-1])
    )
    flows, found = crossings(true)
    rates = np.array([traffic(network.rng) for _ in flows])
    for (a, b), loads in zip(cables, (found.dense() @ rates).reshape(len(cables), 2, -1), strict=True):
        network.cable(f"{a} to-{b}", f"{b} to-{a}", list(loads))
    for node in with_edges:
        network.port(f"{node} edge", *(np.array([flow[side] == node for flow in flows]) @ rates for side in (1, 0)))
    said = discover(tmp_path, network.telegraf())
    links = load_config(tmp_path / "net/sites.toml").sites["core"].settings.links

    def routes(links):
        found = crossings(links, flows)[1]
        return {
            (pair, links[link].source, links[link].target) for link, pair in zip(found.link, found.pair, strict=True)
        }

    assert routes(links) == routes(true)
    assert ("The weights are estimates" in said) == long_way


def test_weights_are_fitted_for_twenty_routers():
    rng, nodes = np.random.default_rng(0), [f"r{number:02}" for number in range(20)]
    circuits = [(nodes[at], nodes[at - step]) for at in range(20) for step in (1, 4)]

    def routing(weights):
        both_ways = zip([*circuits, *((b, a) for a, b in circuits)], np.tile(weights, 2), strict=True)
        return crossings(tuple(Link(source=a, target=b, weight=weight) for (a, b), weight in both_ways))

    flows, true = routing(rng.uniform(10, 50, len(circuits)))
    edges = [[flow[side] == node for flow in flows] for side in (0, 1) for node in nodes]
    fitted = fit_weights(circuits, nodes, np.vstack([true.dense(), edges]) @ [traffic(rng, steps=360) for _ in flows])
    by_hops, by_fit = ((routing(one)[1].dense() == true.dense()).all(axis=0).mean() for one in (fitted * 0 + 1, fitted))
    assert by_hops < 0.4 < 0.85 < by_fit


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [("Obj\x01avro", (), "this is Avro; in pmacct"), ("", ("--since", "1h"), "files are read whole")],
)
def test_a_format_that_is_not_read_and_a_range_for_files_are_refused(tmp_path, source, options, words):
    assert words in discover(tmp_path, source, options=options, status=1)


def test_a_sampling_rate_that_records_lack_is_measured_against_the_counters(tmp_path):
    network = Network()
    entering = network.cable("192.0.2.1 p1", "192.0.2.2 p1")[0]
    network.cable("192.0.2.2 p2", "192.0.2.3 p1")
    network.add_edges()
    records = [
        {"sampler_address": exporter, "bytes": bps * 60 / 8 / 0.98 / rate, "dst_addr": "203.0.113.1"}
        | {"time_flow_start_ns": (START + 60 * step) * 10**9, "time_flow_end_ns": (START + 60 * step + 60) * 10**9}
        for step, bps in enumerate(entering[:30])
        for exporter, rate in (("192.0.2.1", 500), ("192.0.2.2", 0.1))
    ]
    said = discover(tmp_path, network.telegraf(), "\n".join(map(json.dumps, records)))
    assert table(tmp_path, "devices.csv", "address", "sampling") == ["192.0.2.1 500"]
    assert "The flow records of 192.0.2.2 give no sampling rate" in said


def test_the_way_in_and_out_of_two_routers_is_no_second_link(tmp_path):
    network = Network()
    network.cable("a wan", "b wan")
    network.add_edges("lan")
    said = discover(tmp_path, text := network.telegraf(), status=1)
    assert "The same traffic crosses a lan - b lan, a wan - b wan" in said
    discover(tmp_path, text + lldp("a", 500, "b", lldpRemPortId="wan"))
    assert table(tmp_path, "links.csv", "source", "source_interface") == ["a wan|500", "b wan|501"]
    assert table(tmp_path, "edges.csv", "node") == ["a", "b"]


def test_the_counters_overrule_an_lldp_port_number_that_is_no_ifindex(tmp_path):
    network = Network()
    network.cable("a e1", "b e1")
    network.port("a e2", traffic(network.rng, 5e8), traffic(network.rng, 5e8))
    discover(tmp_path, network.telegraf() + lldp("a", 502, "b", lldpRemPortId="e1"))
    assert table(tmp_path, "links.csv", "source", "source_interface") == ["a e1|500", "b e1|501"]


@pytest.mark.parametrize(
    "good",
    [
        f"interface,source=a,ifName=e9 ifHCInOctets=1i {START}",
        f"ping,host=a,url=b average_response_ms=1 {START}",
        json.dumps({"timestamp": START, "tags": {"source": "a", "name": "e9"}, "values": {"in-octets": 1}}),
        json.dumps({"sf_cnt_type": "", "peer_ip_src": "a", "timestamp": START, "ifIndex": 9, "ifInOctets": 1}),
        f'ifHCInOctets{{instance="a",ifName="e9"}} 1 {START}000',
        goflow2(),
    ],
)
def test_lines_that_cannot_be_read_are_counted(tmp_path, good):
    said = discover(tmp_path, ospf({("a", "b"): 1, ("b", "a"): 1}), "\n".join([good, "", good, "{x", good, "{y", ""]))
    assert f"Skipped 2 lines of {tmp_path}/source1, beginning with line 4: " in said


def as_series(network, labels):
    """Prometheus's text, with each node's `labels`."""
    return "".join(
        line
        for node, name, index, sent, received, _ in network.counters()
        for metric, polls in (("ifHCOutOctets", sent), ("ifHCInOctets", received))
        for line in openmetrics(metric, labels(node) | {"ifName": name, "ifIndex": index}, polls.times, polls.octets)
    )


@pytest.mark.parametrize(
    "labels",
    [
        lambda node: {"instance": "exporter:9116", "target": node},
        lambda node: {"instance": f"203.0.113.1:116{ord(node) % 10}"},
        lambda node: {"instance": "192.168.1.1", "job": "snmp", "branch": node},
    ],
)
def test_routers_behind_one_exporter_or_address_stay_apart_and_can_be_replayed(tmp_path, labels):
    discover(tmp_path, text := as_series(ring(), labels))
    assert len(table(tmp_path, "links.csv", "source")) == 8
    reading = read(load_config(tmp_path / "net" / "sites.toml"), *text.splitlines()[::200])
    assert (len({one.link for one in reading.samples}), reading.faults) == (16, [])


def test_two_replicas_are_one_router_and_two_routers_in_one_series_are_reported(tmp_path):
    replicas = (as_series(ring(), lambda node, one=one: {"instance": node, "replica": one}) for one in "12")
    discover(tmp_path, "".join(replicas))
    assert table(tmp_path, "links.csv", "source", "target") == RING
    network = ring()
    network.ports |= {place: (3 * a, 3 * b, more) for place, (a, b, more) in network.ports.items() if place[0] == "b"}
    mixed = network.telegraf().replace("source=b", "source=a")
    assert "The counters of a are those of several devices" in discover(tmp_path, mixed)


@pytest.mark.many
@pytest.mark.parametrize(
    "stack",
    [
        [("Guest", 0.3, 135), ("Phones", 0.7, 135)],
        [("Tu1", 0.5, 131)],
        [("copy", 1, 6), ("peer", -1, 6)],
        [("half", 0.5, 1)],
    ],
)
def test_interfaces_that_are_stacked_on_an_edge_do_not_count_again(tmp_path, stack):
    network = ring()
    sent, received, _ = network.ports["a", "edge"]
    for name, share, if_type in stack:
        network.port(
            f"a {name}", *(abs(share) * one for one in (sent, received)[:: int(np.sign(share))]), ifType=if_type
        )
    discover(tmp_path, network.telegraf())
    assert table(tmp_path, "edges.csv", "node") == ["a", "b", "c", "d"]
    assert table(tmp_path, "edges.csv", "node", "interface")[0].split("|")[0] in ("a edge", "a copy")


def test_a_bundles_capacity_is_held_against_its_members(tmp_path):
    network = Network()
    members = [network.cable(f"a xe-0/0/{n}", f"b xe-0/0/{n}") for n in (1, 2)]
    network.cable("a ae0", "b ae0", tuple(np.sum(members, axis=0)))
    discover(tmp_path, network.telegraf())
    assert table(tmp_path, "links.csv", "capacity_bps") == ["20000000000"] * 2


def test_an_idle_backup_is_found_by_its_descriptions_or_else_reported(tmp_path):
    network, hellos = ring(), np.full(200, 300.0)
    network.cable("b xe-0/0/5", "d xe-0/0/5", (hellos, hellos))
    network.port("a xe-0/0/5", hellos, hellos, ifAlias="backup to c")
    network.port("c xe-0/0/5", hellos, hellos, ifAlias="backup to a")
    assert "Left out as idle: b xe-0/0/5, d xe-0/0/5." in discover(tmp_path, network.telegraf())
    assert "a c descriptions" in table(tmp_path, "links.csv", "source", "target", "found_by")


def test_lldp_as_routeros_gives_it(tmp_path):
    network, hellos = Network(), np.full(20, 40.0)
    for a, b in ("a ether2", "b ether1"), ("b ether2", "c ether1"):
        network.cable(a, b, (hellos, hellos))
    heard = [("a", "b", "ether1"), ("b", "a", "ether2"), ("b", "c", "ether1"), ("c", "b", "ether2")]
    text = as_series(network, lambda node: {"instance": node})
    for number, (node, system, port) in enumerate(heard):
        row = {"instance": node, "lldpRemTimeMark": number, "lldpRemLocalPortNum": 0, "lldpRemIndex": 0}
        for name, value in ("lldpRemSysName", system), ("lldpRemPortId", f"bridge1/{port}"):
            text += openmetrics(name, row | {name: value}, [START], [1])[0]
    discover(tmp_path, text)
    assert table(tmp_path, "links.csv", "source", "target") == ["a b", "b a", "b c", "c b"]
