"""The `check` command, as a user meets it."""

import json
import re
from pathlib import Path

import pytest

from operators.catalogue import NOTES
from streams.cli import main
from tests.support.collectors import EPOCH, INTERFACES, example, goflow2, snmp


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    """Checks lines against the example config; gives the status and the output with its spaces squeezed."""
    monkeypatch.chdir(tmp_path)

    def run(lines=None, *words, **tables):
        example(tmp_path, **tables)
        if lines is not None:
            (tmp_path / "input").write_text("\n".join(lines))
        before = sorted(tmp_path.rglob("*"))
        status = main(["check", "sites.toml", *["input"] * (lines is not None), *words])
        assert sorted(tmp_path.rglob("*")) == before
        return status, re.sub(" +", " ", "".join(capsys.readouterr()))

    return run


def probe(second, source="AMS", **fields):
    usual = {"kind": "probe", "site": "mesh", "source": source, "target": "MIL", "rtt_ms": 9}
    return json.dumps(usual | {"time": EPOCH + second} | fields)


def test_the_config_alone(check):
    status, text = check()
    assert status == 0
    assert "core: traffic, slots of 1m that wait 3m for late samples\n 3 nodes, 4 links, 4 device rows" in text
    assert "Topic telegraf.ping: telegraf for mesh" in text


def test_what_a_file_becomes(check):
    status, text = check([goflow2(), goflow2(start=60, end=120), goflow2(in_if=511)])
    assert status == 0
    assert "input: goflow2, 3 lines" in text
    assert "in 2 slots, from 2026-01-01T00:00:00Z to 2026-01-01T00:02:00Z" in text
    assert '"source":"AMS","target":"MIL","bytes":150,"sampling":1000' in text
    assert "1 transit came in over the backbone" in text
    assert "Rejected" not in text
    assert "To mend" not in text


def test_late_and_ahead_are_found_with_their_lines(check):
    lines = [probe(20 * step, source) for step in range(60) for source in ("AMS", "FRA")]
    lines[10], lines[100] = probe(10**8), probe(0)
    status, text = check(lines)
    assert status == 0
    assert "mesh: 118 probe samples in 20 slots" in text
    assert "1 ahead line 11: " in text
    assert "1 late line 101: " in text


def test_fields_that_are_not_read(check):
    _, text = check([probe(0), probe(1, colour="red"), json.dumps({"kind": "flow", "samplng": 10})])
    assert "samplng, in 1 flow sample; did you mean sampling?" in text
    assert "colour, in 1 probe sample\n" in text
    _, text = check(["kind,site,time,link,bps,remark", f"load,core,{EPOCH},AMS>FRA,5,busy"])
    assert "remark, a column" in text


def test_the_advised_rows_are_all_that_a_file_needs(check):
    lines = [goflow2(sampling_rate=0), goflow2(dst_addr="2001:db8:9::1"), goflow2(bgp_next_hop="192.0.2.3")]
    status, text = check(lines, routers="node,address\n", prefixes="prefix,node\n")
    assert status == 1
    assert "3 unknown_device line 1: the exporter 192.0.2.1 is not a node of core" in text
    assert "input: no sample was usable" in text
    rows = [line.split()[0].replace("NODE", "AMS").replace("RATE", "10") for line in text.splitlines() if line]
    devices, prefixes = (rows[rows.index(header) :][:3] for header in ("node,address,sampling", "prefix,node"))
    assert devices[1:] == ["AMS,192.0.2.1,10", "AMS,192.0.2.3,"]
    assert prefixes[1:] == ["2001:db8:9::/48,AMS", "203.0.113.0/24,AMS"]
    status, text = check(lines, routers="\n".join(devices), prefixes="\n".join(prefixes))
    assert (status, "Rejected" in text, "3 flow samples" in text) == (0, False, True)


def test_a_link_whose_interface_is_misnamed(check):
    links = "source,target,source_interface\nAMS,FRA,xe-0/0/11\nFRA,MIL,xe-0/0/2\n"
    _, text = check([snmp(0, ifHCOutOctets=1), snmp(0, "FRA", "MIL", ifHCOutOctets=1)], links=links)
    assert "AMS>FRA source_interface now xe-0/0/11; AMS has xe-0/0/1|511" in text
    assert "FRA>MIL source_interface" not in text


def test_a_router_whose_transit_cannot_be_told(check):
    _, text = check([goflow2("FRA")], links="source,target\nAMS,FRA\nFRA,MIL\n")
    assert "AMS>FRA target_interface: its ifIndex on FRA" in text


def test_a_bad_file_does_not_hide_the_others(check):
    status, text = check([probe(0)], "absent")
    assert status == 1
    assert "1 probe sample" in text
    assert "absent: No such file" in text


def test_input_cannot_act_on_the_terminal(check):
    _, text = check([probe(0), "{\x1b[2J"])
    assert "{\\x1b[2J" in text


def test_the_manual_explains_every_note():
    pages = (Path(__file__).parents[4] / "docs").glob("*.md")
    manual = "".join(page.read_text() for page in pages)
    assert [code for code in NOTES if f"`{code}`" not in manual] == []


def polls(minutes, sent=lambda link: 10**9):
    """Both ends of every link. `sent` gives the octets a minute that a link's near end counts."""
    return [
        snmp(60 * minute, *link, ifHCOutOctets=(minute + 1) * sent(link), ifHCInOctets=(minute + 1) * 10**9)
        for minute in range(minutes)
        for link in INTERFACES
    ]


def test_clean_tables_and_polls_are_free_of_doubts(check):
    status, text = check(polls(12))
    assert (status, "Doubtful" in text) == (0, False)


def test_doubts_about_the_data_come_with_their_remedy(check):
    _, text = check(polls(12, lambda link: 10**9 // (1 + (link == ("FRA", "MIL")))))
    assert "Doubtful:\n core: The two ends of FRA>MIL do not count the same traffic.\n Check its source_" in text


def test_records_without_a_place_are_doubtful(check):
    _, text = check([*polls(2), snmp(0, ifHCOutOctets=1).replace("192.0.2.1", "192.0.2.9")])
    assert "Doubtful:\n core: The tables have no place for 1 record." in text


SQUARE = ["AMS,FRA", "FRA,AMS", "FRA,MIL", "MIL,FRA", "MIL,PAR", "PAR,MIL", "PAR,AMS", "AMS,PAR"]


@pytest.mark.parametrize(
    ("header", "rows", "problem"),
    [
        ("", SQUARE[:3], "no traffic is routed over MIL>FRA"),
        ("", [*SQUARE[:4], "AMS,FRA"], "no traffic is routed over FRA>AMS"),
        ("", [*SQUARE[:4], "MIL,ams", "ams,MIL"], "'AMS' and 'ams' count as different nodes"),
        ("", [*SQUARE[:4], "MIL,r 1", "r 1,MIL", "AMS,R-1", "R-1,AMS"], "'R-1' and 'r 1' count as different"),
        ("", [*SQUARE[:4], "MIL,r1-12", "r1-12,MIL", "AMS,r11-2", "r11-2,AMS"], None),
        ("", SQUARE, "no weights, and there are several paths of fewest hops from AMS to MIL"),
        (",weight", [f"{row},1" for row in SQUARE], None),
        (",cost", [f"{row},10" for row in SQUARE[:4]], "cost of links is ignored.\n If it holds the weight"),
        (",speed", [f"{row},10G" for row in SQUARE[:4]], "If it holds the capacity_bps"),
        (",km", [f"{row},3.5" for row in SQUARE[:4]], "The column km of links is ignored"),
        (",km_note,circuit_id,carrier", [f"{row},3.5,17,Acme" for row in SQUARE[:4]], None),
        (",source_interface,target_interface", ["AMS,FRA,a,b", "FRA,AMS,b,c", *SQUARE[2:4]], "AMS>FRA leaves AMS by a"),
    ],
)
def test_doubts_about_the_tables_need_no_file(check, header, rows, problem):
    status, text = check(links="\n".join([f"source,target{header}", *rows]))
    assert (status, "Doubtful:" in text) == (0, bool(problem))
    assert (problem or "") in text


def test_every_missing_row_is_written_out(check):
    _, text = check([goflow2(dst_addr=f"10.0.{n}.1") for n in range(200)], prefixes="prefix,node\n")
    assert re.findall(r"10\.0\.(\d+)\.0/24,NODE", text) == sorted(map(str, range(200)), key=lambda n: f"{n}.")


def test_flow_records_are_held_against_the_counters_of_another_file(check, tmp_path):
    (tmp_path / "polls").write_text("\n".join(polls(30)))
    flows = [
        goflow2(source, target, 60 * minute, 60 * minute + 60, bytes=10**6 // (10 if source == "AMS" else 1))
        for minute in range(29)
        for source, target in INTERFACES
    ]
    before, _, together = check(flows, "polls")[1].partition("Taken together:\n Doubtful:")
    assert "Doubtful" not in before
    assert "AMS" in together
