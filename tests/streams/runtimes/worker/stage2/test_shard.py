"""Both stages as pure functions, with wall time in the test's hands."""

import json
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.outputs.metrics import Metrics
from streams.runtimes.worker.stage2.shard import Shard
from tests.support.pings import pings, pings_config
from tests.support.pipeline import HOUR, OPEN_SLOTS, SITES, TABLES, recording
from tests.support.sites import EPOCH, Rig, config_in
from tests.support.stages import Bench

TWO_SITES = '[regression.fit]\nslot = "1s"\nfeatures = 1\n[regression.other]\nslot = "1s"\nfeatures = 1\n'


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


def test_a_live_slot_closes_within_a_report_of_being_due(bench):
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


@pytest.mark.slow
@pytest.mark.parametrize("quarters", [1, 8])
def test_a_clock_that_is_put_back_raises_silence_until_the_present_has_caught_up(bench, quarters):
    """Samples come so many quarters of a second apart. For the first half minute they are 70 seconds ahead."""
    for quarter in range(0, 4 * 180, quarters):
        bench.now += 0.25
        bench.produce(0, rows([bench.now - 1_000_000 + 70 * (quarter < 120)]))
        bench.route(0)
        bench.now -= 0.25
        bench.wait(quarters / 4)
    alerts = [json.loads(record.data) for record in bench.out if record.stream == "alerts"]
    assert [(one["kind"], one["status"]) for one in alerts] == [("silence", "firing"), ("silence", "resolved")]


def test_quiet_time_counts_while_a_producer_commits_long_transactions_back_to_back(bench):
    bench.produce(0, rows(range(20)))
    bench.route(0)
    bench.wait(2)
    before = bench.closed()
    for start in range(0, 20, 5):
        bench.open_transactions[0] = len(bench.queues[0])
        for second in range(start, start + 5):
            bench.produce(0, rows([second], "other"))
            bench.wait(1)
        bench.open_transactions.clear()
        bench.route(0)
    bench.wait(1)
    assert bench.closed() == before + 21


@pytest.mark.parametrize("carried", [False, True])
def test_an_open_transaction_holds_only_the_sites_that_its_partition_has_carried(bench, carried):
    bench.produce(carried, rows(range(5)))
    bench.route(carried)
    bench.open_transactions[1] = len(bench.queues[1])
    bench.produce(1, rows([0], "other"))
    bench.produce(0, rows(range(5, 40)))
    bench.route(0)
    bench.wait(3)
    assert bench.closed() < 5 if carried else bench.closed() > 30


@pytest.mark.parametrize("after_an_outage", [False, True])
def test_a_site_on_its_own_topic_waits_for_the_samples_topic_only_after_an_outage(tmp_path, after_an_outage):
    bench = Bench(config_in(tmp_path, TWO_SITES + pings_config("own", "A"), **TABLES))

    def slots_closed_by(hours):
        bench.produce(3, [line for _, line in pings("C", hours, each=3)])
        bench.route(3)
        bench.wait(3)
        return sum((record.site, record.label) == ("mesh", "latency") for record in bench.out)

    before = slots_closed_by(range(10))
    assert before > 0
    bench.wait(60 * after_an_outage, partitions=[])
    bench.produce(0, rows(range(40)))
    assert slots_closed_by(range(10, 20)) == before + 10 * (not after_an_outage)


def test_a_flood_of_late_samples_is_summarised_and_a_few_are_not(bench):
    bench.produce(0, rows(range(1000, 1020)))
    bench.route(0)
    bench.wait(3)
    bench.produce(1, rows([990, 991, 992]))
    bench.route(1)
    assert bench.rejects() == ["late"] * 3
    bench.produce(1, rows(n / 100 for n in range(2000)))
    bench.route(1)
    assert bench.rejects() == ["late"] * 4
    summary = json.loads(bench.out[-1].data)
    assert (summary["offset"], summary["detail"][:38]) == (3, "2000 samples from here to offset 2002,")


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
    st.sampled_from(["route", "route", "report", "rewind", "restart"]), st.integers(0, 2), st.integers(1, 90)
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(turns=st.lists(st.integers(0, 2), min_size=1, max_size=7), steps=st.lists(STEP, min_size=10, max_size=40))
@pytest.mark.slow
def test_the_spread_the_speeds_the_repeats_and_the_restarts_make_no_difference(tmp_path_factory, turns, steps):
    bench, lines = Bench(config_in(tmp_path_factory.mktemp("any"), SITES, **TABLES)), list(chain(*recording(18)))
    for number, line in enumerate(lines):
        bench.produce(turns[number % len(turns)], [line])
    bench.play(steps, counts_a_second=20)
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
