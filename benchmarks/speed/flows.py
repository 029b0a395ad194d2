"""`replay` of goflow2's JSON, with talkers on: beside a bare parser, and with a full table of prefixes."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.flow_records import SITE, json_records, tables
from benchmarks.speed.case import Case
from streams.inputs.collectors.flows.compiled import compile_for

RECORDS, FEW, MANY = 1_000_000, 1_000, 1_000_000
_ONLY_PARSE = "import json\nfor line in open('flows.json'): json.loads(line)"
_REPLAY = "-m", "streams", "replay", "sites.toml", "flows.json", "--out", "out"
_TIMED_RUN = """
import time, pathlib
from streams.inputs.config import load_config
from streams.inputs.formats import Hints
from streams.runtimes.replay.run import Replay
replay = Replay(load_config("sites.toml"), pathlib.Path("out"))
started = time.perf_counter()
replay.run(["flows.json"], Hints())
pathlib.Path("seconds").write_text(str(time.perf_counter() - started))
"""


def cases() -> list[Case]:
    return [
        Case(
            work=f"`replay` of {RECORDS:,} records of goflow2's JSON, whole process",
            unit="record",
            ours=lambda: _timed(FEW, RECORDS, *_REPLAY) / RECORDS,
            peers={"a loop that only calls `json.loads`": lambda: _timed(FEW, RECORDS, "-c", _ONLY_PARSE) / RECORDS},
        ),
        Case(
            work=f"The same with {MANY:,} prefixes, once they are loaded",
            unit="record",
            ours=lambda: _loaded(MANY),
            peers={f"with {FEW:,} prefixes": lambda: _loaded(FEW)},
        ),
        Case(
            work=f"`check` of a config with {MANY:,} prefixes, whole process",
            unit="run",
            ours=lambda: _timed(MANY, 0, "-m", "streams", "check", "sites.toml"),
            peers={},
        ),
    ]


@contextmanager
def _input(prefixes: int, records: int) -> Iterator[Path]:
    compile_for(["goflow2"])
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"sites.toml": SITE, **tables(prefixes)}.items():
            Path(folder, name).write_text(text)
        with open(Path(folder, "flows.json"), "wb") as file:
            file.writelines(record + b"\n" for record in json_records(records))
        yield Path(folder)


def _timed(prefixes: int, records: int, *words: str) -> float:
    with _input(prefixes, records) as folder:
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], cwd=folder, check=True, stdout=sys.stderr)
        return time.perf_counter() - started


def _loaded(prefixes: int) -> float:
    with _input(prefixes, RECORDS) as folder:
        subprocess.run([sys.executable, "-c", _TIMED_RUN], cwd=folder, check=True, stdout=sys.stderr)
        return float((folder / "seconds").read_text()) / RECORDS
