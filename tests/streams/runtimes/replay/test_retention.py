"""Cutting old output from a folder, safely."""

import sys

import numpy as np
import pytest

from streams.core.checkpoint import files
from streams.errors import UserError
from streams.outputs.folder import Folder
from streams.records import Record
from streams.runtimes.replay import retention
from tests.support.prometheus import write_site
from tests.support.sites import EPOCH, jsonl


@pytest.mark.slow
def test_a_follower_keeps_the_maps_of_its_retention_and_resumes(tmp_path, follow):
    write_site(tmp_path, 'slot = "10m"\n')
    sample = {"kind": "load", "site": "core", "link": "A>B", "bps": 1e6}
    for first in (0, 40):
        with open(tmp_path / "in", "ab") as file:
            file.write(jsonl([sample | {"time": EPOCH + 600 * slot} for slot in range(first, first + 40)]))
        running = follow("in", "--retention", "1h")
        running.wait(lambda running=running: "Caught up" in running.said)
        running.process.terminate()
        assert running.process.wait(60) == 0
        times = [one["time"] for one in running.records("maps") if one["map"] == "link_loads"]
        assert times[-1] >= EPOCH + 600 * (first + 34)
        assert times == [times[-1] - 600 * back for back in range(5, -1, -1)]


@pytest.mark.parametrize("damaged", [(), (0,), (0, 1, 2), range(0, 15, 2), (9, 10, 19)])
def test_damaged_lines_do_not_keep_old_maps(tmp_path, damaged):
    head = {"site": "core", "map": "link_loads", "ready": True, "part": 0, "parts": 1}
    lines = [b"\0\0\n" if time in damaged else jsonl([head | {"time": time}]) for time in range(20)]
    (tmp_path / "maps").write_bytes(b"".join(lines))
    assert retention.expired_maps(tmp_path / "maps", 20, 4) == len(b"".join(lines[:16]))


def test_rejects_are_cut_at_a_line_once_they_are_well_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(retention, "MAX_REJECT_BYTES", 25)
    for lines, cut in (3, 0), (6, 40):
        (tmp_path / "rejects").write_text("123456789\n" * lines)
        assert retention.expired_rejects(tmp_path / "rejects") == cut


@pytest.mark.parametrize(("saves", "left"), [(0, b"a\nb\n"), (1, b"b\n"), (2, b"b\n")])
def test_a_kill_during_a_cut_leaves_a_file_that_fits_the_state(tmp_path, monkeypatch, saves, left):
    state, save, done = {"x": np.zeros(1)}, files.save, []

    def fatal(*arguments):
        if len(done) < saves:
            done.append(save(*arguments))
        if len(done) == saves:
            raise KeyboardInterrupt

    with Folder(tmp_path) as folder, monkeypatch.context() as patch:
        for data in (b"a", b"b"):
            folder.write(Record("maps", "", "", data))
        folder.checkpoint(state)
        patch.setattr(files, "save", fatal)
        with pytest.raises(KeyboardInterrupt):
            folder.cut("maps", 2, state)
    with Folder(tmp_path) as folder:
        folder.write(Record("maps", "", "", b"c"))
    assert (tmp_path / "maps.jsonl").read_bytes() == left + b"c\n"
    assert list(tmp_path.glob("*.cut")) == []


def test_windows_is_told_what_to_use(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(UserError, match="on Windows, use WSL or Docker"), Folder(tmp_path):
        pass
