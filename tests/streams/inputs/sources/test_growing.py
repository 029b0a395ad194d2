"""Following a file: every line once, however it is written, rotated and resumed."""

import gzip
import os
import random

import msgspec
import pytest

from streams.inputs.config import load_config
from streams.inputs.formats import Hints
from streams.inputs.sources import Bookmark, open_sources
from tests.support.prometheus import write_site

HEADER = "time,link,bps\n"


class Reader:
    def __init__(self, folder):
        self.path, self.config = folder / "log", load_config(write_site(folder))
        self.path.touch()
        self.bookmarks, self.seen = [], []
        self.restart()

    def restart(self):
        self.bookmarks = msgspec.convert(msgspec.to_builtins(self.bookmarks), list[Bookmark])
        (self.source,) = open_sources(self.config, [str(self.path)], Hints(), self.bookmarks, follow=True)

    def read(self):
        while (lines := self.source.read()) is not None:
            reading = self.source.format.read(lines)
            assert not reading.faults
            self.seen += [sample.bps for sample in reading.samples]
        assert self.source.problem is None
        return self.seen

    def write(self, text, encoding="utf-8"):
        with open(self.path, "ab") as file:
            file.write(text.encode(encoding))


def row(number, style="csv"):
    sample = {"kind": "load", "site": "core", "time": 1_767_225_600 + number, "link": "A>B", "bps": number}
    if style == "csv":
        return f"{sample['time']},A>B,{number}\r\n"
    return msgspec.json.format(msgspec.json.encode(sample), indent=2 if style == "indented" else -1).decode() + "\n"


@pytest.mark.many
@pytest.mark.parametrize("style", ["csv", "json", "indented"])
@pytest.mark.parametrize("seed", range(6))
def test_each_line_is_read_once_through_rotations_and_restarts(tmp_path, style, seed):
    rng, reader, count, header = random.Random(seed), Reader(tmp_path), 0, HEADER * (style == "csv")
    reader.write(header + row(count, style))
    reader.read()
    for step in range(40):
        action = rng.choice(["write", "write", "read", "restart", "rename", "gzip", "copytruncate"])
        if action == "read":
            reader.read()
        elif action == "restart":
            reader.restart()
        elif action == "write":
            text = "".join(row(count := count + 1, style) for _ in range(rng.choice([1, 3, 60])))
            reader.write(text[: (cut := rng.randrange(len(text)))])
            if rng.random() < 0.5:
                reader.read()
            reader.write(text[cut:])
        else:
            rotated = tmp_path / f"log-{step}{'.gz' * (action == 'gzip')}"
            rotated.write_bytes((gzip.compress if action == "gzip" else bytes)(reader.path.read_bytes()))
            if action == "copytruncate":
                os.truncate(reader.path, 0)
            elif action == "gzip":
                reader.path.unlink()
            else:
                reader.path.replace(rotated)
            os.utime(rotated, (step, step))
            reader.write(header + row(count := count + 1, style))
    assert reader.read() == list(range(count + 1))


def test_the_old_file_is_read_until_its_writer_moves_to_the_new_one(tmp_path):
    reader = Reader(tmp_path)
    with open(reader.path, "a", buffering=1) as writer:
        writer.write(HEADER + row(0))
        assert reader.read() == [0]
        reader.path.unlink()
        reader.path.touch()
        assert reader.read() == [0]
        writer.write(row(1))
    reader.write(row(2))
    assert reader.read() == [0, 1, 2]


def test_utf_16_can_be_followed(tmp_path):
    reader = Reader(tmp_path)
    reader.write("\ufeff" + HEADER + row(0), "utf-16-le")
    assert reader.read() == [0]
    reader.write(row(1), "utf-16-le")
    reader.restart()
    assert reader.read() == [0, 1]


def test_a_file_that_vanished_unread_is_reported(tmp_path, caplog):
    reader = Reader(tmp_path)
    reader.write(HEADER + row(0))
    reader.read()
    reader.path.write_text(HEADER + row(5))
    reader.restart()
    assert reader.read() == [0, 5]
    assert "no copy is beside it" in caplog.text


def test_a_rotated_file_that_is_named_too_is_read_once(tmp_path):
    reader = Reader(tmp_path)
    (tmp_path / "log.1").write_text(HEADER + row(0))
    reader.write(HEADER + row(1))
    old, reader.source = open_sources(reader.config, [f"{reader.path}.1", str(reader.path)], Hints(), [], follow=True)
    assert len(old.read()) == 2
    assert reader.read() == [1]
    reader.write(row(2))
    reader.path.replace(tmp_path / "log.1")
    assert (old.read(), reader.read()) == (None, [1, 2])
