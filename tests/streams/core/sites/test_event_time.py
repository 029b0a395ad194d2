"""When slots close, and what wrong clocks and gaps do to that."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.native import Json
from streams.core.samples.route import route
from tests.support.sites import EPOCH, Counting, Rig, config_in, jsonl

YEAR = 365 * 86_400
CUTS = pytest.mark.parametrize("at_a_time", [None, 1, 7])


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    text = '[latency.m]\nslot = "1m"\nlateness = "1m"\nnodes = "nodes.csv"\n'
    return config_in(tmp_path_factory.mktemp("config"), text, nodes="name\na\nb\nc\nd\nz\n")


def probe(seconds, source="a"):
    return {"kind": "probe", "site": "m", "time": EPOCH + seconds, "source": source, "target": "z", "rtt_ms": 1}


def rounds(minutes, senders="abc", skew=None):
    return [probe(60 * minute + (skew or {}).get(s, 0), s) for minute in minutes for s in senders]


def test_slots_are_half_open_and_close_after_lateness(config):
    rig = Rig(config, Counting).feed([probe(0), probe(59.999, "b"), probe(60), *rounds([2])])
    assert rig.counts() == {}
    assert rig.feed([probe(121, s) for s in "abc"]).counts() == {0: 2}
    assert rig.finish().counts() == {0: 2, 1: 1, 2: 6}


@CUTS
def test_a_sample_is_late_only_once_its_slot_has_closed(config, at_a_time):
    samples = [*rounds(range(6)), probe(3 * 60), probe(2 * 60 + 59), *rounds([6])]
    rig = Rig(config, Counting).feed(samples, at_a_time).finish()
    assert rig.counts() == {0: 3, 1: 3, 2: 3, 3: 4, 4: 3, 5: 3, 6: 3}
    [reject] = rig.out["rejects"]
    assert (reject["reason"], reject["line"], reject["site"]) == ("late", 20, "m")
    assert f'"time":{EPOCH + 179}' in reject["input"]


@CUTS
@pytest.mark.parametrize("place", [0, 1, 30, 60])
@pytest.mark.parametrize("senders", ["abc", "a"])
def test_one_sample_years_ahead_changes_nothing(config, at_a_time, place, senders):
    clean = rounds(range(60 // len(senders)), senders)
    rig = Rig(config, Counting).feed([*clean[:place], probe(10 * YEAR), *clean[place:]], at_a_time).finish()
    assert rig.counts() == dict.fromkeys(range(60 // len(senders)), len(senders))
    assert rig.reasons() == ["ahead"]


@CUTS
def test_wrong_samples_from_several_senders_do_not_vouch_for_each_other(config, at_a_time):
    samples = [*rounds(range(10)), *rounds([YEAR // 60], "abcd"), *rounds(range(10, 30))]
    rig = Rig(config, Counting).feed(samples, at_a_time).finish()
    assert rig.counts() == dict.fromkeys(range(30), 3)
    assert rig.reasons() == ["ahead"] * 4


@CUTS
@pytest.mark.parametrize(("skew", "reason"), [(7200, "ahead"), (YEAR, "ahead"), (-7200, "late"), (-YEAR, "late")])
@pytest.mark.slow
def test_a_sender_with_a_wrong_clock_closes_nobodys_slots(config, at_a_time, skew, reason):
    samples = rounds(range(5)) + rounds(range(5, 200), "abcddddd", {"d": skew}) + rounds(range(200, 210))
    rig = Rig(config, Counting).feed(samples, at_a_time)
    assert rig.counts() == dict.fromkeys(range(207), 3)
    assert rig.reasons() == [reason] * 5 * 195


def test_a_sender_slightly_ahead_makes_nobody_late(config):
    rig = Rig(config, Counting).feed(rounds(range(50), "abcddddd", {"d": 300})).finish()
    assert rig.reasons() == []
    assert sum(rig.counts().values()) == 50 * 8


@CUTS
@pytest.mark.parametrize("senders", ["abc", "a"])
def test_a_true_gap_of_a_year_is_skipped(config, at_a_time, senders):
    later = range(YEAR // 60, YEAR // 60 + 20)
    rig = Rig(config, Counting).feed(rounds([*range(20), *later], senders), at_a_time)
    assert later[10] in rig.counts()
    size = len(senders)
    assert rig.finish().counts() == dict.fromkeys(range(80), 0) | dict.fromkeys([*range(20), *later], size)
    assert rig.reasons() == []
    assert [(a["kind"], a["status"]) for a in rig.out["alerts"]] == [("silence", "firing"), ("silence", "resolved")]


@CUTS
@pytest.mark.parametrize("senders", ["abc", "a"])
def test_samples_much_sparser_than_slots_are_all_used(config, at_a_time, senders):
    rig = Rig(config, Counting).feed(rounds(range(0, 900, 30), senders), at_a_time).finish()
    assert rig.reasons() == []
    assert sum(rig.counts().values()) == 30 * len(senders)


def test_the_last_sender_alive_keeps_time_moving(config):
    rig = Rig(config, Counting).feed(rounds(range(10)) + rounds(range(10, 30), "a"))
    assert max(rig.counts()) == 24
    assert {alert["subject"] for alert in rig.out["alerts"]} == {"b", "c"}


def test_idle_time_closes_slots(config):
    rig = Rig(config, Counting).feed(rounds([0]))
    rig.sites["m"].event_time.idle(121)
    rig.keep(rig.sites["m"].advance())
    assert rig.counts() == {0: 3}


def test_idle_time_closes_the_slot_of_a_single_sample(config):
    rig = Rig(config, Counting).feed([probe(0)])
    rig.sites["m"].event_time.idle(121)
    rig.keep(rig.sites["m"].advance())
    assert rig.counts() == {0: 1}


def test_a_fast_partition_does_not_make_a_slow_one_late(config):
    rig = Rig(config, Counting)
    site, slow = rig.sites["m"], Partition("topic", 1)
    for partition, samples in [
        (slow, rounds(range(3), "cd")),
        (Partition("topic", 0), rounds(range(500), "ab")),
        (slow, rounds(range(3, 500), "cd")),
    ]:
        [site_batch] = route(config, Lines.numbered(partition, jsonl(samples)[:-1]), Json()).site_batches
        rig.keep(
            site.accept(site_batch)
            if partition == slow
            else site.accept(site_batch, site.event_time.partition_time(slow))
        )
        rig.keep(site.advance(site.event_time.partition_time(slow)))
    assert rig.reasons() == []
    assert rig.counts() == dict.fromkeys(range(496), 4)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), at_a_time=st.integers(1, 40), restart=st.integers(0, 150))
@pytest.mark.slow
def test_batching_and_restarts_change_nothing_even_with_bad_clocks(config, seed, at_a_time, restart):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.exponential(20, 150) + 50_000 * (rng.random(150) < 0.01))
    times[10:] += rng.choice([0, -100, 100, -300, 10**6], 140, p=[0.85, 0.04, 0.04, 0.03, 0.04])
    samples = [probe(time, rng.choice(list("abcd"))) for time in times.tolist()]
    whole = Rig(config, Counting).feed(samples).finish()
    cut = Rig(config, Counting).feed(samples[:restart], at_a_time).restart().feed(samples[restart:], at_a_time).finish()
    assert cut.by_id() == whole.by_id()
    assert sum(cut.counts().values()) + len(cut.reasons()) == len(samples)


@CUTS
@pytest.mark.parametrize(("skew", "reason"), [(86_400, "ahead"), (-86_400, "late")])
def test_the_first_sender_does_not_decide_where_time_begins(config, at_a_time, skew, reason):
    rig = Rig(config, Counting).feed(rounds(range(30), "dddddddddabc", {"d": skew}), at_a_time).finish()
    assert rig.counts() == dict.fromkeys(range(30), 3)
    assert rig.reasons() == [reason] * 9 * 30


@CUTS
@pytest.mark.parametrize("tail", [[probe(7200)], rounds(range(25, 30), "d", {"d": 3600})])
def test_wrong_times_at_the_end_do_not_make_the_next_input_late(config, at_a_time, tail):
    rig = Rig(config, Counting).feed(rounds(range(30)) + tail, at_a_time).finish().restart()
    assert rig.feed(rounds(range(30, 60))).finish().counts() == dict.fromkeys(range(60), 3)
    assert rig.reasons() == ["ahead"] * len(tail)


@pytest.mark.parametrize("senders", ["aaa", "abc"])
def test_a_few_samples_hours_apart_are_all_used(config, senders):
    rig = Rig(config, Counting).feed(map(probe, (0, 7200, 14_400), senders)).finish()
    assert [minute for minute, count in rig.counts().items() if count] == [0, 120, 240]


@pytest.mark.parametrize("silent_from", [10, 30])
def test_a_node_taken_out_of_the_config_is_not_missed(tmp_path, silent_from):
    text = '[latency.m]\nslot = "1m"\nnodes = "nodes.csv"\n'
    rig = Rig(config_in(tmp_path, text, nodes="name\na\nb\nc\nz\n"), Counting)
    rig.feed(rounds(range(silent_from)) + rounds(range(silent_from, 30), "ab"))
    rig.restart(config_in(tmp_path, text, nodes="name\na\nb\nz\n")).feed(rounds(range(30, 60), "ab")).finish()
    assert [alert["status"] for alert in rig.out["alerts"]] == ["firing", "resolved"] * (silent_from < 30)


@CUTS
@pytest.mark.parametrize("senders", ["abc", "a"])
def test_a_stale_first_sample_is_late(config, at_a_time, senders):
    rig = Rig(config, Counting).feed([probe(-EPOCH), *rounds(range(20), senders)], at_a_time).finish()
    assert (rig.counts(), rig.reasons()) == (dict.fromkeys(range(20), len(senders)), ["late"])


def test_a_sample_that_waits_for_the_start_is_dropped_if_the_config_no_longer_takes_it(tmp_path, caplog):
    text, row = '[regression.r]\nslot = "1m"\nfeatures = {}\n', {"kind": "observation", "site": "r", "value": 1}
    rig = Rig(config_in(tmp_path, text.format(1)), Counting).feed([row | {"time": EPOCH, "features": [1]}])
    rig.restart(config_in(tmp_path, text.format(2))).feed([row | {"time": EPOCH, "features": [1, 2]}]).restart()
    assert rig.finish().counts() == {0: 1}
    assert "dropped 1 held samples" in caplog.text


def test_a_long_first_flow_is_not_taken_for_stale(tmp_path):
    config = config_in(tmp_path, '[traffic.t]\nslot = "1m"\nlinks = "links.csv"\n', links="source,target\na,b\n")
    flow = {"kind": "flow", "site": "t", "source": "a", "target": "b", "start": EPOCH, "time": EPOCH + 3600}
    rig = Rig(config).feed([flow | {"bytes": 3600}]).finish()
    assert [record["values"][0][0] for record in rig.out["maps"] if record["map"] == "flow_loads"] == [8] * 60
