"""Both stages as pure functions, with wall time in the test's hands."""

import json
from collections import namedtuple
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.checkpoint.format import dumps, loads
from streams.core.samples.lines import Partition
from streams.kafka.topics import Topic
from streams.outputs.metrics import Metrics
from streams.runtimes.worker.router import Cursor, EndOffset, Entry, Router
from streams.runtimes.worker.shard import Shard
from tests.support.pipeline import HOUR, OPEN_SLOTS, SITES, TABLES, recording
from tests.support.sites import EPOCH, Rig, config_in

Message = namedtuple("Message", "offset timestamp value")
TWO_SITES = '[regression.fit]\nslot = "1s"\nfeatures = 1\n[regression.other]\nslot = "1s"\nfeatures = 1\n'


class Bench:
    """Three partitions, a router, and one shard that takes each entry as it is written."""

    def __init__(self, config):
        self.config, self.now, self.out = config, float(EPOCH), []
        topics = {"tomostream.samples": Topic("a", 3), "tomostream.log": Topic("b", 1)}
        self.router, self.shard = Router(config, topics, Metrics()), Shard(config, 0, 1, Metrics())
        self.partitions = [Partition("tomostream.samples", number) for number in range(3)]
        self.queues, self.cursors = [[], [], []], [Cursor(0) for _ in range(3)]

    def produce(self, partition, values):
        for value in values:
            self.queues[partition].append(Message(len(self.queues[partition]), self.now * 1000, value))

    def route(self, partition, count=10**6):
        cursor = self.cursors[partition]
        if records := self.queues[partition][cursor.offset : cursor.offset + count]:
            self._write(self.router.route(self.partitions[partition], cursor, records, self.now))
            cursor.move(records[-1].offset + 1, records)

    def wait(self, seconds, partitions=(0, 1, 2), skew=0):
        """Time passes, and the workers of some partitions write their marks."""
        for _ in range(round(seconds * 4)):
            self.now += 0.25
            for partition in partitions:
                self.cursors[partition].see(EndOffset(len(self.queues[partition]), self.now + skew, self.now + skew))
            self._write(
                self.router.marks({self.partitions[partition]: self.cursors[partition] for partition in partitions})
            )

    def restart(self, config=None):
        saved, self.shard = dumps(self.shard.save()), Shard(config or self.config, 0, 1, Metrics())
        self.shard.load(loads(saved))

    def _write(self, outputs):
        for output in outputs:
            self.out += self.shard.take(0, self.now, output.value) if isinstance(output, Entry) else [output]

    def closed(self):
        return sum(record.stream == "maps" and record.site == "fit" for record in self.out)

    def rejects(self):
        return [record.label for record in self.out if record.stream == "rejects"]


def rows(times, site="fit"):
    row = {"kind": "observation", "site": site, "features": [1], "value": 1}
    return [json.dumps(row | {"time": 1_000_000 + time}).encode() for time in times]


@pytest.fixture
def bench(tmp_path):
    bench = Bench(config_in(tmp_path, TWO_SITES))
    bench.wait(1)
    return bench


def test_a_partition_whose_worker_died_holds_the_site_back_however_caught_up_it_was(bench):
    bench.produce(0, rows(range(0, 40, 2)))
    bench.produce(1, rows(range(1, 40, 2)))
    bench.route(0)
    bench.wait(15, partitions=[0, 2])
    assert bench.closed() == 0
    bench.route(1)
    bench.wait(1.5)
    assert 34 <= bench.closed() <= 37
    assert bench.rejects() == []


def test_a_recording_may_reach_one_partition_a_moment_before_another(bench):
    bench.produce(0, rows(range(0, 40, 2)))
    bench.route(0)
    bench.wait(0.5)
    bench.produce(1, rows(range(1, 40, 2)))
    bench.route(1)
    bench.wait(2)
    assert bench.closed() > 30
    assert bench.rejects() == []


def test_a_live_slot_closes_within_a_mark_of_being_due(bench):
    for quarter in range(40):
        bench.produce(quarter % 2, rows([quarter / 4]))
        bench.route(quarter % 2)
        bench.wait(0.25)
    # The last sample is at 9.75, and the third from last vouches for 9.25. Slot 6 was due at 9.
    assert bench.closed() == 7


def test_the_backlog_of_another_site_holds_back_only_until_its_timestamps_have_passed(bench):
    bench.produce(0, rows(range(40)))
    for second in range(100):
        bench.now += 1
        bench.produce(1, rows([second], "other"))
    bench.route(0)
    bench.route(1, 5)
    bench.wait(3)
    assert bench.closed() == 0
    for _ in range(3):
        bench.route(1, 5)
    bench.wait(1)
    assert bench.closed() > 30


def test_quiet_time_counts_but_not_time_that_workers_were_down_or_a_fast_clock(bench):
    bench.produce(0, rows(range(20)))
    bench.route(0)
    bench.wait(2)
    before = bench.closed()
    bench.wait(5)
    assert bench.closed() == before + 5
    bench.wait(600, partitions=[])
    bench.wait(1)
    bench.wait(1, skew=3600)
    assert bench.closed() <= before + 7


def test_entries_routed_under_an_older_config_are_screened_again(bench, tmp_path):
    bench.restart(config_in(tmp_path, '[regression.fit]\nslot = "1s"\nfeatures = 2\n'))
    bench.produce(0, rows([0]) + rows([0], "other"))
    bench.route(0)
    assert len(bench.rejects()) == 2
    assert "unknown_site" in bench.rejects()


def test_a_site_that_more_partitions_have_moved_is_not_run_in_two_places(bench, caplog):
    bench.produce(0, rows([0]))
    saved, bench.shard = bench.shard.save(), Shard(bench.config, 0, 4, Metrics())
    bench.shard.load(saved)
    bench.route(0)
    assert bench.rejects() == ["moved"]
    assert "site fit has moved" in caplog.text


STEP = st.tuples(
    st.sampled_from(["route", "route", "mark", "rewind", "restart"]), st.integers(0, 2), st.integers(1, 90)
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(turns=st.lists(st.integers(0, 2), min_size=1, max_size=7), steps=st.lists(STEP, min_size=10, max_size=40))
def test_the_spread_the_speeds_the_repeats_and_the_restarts_make_no_difference(tmp_path_factory, turns, steps):
    bench, lines = Bench(config_in(tmp_path_factory.mktemp("any"), SITES, **TABLES)), list(chain(*recording(18)))
    for number, line in enumerate(lines):
        bench.produce(turns[number % len(turns)], [line])
    for what, partition, count in steps:
        if what == "route":
            bench.route(partition, count)
        elif what == "mark":
            bench.wait(count / 20, partitions=[partition])
        elif what == "rewind":
            bench.cursors[partition] = Cursor(max(0, bench.cursors[partition].offset - count))
        else:
            bench.restart()
    for partition in range(3):
        bench.route(partition)
    bench.wait(3)

    last = EPOCH + (17 - OPEN_SLOTS) * HOUR
    outputs = [json.loads(record.data) for record in bench.out if record.stream != "rejects"]
    expected = [one for one in Rig(bench.config).feed(lines).finish().by_id().values() if one["time"] <= last]
    assert sorted((one for one in outputs if one["time"] <= last), key=str) == sorted(expected, key=str)
    assert set(bench.rejects()) == {"bad_json"}


def test_a_wrong_clock_in_the_first_partition_to_be_read_is_outvoted(tmp_path):
    bench = Bench(config_in(tmp_path, '[latency.fit]\nslot = "1s"\nnodes = "nodes.csv"\n', nodes="name\na\nb\nc\nz\n"))

    def probes(partition, times):
        probe = {"kind": "probe", "site": "fit", "source": "abc"[partition], "target": "z", "rtt_ms": 1}
        bench.produce(
            partition, [json.dumps(probe | {"time": EPOCH + t + 3600 * (partition == 0)}).encode() for t in times]
        )
        bench.route(partition)

    for partition in range(3):
        probes(partition, range(-30, 0))
    for second in range(30):
        for partition in range(3):
            probes(partition, [second])
        bench.wait(1)
    times = [json.loads(record.data)["time"] for record in bench.out if record.label == "latency"]
    assert bench.rejects() == []
    assert times == list(range(EPOCH - 30, times[-1] + 1))
    assert EPOCH < times[-1] < EPOCH + 30
