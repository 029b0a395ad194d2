"""`tomostream replay`, as a user runs it."""

import gzip
import resource
import shutil
import subprocess
import time

import numpy as np
import pytest

from streams.errors import UserError
from streams.inputs.formats import Hints
from streams.outputs.folder import Folder
from streams.runtimes.replay.run import Replay
from streams.text import encoding
from tests.support.command import COMMAND, records, tomostream
from tests.support.sites import EPOCH, config_in, jsonl

SITE = '[regression.fit]\nslot = "1s"\nfeatures = 3\n'


def observations(count, site="fit"):
    features = np.random.default_rng(0).normal(size=(count, 3)).round(3).tolist()
    return [
        {"kind": "observation", "site": site, "time": EPOCH + t / 2, "features": row, "value": row[0] + 0.1 * (t % 3)}
        for t, row in enumerate(features)
    ]


@pytest.fixture
def replay(tmp_path, monkeypatch):
    """Replays files, given by their content, in small blocks; gives the maps."""
    monkeypatch.setattr(encoding, "PIECE_BYTES", 5000)
    monkeypatch.chdir(tmp_path)

    def run(out, config=SITE, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else jsonl(content))
        Replay(config_in(tmp_path, config), tmp_path / out).run(list(files), Hints())
        return records(tmp_path / out, "maps")

    return run


def test_files_are_merged_by_time(replay, tmp_path):
    some = observations(900)
    parts = {"late": some[600::2], "even": gzip.compress(jsonl(some[:600:2])), "odd": some[1::2], "empty": b""}
    assert replay("merged", **parts) == replay("whole", all=some)
    assert records(tmp_path / "merged", "rejects") == []


def test_a_rerun_adds_nothing_even_if_the_file_was_moved_and_gzipped(replay, tmp_path):
    some = observations(200)
    first = replay("out", a=some)
    assert replay("out", a=some) == replay("out", b=gzip.compress(jsonl(some)), a=some) == first
    assert records(tmp_path / "out", "rejects") == []


def test_further_files_and_appended_lines_continue(replay):
    some = observations(600)
    replay("out", a=some[:10])
    replay("out", a=some[:200])
    replay("out", b=some[200:400])
    assert replay("out", a=some[:200], b=some[200:400], c=some[400:]) == replay("whole", all=some)


def test_a_file_that_was_edited_is_refused_and_nothing_is_lost(replay, tmp_path):
    some = observations(200)
    first = replay("out", a=some)
    with pytest.raises(UserError, match="differs within its first 200 lines"):
        replay("out", a=[*some[:150], *some[151:], some[150]])
    assert records(tmp_path / "out", "maps") == first


def test_a_site_keeps_its_state_while_others_come_and_go(replay, caplog):
    some, other = observations(400), SITE.replace("fit", "other")
    replay("out", a=some[:200])
    replay("out", other, b=observations(20, "other"))
    assert "site fit is no longer in the config" in caplog.text
    maps = replay("out", SITE + other, c=some[200:])
    assert [record for record in maps if record["site"] == "fit"] == replay("whole", all=some)


def test_a_damaged_checkpoint_loses_nothing(replay, tmp_path):
    some = observations(400)
    replay("out", a=some[:200])
    max((tmp_path / "out/state").iterdir()).write_bytes(b"junk")
    assert replay("out", b=some[200:]) == replay("whole", all=some)


def test_outputs_without_their_state_are_not_overwritten(replay, tmp_path):
    first = replay("out", a=observations(20))
    shutil.rmtree(tmp_path / "out/state")
    with pytest.raises(UserError, match="no saved state to resume from"):
        replay("out", a=observations(20))
    assert records(tmp_path / "out", "maps") == first


def test_two_replays_cannot_share_a_folder(replay, tmp_path):
    with Folder(tmp_path / "out"), pytest.raises(UserError, match="another command is writing"):
        replay("out", a=observations(20))


@pytest.mark.slow
def test_killed_twice_and_run_again_it_leaves_the_same_folder(tmp_path):
    config_in(tmp_path, SITE)
    lines = jsonl([*observations(3000), b"broken"]).splitlines(keepends=True)
    tomostream("replay", "sites.toml", "-", "--out", "whole", cwd=tmp_path, stdin=b"".join(lines))
    argv, state, sent = [*COMMAND, "replay", "sites.toml", "-", "--out", "out"], tmp_path / "out/state", 1000
    for _ in range(2):
        with subprocess.Popen(argv, cwd=tmp_path, stdin=subprocess.PIPE, bufsize=0) as run:
            before = {*state.glob("*.bin"), state / "checkpoint-000000001.bin"}
            run.stdin.write(b"".join(lines[:sent]))
            while not set(state.glob("*.bin")) - before:
                run.stdin.write(lines[sent])
                sent += 1
                time.sleep(0.1)
            size = (tmp_path / "out/maps.jsonl").stat().st_size
            run.stdin.write(b"".join(lines[sent : (sent := sent + 300)]))
            while (tmp_path / "out/maps.jsonl").stat().st_size == size:
                time.sleep(0.01)
            run.kill()
    done = tomostream("replay", "sites.toml", "-", "--out", "out", cwd=tmp_path, stdin=b"".join(lines))
    assert "fit: 3,000 samples, 1,500 slots" in done.stdout
    assert "1 reject (1 bad_json)" in done.stdout
    for stream in ("maps", "alerts", "rejects"):
        assert records(tmp_path / "out", stream) == records(tmp_path / "whole", stream)


def test_input_without_a_usable_sample_fails_and_says_why(tmp_path):
    config_in(tmp_path, SITE)
    done = tomostream(
        "replay", "sites.toml", "-", "--out", "o", cwd=tmp_path, stdin=jsonl(observations(3, "fat")), status=1
    )
    assert "no sample was usable: - line 1: the config has no site 'fat'; did you mean 'fit'?" in done.stderr


def test_after_a_run_with_nothing_usable_a_mended_config_gets_the_same_input(replay, tmp_path):
    with pytest.raises(UserError, match="no sample was usable"):
        replay("out", SITE.replace("fit", "fat"), a=observations(20))
    assert len(replay("out", a=observations(20))) == 10
    assert records(tmp_path / "out", "rejects") == []


@pytest.mark.many
@pytest.mark.parametrize("unwritten", [1, 2, 30])
@pytest.mark.parametrize("lines", [11, 201])
def test_a_last_line_that_was_half_written_is_read_again_whole(replay, tmp_path, unwritten, lines):
    some = observations(400)
    del some[lines]  # so that the first run ends with a slot, whether or not its last line is whole
    if unwritten < 30:
        del some[lines - 1]
        lines -= 1
    text = jsonl(some).replace(b"\n", b"\r\n")
    replay("out", a=b"".join(text.splitlines(keepends=True)[:lines])[:-unwritten])
    assert replay("out", a=text) == replay("whole", all=some)
    assert [reject["line"] for reject in records(tmp_path / "out", "rejects")] == [lines] * (unwritten == 30)


def test_a_copy_of_a_file_counts_once(replay, caplog):
    some = observations(200)
    assert replay("out", a=some, b=gzip.compress(jsonl(some))) == replay("whole", all=some)
    assert "b is a copy of a" in caplog.text


@pytest.mark.slow
def test_more_files_than_can_be_open_at_once(replay, tmp_path):
    some = observations(3000)
    files = {f"part{start}": some[start : start + 10] for start in range(2990, -1, -10)}
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (200, limits[1]))
    try:
        maps = replay("out", **files)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert maps == replay("whole", all=some)


def test_removing_a_site_resolves_its_incidents(replay, tmp_path):
    probes = [
        {"kind": "probe", "site": "m", "time": EPOCH + t, "source": a, "target": "b", "rtt_ms": 1}
        for t in range(40)
        for a in "ac"[: 1 + (t < 20)]
    ]
    (tmp_path / "nodes.csv").write_text("name\na\nb\nc\n")
    replay("out", '[latency.m]\nslot = "1s"\nnodes = "nodes.csv"\n', a=probes)
    for count in (20, 40):
        replay("out", b=observations(count))
    assert [(a["subject"], a["status"]) for a in records(tmp_path / "out", "alerts")] == [
        ("c", "firing"),
        ("c", "resolved"),
    ]


@pytest.mark.slow
def test_a_log_that_was_rotated_since_the_last_run(replay):
    some = observations(2000)
    replay("out", live=some[:200])
    assert replay("out", live=some[1000:], old=some[:1000]) == replay("whole", all=some)


def test_files_with_the_same_header_are_told_apart_even_if_it_came_alone(replay, monkeypatch):
    def lines(start):
        return [b"kind,site,time,features,value", *(b"observation,fit,%d,1 2 3,4" % (start + t) for t in range(9))]

    for start in (EPOCH, EPOCH + 9):
        monkeypatch.setattr("streams.inputs.sources.file.blocks", lambda _, start=start: iter(lines(start)))
        maps = replay("out", pipe=b"")
    assert len(maps) == 18
