"""A worker goes on from the topics, offsets and checkpoints that the last release wrote."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.support.needs import need, program
from tests.support.pipeline import HOUR, NAMES, OPEN_SLOTS, QUICK, recording
from tests.support.sites import EPOCH
from tests.support.worker import Worker

RELEASE = "1cb4aed"
WARM_HOUR = 48
"""From here on, every model of the release is ready."""


@pytest.fixture
def release(tmp_path):
    """A folder with the release's packages."""
    command = [program("git"), "archive", RELEASE, "operators", "streams"]
    done = subprocess.run(command, cwd=Path(__file__).parents[4], capture_output=True)
    need(done.returncode == 0, f"this clone lacks the release, {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(tmp_path / "release", filter="data")
    return tmp_path / "release"


def test_models_open_slots_incidents_and_the_unread_log_all_carry_over(pipeline_with, release):
    pipeline, slots = pipeline_with(kafka='checkpoint_every = "1h"\nsession_timeout = "6s"\n'), recording(90)

    def run_release(some):
        pipeline.feed(some)
        worker = pipeline.enter_context(Worker(pipeline.config.path, tree=release))
        worker.wait(lambda: worker.metric("samples_total") == sum(b'"broken"' not in x for s in some for x in s), "all")
        return worker

    def wait_for_hour(worker, hour):
        def reached():
            return {one["site"] for one in pipeline.records("maps") if one["time"] == EPOCH + hour * HOUR} == NAMES

        worker.wait(reached, f"the maps of hour {hour}")

    # The sender C is silent from hour 42 to 51, so the checkpoint is written within that incident.
    old = run_release(slots[:52])
    wait_for_hour(old, 51 - OPEN_SLOTS)
    assert old.stop() == 0
    before = pipeline.outputs()
    assert all(message.value[8] == 1 for message in pipeline.messages("log")), "the release did not write these"
    # Killed before a checkpoint, it leaves entries in the log that its successor must read.
    run_release(slots[52:56]).kill()

    pipeline = pipeline_with(kafka=QUICK)
    pipeline.feed(slots[56:])
    new = pipeline.start()
    wait_for_hour(new, 89 - OPEN_SLOTS)
    assert new.stop() == 0
    assert "WARNING" not in new.log
    assert "ERROR" not in new.log

    maps = pipeline.records("maps")
    for site in NAMES:
        own = [one for one in maps if one["site"] == site]
        assert sorted({(one["time"] - EPOCH) // HOUR for one in own})[:86] == list(range(86))
        assert all(one["ready"] for one in own if one["time"] >= EPOCH + WARM_HOUR * HOUR)
    status = {
        one["incident"]: one["status"] for one in sorted(before.values(), key=lambda r: r["time"]) if "status" in one
    }
    firing = {incident for incident, last in status.items() if last == "firing"}
    assert firing
    assert firing <= {one["incident"] for one in pipeline.records("alerts") if one["status"] == "resolved"}
    assert {one["reason"] for one in pipeline.records("rejects")} == {"bad_json"}
