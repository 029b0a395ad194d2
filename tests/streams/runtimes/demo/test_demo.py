import json
import re
import subprocess
import time
from collections import Counter

import pytest

from tests.support.command import COMMAND, records, tomostream


@pytest.mark.slow
def test_every_injected_incident_is_caught_once_and_nothing_else_fires():
    output = tomostream("demo", "--listen", "127.0.0.1:0", "--speed", "1000000", "--minutes", "38").stdout
    injected, fired = (Counter(re.findall(rf"{what} +(\w+)", output)) for what in ("injected", "FIRING"))
    assert fired == injected == {"core": 2, "mesh": 2, "hall": 2, "cpu": 1, "peering": 1}


@pytest.mark.slow
def test_the_recording_replays_and_the_alert_names_the_flow_that_surged(tmp_path):
    output = tomostream("demo", "--write", tmp_path, "--minutes", "3").stdout
    tomostream(*output.partition("Next: tomostream ")[2].split())
    assert [
        alert["subject"] for alert in records(tmp_path / "out", "alerts") if alert["severity"] != "info"
    ] == re.findall(r"(\S+) surges", output)
    assert records(tmp_path / "out", "rejects") == []


def test_it_writes_over_no_config_of_the_users(tmp_path):
    (tmp_path / "sites.toml").write_text("mine")
    assert "choose another folder" in tomostream("demo", "--write", tmp_path, status=1).stderr
    assert (tmp_path / "sites.toml").read_text() == "mine"


@pytest.mark.slow
def test_emit_gives_the_history_up_to_the_present_and_no_further():
    started = time.time()
    with subprocess.Popen([*COMMAND, "demo", "--emit"], stdout=subprocess.PIPE) as run:
        try:
            first = json.loads(run.stdout.readline())["time"]
            last = next(when for line in run.stdout if (when := json.loads(line)["time"]) > started - 60)
        finally:
            run.kill()
    assert first < started - 3 * 3600
    assert last <= time.time()
