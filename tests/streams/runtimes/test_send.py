"""The `send` and `topics` commands."""

import json
import subprocess

from kafka.admin import ConfigResource, ConfigResourceType

from streams.kafka import topics
from tests.support.command import COMMAND, tomostream
from tests.support.sites import EPOCH, jsonl

PROBE = {"kind": "probe", "site": "mesh", "source": "A", "target": "B"}


def sent(pipeline):
    return [json.loads(line) for message in pipeline.messages("samples") for line in message.value.splitlines()]


def test_files_of_any_format_are_merged_by_time_and_nothing_is_lost(pipeline, tmp_path):
    rows = "".join(f"probe;mesh;{EPOCH + t};A;B;{t},5\r\n" for t in range(0, 6000, 2))
    (tmp_path / "even.csv").write_text(f"kind;site;time;source;target;rtt_ms\r\n{rows}probe;mesh;1;A;B;x", "utf-16")
    odd = [PROBE | {"time": EPOCH + t + 10**9 * (t == 11), "rtt_ms": t + 0.5} for t in range(1, 6000, 2)]
    wide = {"kind": "observation", "site": "fit", "time": EPOCH, "value": 0, "features": [0.123456789] * 100_000}
    (tmp_path / "odd.jsonl").write_bytes(jsonl([*odd, wide]))

    done = tomostream("send", "sites.toml", "even.csv", "odd.jsonl", cwd=tmp_path)
    assert done.stdout.splitlines() == [
        "mesh: 6,000 samples (6,000 probe)",
        f"Sent 2 rejects (1 bad_value, 1 too_long) to {pipeline.topic('rejects')}.",
        f"Sent 6,000 samples to {pipeline.topic('samples')}.",
    ]
    # The sample with the wrong clock has held nothing back.
    order = [int(sample["rtt_ms"]) for sample in sent(pipeline)]
    assert sorted(order) == list(range(6000))
    assert max(abs(place - own) for place, own in enumerate(order)) <= 2
    assert {(one["file"], one["line"]) for one in pipeline.records("rejects")} == {
        ("even.csv", 3002),
        ("odd.jsonl", 3001),
    }


def test_more_files_than_may_be_open_are_sent_in_order_and_a_copy_only_once(pipeline, tmp_path):
    names = [f"{number}.csv" for number in range(300)]
    for number, name in enumerate(reversed(names)):
        rows = "".join(f"probe,mesh,{EPOCH + t},A,B,{t}\n" for t in range(3 * number, 3 * number + 3))
        (tmp_path / name).write_text(f"kind,site,time,source,target,rtt_ms\n{rows}")
    (tmp_path / "copy.csv").write_bytes((tmp_path / "7.csv").read_bytes())

    limited = ["sh", "-c", 'ulimit -n 128 && exec "$@"', "sh", *COMMAND]
    done = subprocess.run([*limited, "send", "sites.toml", *names, "copy.csv"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"copy.csv is a copy of 7.csv" in done.stderr
    assert [sample["rtt_ms"] for sample in sent(pipeline)] == list(range(900))


def test_samples_for_no_known_site_are_sent_but_fail_the_command(pipeline):
    done = tomostream(
        "send", pipeline.config.path, "-", stdin=jsonl([PROBE | {"site": "mash", "time": 1, "rtt_ms": 1}]), status=1
    )
    assert "'mash': 1 sample (1 probe), but the config has no such site" in done.stdout
    assert len(sent(pipeline)) == 1


def test_topics_get_the_configs_retention_and_are_then_left_alone(pipeline_with):
    pipeline = pipeline_with(kafka='partitions = 2\nretention = "2d"\nreplication = 1\n')
    assert tomostream("topics", pipeline.config.path).stdout.count("created with 2 partitions") == 6
    with pipeline.admin() as admin:
        names = [pipeline.topic(name) for name in ("samples", "maps", "log", "checkpoints")]
        configs = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names])["topic"]
    assert [configs[name]["retention.ms"]["value"] for name in names] == ["172800000"] * 3 + ["-1"]
    again = pipeline_with(kafka="partitions = 3\n")
    assert tomostream("topics", again.config.path).stdout.count("already has 2 partitions") == 6


def test_new_topics_are_awaited_from_a_broker_that_hears_of_them_late(pipeline, monkeypatch):
    describe, answers = topics._describe, iter([{}, {}, {}])
    monkeypatch.setattr(topics, "_describe", lambda *asked: next(answers, describe(*asked)))
    found, created = topics.ensure(pipeline.config)
    assert sorted(found) == sorted(created)
    assert [topic.partitions for topic in found.values()] == [4] * 6


def test_more_replicas_than_brokers_is_one_line(pipeline_with):
    done = tomostream("topics", pipeline_with(kafka="replication = 99\n").config.path, status=1)
    assert "would not create the topic" in done.stderr
    assert "replication factor" in done.stderr


def test_a_session_timeout_that_the_broker_forbids_ends_the_worker(pipeline_with):
    done = tomostream("run", pipeline_with(kafka='session_timeout = "1s"\n').config.path, "--listen", ":0", status=1)
    assert "kafka.session_timeout" in done.stderr.splitlines()[-1]
