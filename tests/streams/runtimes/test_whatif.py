"""`whatif`, the page's route and the gauge, on a replay of a triangle with a spur. Every flow has 100 Mbit/s."""

import json

import pytest
from prometheus_client import CollectorRegistry

from streams.cli import main
from streams.inputs.config import load_config
from streams.outputs.link_gauges import LinkGauges
from tests.support.planning import replayed
from tests.support.sites import Rig
from tests.support.web import ask, serving


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("whatif"))


@pytest.fixture
def whatif(folder, capsys):
    def whatif(*words, status=0):
        assert main(["whatif", str(folder / "sites.toml"), "core", "--state", str(folder / "out"), *words]) == status
        return "".join(capsys.readouterr())

    return whatif


def then(said):
    return {row[0]: round(float(row[2]) / 1e8) for row in (line.split(",") for line in said.splitlines()[1:9])}


def test_changes_combine(whatif):
    assert then(whatif("--fail", "B>A", "--csv")) == {
        "A>B": 0,
        "B>A": 0,
        "C>D": 3,
        "D>C": 3,
        **dict.fromkeys(["B>C", "C>B", "C>A", "A>C"], 3),
    }
    loads = then(whatif("--weight", "A>B=50", "--grow", "2", "--grow", "1.5", "--fail", "D", "--csv"))
    assert [loads[link] for link in ("A>B", "B>A", "A>C", "C>D")] == [0, 3, 6, 0]


def test_it_ranks_failures_and_names_the_traffic_that_has_no_path(whatif):
    lines = whatif().splitlines()
    assert lines[1] == "2 of the 8 single failures would leave a link full."
    assert {line.split()[1] for line in lines[4:6]} == {"B>C", "C>A"}
    assert lines[6].startswith("circuit C>D")
    said = whatif("--fail", "C", "--busy-hour")
    assert "busy hour from 2026-01-01T0" in said
    assert "Lost with the router: about 600 Mbit/s in 6 flows" in said
    assert "No path is left for: about 400 Mbit/s in 4 flows" in said
    assert then(whatif("--csv"))["B>C"] == 4


@pytest.mark.parametrize("words", [("--fail", "A>E"), ("--weight", "A>D=3")])
def test_an_unknown_name_is_an_error(whatif, words):
    assert f"{words[0]}: core has no link" in whatif(*words, status=1)


@pytest.mark.parametrize("words", [("--grow", "nan"), ("--grow", "0"), ("--weight", "A>B"), ("--weight", "A>B=-1")])
def test_a_bad_number_is_an_error(whatif, words, capsys):
    with pytest.raises(SystemExit):
        whatif(*words)
    assert f"argument {words[0]}" in capsys.readouterr().err


def test_the_page_gives_the_same_answer_from_the_maps(folder, whatif):
    with serving("view", folder / "out") as url:
        answer = ask(url, "whatif", site="core", fail=["C>A", "D"])
        ask(url, "whatif", 404, site="core", fail="E")
    loads = {name: round(link["then_bps"] / 1e8) for name, link in answer["links"].items() if "" not in name.split(">")}
    assert loads == then(whatif("--fail", "C>A", "--fail", "D", "--csv"))
    assert answer["stranded_bps"] == pytest.approx(6e8, 0.01)


def test_the_gauge_shows_the_worst_load_of_a_real_plan(folder):

    gauges, registry = LinkGauges(), CollectorRegistry()
    registry.register(gauges)
    rig = Rig(load_config(folder / "sites.toml"))
    rig.feed(map(json.loads, (folder / "samples.jsonl").read_text().splitlines()[:200]))
    for record in rig.sites["core"].finish():
        gauges.record(record)
    worst = registry.get_sample_value("tomostream_link_worst_bps", {"site": "core", "link": "B>C"})
    assert worst == pytest.approx(4e8, 0.05)
