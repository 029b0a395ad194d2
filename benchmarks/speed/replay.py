"""A whole `replay` process beside one that only parses the same file."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.networks import flow_lines, links_csv
from benchmarks.speed.case import Case

SAMPLES = 2_000_000
_ONLY_PARSE = "import json\nfor line in open('samples.jsonl'): json.loads(line)"


def cases() -> list[Case]:
    return [
        Case(
            work=f"`replay` of {SAMPLES:,} flow samples, whole process",
            unit="sample",
            ours=lambda: _timed("-m", "streams", "replay", "sites.toml", "samples.jsonl", "--out", "out"),
            peers={"a loop that only calls `json.loads`": lambda: _timed("-c", _ONLY_PARSE)},
        )
    ]


def _timed(*words: str) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "links.csv").write_text(links_csv(12, 30))
        (folder / "sites.toml").write_text('[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n')
        with open(folder / "samples.jsonl", "w") as file:
            file.writelines(flow_lines(SAMPLES))
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], cwd=folder, check=True, stdout=sys.stderr)
        return (time.perf_counter() - started) / SAMPLES
