"""A partition that runs ahead waits in the log, so that few slots are open at once, and nothing deadlocks."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.runtimes.worker.backpressure import MIN_WINDOW_BYTES, WINDOW_SECONDS, Feedback, Window
from streams.runtimes.worker.stage1.repartition import Cursor
from tests.support.sites import EPOCH, Counting, config_in
from tests.support.stages import Bench

SITES = '[latency.{}]\nslot = "1m"\nlateness = "1m"\nnodes = "nodes.csv"\n'
MINUTES = 400
START = EPOCH - 60 * MINUTES
MOST_OPEN = 60
"""Slots: the drift that is allowed, one entry, and the few that lateness keeps."""


class Counted(Bench):
    """Its sites' maps are counts of samples. It keeps the most slots that any site has had samples waiting for."""

    def __init__(self, folder, sites=("fit",), **keywords):
        super().__init__(
            config_in(folder, "".join(map(SITES.format, sites)), nodes="name\na\nb\nc\nd\nz\n"), **keywords
        )
        self.most_open, self.after_entry = 0, self._measure
        self._count()

    def restart(self, config=None):
        super().restart(config)
        self._count()

    def _count(self):
        for site in self.shard.sites:
            site.model.operator = Counting()

    def _measure(self):
        for site in self.shard.sites:
            waiting = site._gatherer.save().get("probe/numbers/time", [])
            self.most_open = max(self.most_open, len({time // 60 for time in waiting}))

    def probe(self, partition, senders, minutes, site="fit", skew=0):
        """Each record gets the Kafka timestamp of its minute."""
        now, probe = self.now, {"kind": "probe", "site": site, "target": "z", "rtt_ms": 1}
        for minute in minutes:
            self.now = START + 60 * minute
            self.produce(
                partition, [json.dumps(probe | {"source": s, "time": self.now + skew}).encode() for s in senders]
            )
        self.now = now

    def counts(self, site="fit"):
        maps = [json.loads(record.data) for record in self.out if record.label == "count" and record.site == site]
        return [one["values"][0][0] for one in maps][: MINUTES - 5]


@pytest.fixture
def bench(tmp_path):
    return Counted(tmp_path)


@pytest.mark.parametrize("senders", ["a", "ad"])
def test_a_partition_that_is_read_first_waits_for_the_slower_one(bench, senders):
    bench.probe(0, senders, range(MINUTES))
    bench.probe(1, "bc", range(MINUTES))
    bench.route(0)
    bench.wait(2)
    assert bench.shard.deferring(5) == {bench.partitions[0]}
    for _ in range(MINUTES // 20):
        bench.route(1, 40)
        bench.wait(0.25)
    bench.wait(2)
    assert bench.counts() == [2 + len(senders)] * (MINUTES - 5)
    assert bench.rejects() == []
    assert bench.most_open <= MOST_OPEN
    assert bench.shard.deferring(1) == set()


def test_one_fetch_that_spans_days_beside_empty_partitions_opens_few_slots(bench):
    bench.probe(0, "ab", range(MINUTES))
    bench.route(0)
    bench.wait(3)
    assert bench.counts() == [2] * (MINUTES - 5)
    assert bench.most_open <= MOST_OPEN


@pytest.mark.parametrize("minutes", [range(50), range(300, MINUTES), [*range(50), *range(300, MINUTES)]])
def test_a_partition_that_ends_early_or_begins_late_holds_nothing_for_ever(bench, minutes):
    bench.probe(0, "ab", range(MINUTES))
    bench.probe(1, "cd", minutes)
    bench.route(1)
    bench.route(0)
    bench.wait(4)
    assert bench.counts() == [2 + 2 * (minute in minutes) for minute in range(MINUTES - 5)]
    assert bench.rejects() == []
    assert bench.most_open <= 2 * MOST_OPEN


def test_two_sites_that_are_each_ahead_in_the_others_slow_partition_do_not_deadlock(tmp_path):
    bench = Counted(tmp_path, ["fit", "other"])
    for partition, senders, sites in [(0, "ab", ["fit", "other"]), (1, "cd", ["other", "fit"])]:
        for site in sites:
            bench.probe(partition, senders, range(MINUTES), site)
    for partition in (0, 1):
        bench.route(partition)
    bench.wait(4)
    assert bench.counts("fit") == bench.counts("other") == [4] * (MINUTES - 5)
    assert bench.most_open <= MOST_OPEN


def test_good_samples_do_not_wait_behind_a_clock_that_was_a_year_ahead(bench):
    bench.probe(0, "a", range(100))
    bench.probe(0, "a", range(100, 120), skew=365 * 86_400)
    bench.probe(0, "a", range(120, MINUTES))
    bench.probe(1, "bcd", range(MINUTES))
    for _ in range(MINUTES // 10):
        bench.route(0, 20)
        bench.route(1, 30)
        bench.wait(0.25)
    bench.wait(2)
    assert bench.counts() == [4 - (100 <= minute < 120) for minute in range(MINUTES - 5)]
    assert "late" not in bench.rejects()
    assert bench.shard.deferring(1) == set()


def test_a_deferred_entry_that_has_expired_is_reported_and_the_rest_goes_on(bench):
    bench.probe(0, "ab", range(MINUTES))
    bench.probe(1, "cd", range(MINUTES))
    bench.route(0)
    bench.log[5] = None
    bench.route(1)
    bench.wait(4)
    assert bench.rejects() == ["expired"]
    assert set(bench.counts()) == {2, 4}
    assert bench.counts()[-1] == 4


STEP = st.tuples(
    st.sampled_from(["route", "route", "report", "rewind", "restart"]), st.integers(0, 2), st.integers(1, 400)
)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(steps=st.lists(STEP, min_size=8, max_size=25))
@pytest.mark.slow
def test_any_skew_repeats_and_restarts_give_the_same_slots_in_bounded_memory(tmp_path_factory, steps):
    bench = Counted(tmp_path_factory.mktemp("any"))
    for partition, senders in enumerate(["a", "bc", "d"]):
        bench.probe(partition, senders, range(MINUTES))
    bench.play(steps, counts_a_second=200)
    bench.wait(4)
    assert bench.counts() == [4] * (MINUTES - 5)
    assert bench.rejects() == []
    assert bench.most_open <= MOST_OPEN


def test_a_topic_that_is_created_again_without_an_id_is_not_taken_for_repeats(tmp_path):
    bench = Counted(tmp_path, topic_id="")
    bench.probe(0, "ab", range(100))
    bench.route(0)
    bench.wait(2)
    bench.cursors[0] = Cursor(0)
    bench.route(0)  # true repeats
    bench.queues[0], bench.cursors[0] = [], Cursor(0)
    bench.wait(1)
    probe = {"kind": "probe", "site": "fit", "target": "z", "rtt_ms": 1}
    lines = [probe | {"source": s, "time": START + 60 * minute} for minute in range(100, 150) for s in "ab"]
    bench.produce(0, [json.dumps(line).encode() for line in lines])
    bench.route(0)
    bench.wait(3)
    assert bench.counts()[:145] == [2] * 145
    assert bench.rejects() == []


def test_the_window_is_what_was_read_lately_and_never_shuts():
    window = Window()
    for offset in range(4):
        window.sent(MIN_WINDOW_BYTES)
        window.acknowledged(offset, MIN_WINDOW_BYTES)
    assert window.full
    window.read_to(3, now=0)
    assert not window.full
    window.read_to(3, now=2 * WINDOW_SECONDS)
    assert window.full
    window.read_to(4, now=4 * WINDOW_SECONDS)
    window.read_to(4, now=9 * WINDOW_SECONDS)
    assert not window.full


def test_feedback_names_its_partitions_within_a_kilobyte(bench):
    first, second, _ = bench.partitions
    assert Feedback.of(7, [first]).pauses(first)
    assert not Feedback.of(7, [first]).pauses(second)
    assert len(Feedback.of(7, [first._replace(number=number) for number in range(5000)]).paused) < 1000
