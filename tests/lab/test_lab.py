"""The short form of `make lab`, and the rules by which it judges."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import pytest

from deploy.lab import prediction, topology
from deploy.lab.__main__ import missing
from deploy.lab.faults import Told, faults
from deploy.lab.verdict import Verdict
from tests.support.needs import need
from tests.support.prometheus import openmetrics, prometheus, wait_for

LAB = [sys.executable, "-m", "deploy.lab", "--short", "--listen", "127.0.0.1:0", "--out"]
ROOT = Path(__file__).parents[2]


@pytest.mark.timeout(1200)
def test_every_fault_reaches_alertmanager_under_a_config_that_nobody_typed(tmp_path):
    need(not (reason := missing()), reason)
    done = subprocess.run([*LAB, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Named 6 of 6 faults" in done.stdout
    with open(tmp_path / "net/links.csv", newline="") as file:
        found = {
            (row["source"], row["target"], row["source_interface"].split("|")[0], int(row["weight"]))
            for row in csv.DictReader(file)
        }
    cabled = [(a, b) for a in topology.ROUTERS for b in topology.neighbours(a)]
    assert found == {(a, b, topology.port(a, b), topology.cost(a, b)) for a, b in cabled}


def test_the_lab_makes_nothing_outside_and_leaves_no_process_when_it_is_killed(tmp_path):
    need(not (reason := missing()), reason)

    def links():
        return re.findall(r"^\d+: ([^:@]+)", subprocess.check_output(["ip", "link"], text=True), re.M)

    def descendants(pid):
        children = [
            int(one) for task in Path(f"/proc/{pid}/task").iterdir() for one in (task / "children").read_text().split()
        ]
        return [*children, *(one for child in children for one in descendants(child))]

    before = links()
    with subprocess.Popen([*LAB, tmp_path], cwd=ROOT, stdout=subprocess.DEVNULL) as lab:
        try:
            wait_for((tmp_path / "logs/par-zebra.log").exists, lab)
            started = wait_for(lambda: descendants(lab.pid))
            assert links() == before
        finally:
            lab.kill()
    assert len(started) > len(topology.ROUTERS)

    def runs(pid):
        stat = Path(f"/proc/{pid}/stat")
        return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"

    wait_for(lambda: not any(map(runs, started)))


def test_a_wrong_prediction_of_the_loads_fails_the_lab(tmp_path):
    labels = {"instance": topology.management("ams"), "ifName": topology.port("ams", "lon")}
    times = [1_767_225_600 + 5 * poll for poll in range(5)]
    with prometheus(tmp_path, openmetrics("ifHCOutOctets", labels, times, range(0, 2500, 500))) as url:
        loads = prediction.measured(url, times[0], times[-1])
    assert loads == {"ams>lon": 800}
    errors = [prediction.error(prediction.predicted(f"link,then_bps\nams>lon,{bps}\n"), loads) for bps in (900, 950)]
    assert [Verdict([], [], 5, error).passed for error in errors] == [True, False]


def told(subject, started, kind="traffic_anomaly", severity="warning", site="core"):
    return Told(kind, site, subject, severity, "", {}, started, started + 10)


@pytest.mark.parametrize(
    ("alert", "named", "strays"),
    [
        (told("lon>mil", 100), True, 0),
        (told("lon>mil", 100, severity="info"), False, 0),
        (told("lon>mil", 300), False, 1),
        (told("ams>fra", 100), False, 1),
        (told("ams>fra", 100, "lossy_link"), False, 1),
    ],
    ids=["right", "wakes nobody", "long after", "another flow", "a loss on its path"],
)
def test_a_warning_counts_for_a_fault_only_at_its_time_and_place(alert, named, strays):
    surge = faults()[0]
    surge.began, surge.ended = 100, 150
    verdict = Verdict([surge], [alert], slot=5)
    assert (bool(verdict.naming(surge)), len(verdict.strays())) == (named, strays)
