"""A worker dies or stalls, and another goes on."""

import signal

import pytest

from tests.support.broker import wait_for
from tests.support.pipeline import NAMES, QUICK, recording


def test_kill_9_between_checkpoints_and_in_one(pipeline_with):
    pipeline, slots = pipeline_with(notify=True), recording(60)
    pipeline.feed(slots[:20])
    # With nothing committed, its successors route every sample a second time.
    first = pipeline.start("never_commits")
    pipeline.check()
    first.wait(lambda: first.metric("checkpoints_total"), "a checkpoint")
    pipeline.feed(slots[20:30])
    first.kill()

    pipeline.feed(slots[30:45])
    assert pipeline.start("killed_in_a_checkpoint").process.wait(120) == -signal.SIGKILL

    pipeline.feed(slots[45:])
    last = pipeline.start()
    outputs = pipeline.check()
    assert {"firing", "resolved"} <= {record.get("status") for record in outputs.values()}
    assert "WARNING" not in last.log


def test_sigterm_exits_0_after_a_checkpoint_so_nothing_repeats(pipeline_with):
    pipeline, slots = pipeline_with(kafka='checkpoint_every = "1h"\n', notify=True), recording(40)
    pipeline.feed(slots[:20])
    first = pipeline.start()
    pipeline.check()
    assert first.stop() == 0
    assert first.log.endswith("stopped, with a checkpoint\n")

    pipeline.feed(slots[20:])
    second = pipeline.start()
    pipeline.check()
    assert second.stop() == 0
    for stream in ("maps", "alerts", "rejects"):
        assert len(pipeline.messages(stream)) == len(pipeline.outputs([stream]))
    assert len(pipeline.hook.ids) == len(set(pipeline.hook.ids)) > 0


def test_a_failing_operator_raises_an_alert_and_stops_no_other_site(pipeline):
    pipeline.feed(recording(20))
    worker = pipeline.start("latency_raises")
    pipeline.check(sites=NAMES - {"mesh"})
    failures = wait_for(lambda: [a for a in pipeline.records("alerts") if a["kind"] == "site_failure"], "the alert")
    assert (failures[0]["site"], failures[0]["severity"]) == ("mesh", "critical")
    assert "site mesh failed" in worker.log
    assert worker.get("/healthz")[0] == 200


@pytest.mark.parametrize("fault", ["latency_hangs", "never_fetches"])
def test_a_stalled_worker_fails_healthz_and_exits(pipeline_with, fault):
    pipeline = pipeline_with(kafka=QUICK + 'stall_timeout = "6s"\n')
    pipeline.feed(recording(10))
    worker = pipeline.start(fault)
    worker.wait(lambda: worker.get("/healthz")[0] == 503, "/healthz to fail")
    assert "stalled" in worker.get("/healthz")[1]
    assert worker.process.wait(120) == 1
    assert "stalled: no progress for 6" in worker.log
    assert fault != "never_fetches" or f"of {pipeline.topic('')}" in worker.log.partition("stalled: ")[2]


def test_a_worker_whose_outputs_go_nowhere_exits(pipeline_with):
    pipeline, slots = pipeline_with(kafka=QUICK + 'stall_timeout = "10s"\n'), recording(12)
    pipeline.feed(slots[:8])
    worker = pipeline.start()
    pipeline.check()
    with pipeline.admin() as admin:
        admin.delete_topics([pipeline.topic("maps")])
    pipeline.feed(slots[8:])
    assert worker.process.wait(120) == 1
