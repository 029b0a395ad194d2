"""`send` with `--state` and `--follow`."""

import json
import subprocess

from tests.support.command import COMMAND, tomostream
from tests.support.prometheus import openmetrics, prometheus, wait_for
from tests.support.sites import EPOCH, jsonl


def sent(pipeline):
    return [json.loads(line) for message in pipeline.messages("samples") for line in message.value.splitlines()]


def test_prometheus_is_sent_once_over_several_runs(pipeline, tmp_path):
    labels = {"phase": "rtt", "source": "A", "instance": "B"}
    times = range(EPOCH, EPOCH + 3000, 10)
    with prometheus(tmp_path, openmetrics("probe_icmp_duration_seconds", labels, times, [0.02] * 300)) as url:
        for until in (1000, 3000, 3000):
            span = "--since", EPOCH, "--until", EPOCH + until
            done = tomostream("send", "sites.toml", url, *span, "--state", "state", cwd=tmp_path)
    assert "Nothing new" in done.stdout
    assert [(one["time"], one["rtt_ms"], one["site"]) for one in sent(pipeline)] == [(t, 20, "mesh") for t in times]


def test_followed_files_resume_where_they_were_stopped(pipeline, tmp_path):
    probe = {"kind": "probe", "site": "mesh", "source": "A", "target": "B", "rtt_ms": 1}
    tomostream("topics", "sites.toml", cwd=tmp_path)
    for start in (0, 10):
        for name, offset in ("even", 0), ("odd", 1):
            with open(tmp_path / name, "ab") as file:
                file.write(jsonl([probe | {"time": EPOCH + t} for t in range(start + offset, start + 10, 2)]))
        with subprocess.Popen([*COMMAND, "send", "sites.toml", "even", "odd", "--follow"], cwd=tmp_path) as process:
            try:
                wait_for(lambda start=start: len(sent(pipeline)) >= start + 10, process)
            finally:
                process.terminate()
        assert process.returncode == 0
    assert sorted(one["time"] - EPOCH for one in sent(pipeline)) == list(range(20))
