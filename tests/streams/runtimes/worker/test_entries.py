"""From records to lines, and from samples to entries of the log."""

import json
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.batch import Batch, Names
from streams.core.checkpoint.format import TooNew, dumps, loads
from streams.core.samples.lines import Partition
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.entries import SamplesHead, decode, encode_samples
from streams.runtimes.worker.fetch import to_lines
from streams.runtimes.worker.stage2.shard import Shard
from tests.support.sites import EPOCH, config_in

Message = namedtuple("Message", "offset value")
PARTITION = Partition("topic", 0)
HEAD = SamplesHead(site="mesh", partition=PARTITION, topic_id="a", existed=1, stamp=1)
LIMIT = 4000


def probes(origins):
    count, (position, item) = len(origins), np.array(origins).T
    numbers = {"time": np.full(count, float(EPOCH)), "rtt_ms": np.arange(count, dtype=float)}
    names = {"source": Names.of(["A"] * count), "target": Names.of(["B"] * count)}
    return Batch("probe", numbers | {"position": position, "item": item}, names)


def test_each_line_keeps_its_records_offset():
    pretty = json.dumps({"a": [1, 2]}, indent=1).encode()
    values = {3: b"one\n", 4: None, 7: b'{"a":1}\n{"a":2}', 8: b"", 9: pretty + b"\r\n"}
    lines, (tombstone,) = to_lines(PARTITION, [Message(*pair) for pair in values.items()])
    assert lines.split[:3] == [b"one", b'{"a":1}', b'{"a":2}']
    assert json.loads(lines.split[3]) == {"a": [1, 2]}
    assert (lines.positions.tolist(), lines.items.tolist()) == ([3, 7, 7, 9], [0, 0, 1, 0])
    assert json.loads(tombstone.data)["offset"] == 4


@given(st.lists(st.none() | st.text("{}[]\n\r x1").map(str.encode)))
@settings(derandomize=True, deadline=None)
def test_no_value_is_lost_or_moved_to_another_record(values):
    lines, rejects = to_lines(PARTITION, [Message(2 * at, value) for at, value in enumerate(values)])
    assert len(rejects) == values.count(None)
    back = [b""] * len(values)
    for offset, line in zip(lines.positions, lines.split, strict=True) if lines else ():
        back[offset // 2] += line
    assert [b"".join(value.split()) for value in back] == [b"".join((value or b"").split()) for value in values]


@given(st.lists(st.sampled_from([1, 1, 3, 40, 300]), min_size=1, max_size=8), st.data())
@settings(max_examples=30, derandomize=True, deadline=None)
def test_entries_fit_and_a_crash_between_any_two_neither_loses_nor_repeats(tmp_path_factory, samples_a_line, data):
    batch = probes([divmod(line, 2) for line, count in enumerate(samples_a_line) for _ in range(count)])
    entries = list(encode_samples(HEAD, [batch], LIMIT))
    assert max(map(len, entries)) <= LIMIT
    assert np.concatenate([decode(entry)[1][0]["rtt_ms"] for entry in entries]).tolist() == list(range(len(batch)))

    # The first worker had fetched only some of the lines, and died while writing them.
    fetched = sum(samples_a_line[: data.draw(st.integers(1, len(samples_a_line)))])
    first = list(encode_samples(HEAD, [batch.select(slice(fetched))], LIMIT))
    sites = '[latency.mesh]\nslot = "1m"\nnodes = "nodes.csv"'
    metrics = Metrics()
    shard = Shard(config_in(tmp_path_factory.mktemp("any"), sites, nodes="name\nA\nB"), 0, 1, metrics)
    for entry in first[: data.draw(st.integers(0, len(first)))] + entries:
        assert list(shard.take(0, 1, entry)) == []
    list(shard.sites[0].finish())
    taken = metrics.registry.get_sample_value("tomostream_samples_total", {"site": "mesh", "kind": "probe"})
    assert taken == len(batch)


def test_an_entry_from_a_later_release_is_refused():
    (entry,) = encode_samples(HEAD, [probes([(0, 0)])])
    with pytest.raises(TooNew, match="the log has format 2"):
        decode(dumps(loads(entry) | {"version": np.array(2)}))
