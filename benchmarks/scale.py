"""python -m benchmarks.scale [WORD...]

Whole `replay` processes at a usual size and at about ten times that, with one-minute slots and every map written.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from resource import struct_rusage

import numpy as np

from benchmarks.networks import EPOCH, flow_lines, links, links_csv
from benchmarks.tables import table

_TRAFFIC = 'slot = "1m"\nlinks = "links.csv"\n'


@dataclass(frozen=True)
class Job:
    """A config with its tables, and the samples of so many slots."""

    name: str
    slots: int
    files: dict[str, str]
    lines: Callable[[], Iterator[str]]


def _line(kind: str, slot: int, site: str = "core", **fields: object) -> str:
    return json.dumps({"kind": kind, "site": site, "time": EPOCH + 60 * slot, **fields}) + "\n"


def _counters(routers: int, count: int, slots: int, sites: list[str]) -> Iterator[str]:
    rng, names = np.random.default_rng(0), [f"{a}>{b}" for a, b in links(routers, count)]
    usual, octets = rng.lognormal(23, 1, (len(sites), count)), np.zeros((len(sites), count), np.int64)
    for slot in range(slots + 1):
        octets += (usual * rng.lognormal(0, 0.05, usual.shape)).astype(np.int64)
        for site, polls in zip(sites, octets.tolist(), strict=True):
            yield from (_line("counter", slot, site, link=link, octets=n) for link, n in zip(names, polls, strict=True))


def traffic(routers: int, count: int, sites: int = 1, slots: int = 200) -> Job:
    names = [f"net{number}" for number in range(sites)]
    files = {"sites.toml": "".join(f"[traffic.{n}]\n{_TRAFFIC}" for n in names), "links.csv": links_csv(routers, count)}
    name = f"{routers} routers, {count} links, {routers * (routers - 1):,} flows"
    name = f"{sites} sites of {name}" if sites > 1 else name
    return Job(name, slots, files, lambda: _counters(routers, count, slots, names))


def latency(hosts: int, slots: int = 15) -> Job:
    def lines() -> Iterator[str]:
        rng = np.random.default_rng(0)
        places, access = rng.uniform(0, 100, (hosts, 2)), rng.exponential(3, hosts)
        sources, targets = ((rng.random((hosts, hosts)) < 0.1) & ~np.eye(hosts, dtype=bool)).nonzero()
        usual = np.linalg.norm(places[sources] - places[targets], axis=1) + access[sources] + access[targets]
        for slot in range(slots):
            rtts = (usual + rng.exponential(0.5, len(usual))).round(3).tolist()
            for source, target, rtt in zip(sources.tolist(), targets.tolist(), rtts, strict=True):
                yield _line("probe", slot, source=f"h{source}", target=f"h{target}", rtt_ms=rtt)

    files = {
        "sites.toml": '[latency.core]\nslot = "1m"\nnodes = "nodes.csv"\n',
        "nodes.csv": "name\n" + "".join(f"h{host}\n" for host in range(hosts)),
    }
    return Job(f"{hosts:,} hosts, a tenth of the pairs probed each slot", slots, files, lines)


def radio(side: int, radios: int = 60, slots: int = 60) -> Job:
    angles = np.linspace(0, 2 * np.pi, radios, endpoint=False)
    places = 50 + 50 * np.column_stack([np.cos(angles), np.sin(angles)])

    def lines() -> Iterator[str]:
        rng, (tx, rx) = np.random.default_rng(0), np.triu_indices(radios, 1)
        crosses_a_wall = (places[tx, 0] < 40) != (places[rx, 0] < 40)
        usual = -30 - 20 * np.log10(np.linalg.norm(places[tx] - places[rx], axis=1)) - 5 * crosses_a_wall
        for slot in range(slots):
            for a, b, dbm in zip(tx.tolist(), rx.tolist(), rng.normal(usual, 1).round(1).tolist(), strict=True):
                yield _line("rss", slot, tx=f"r{a}", rx=f"r{b}", rss_dbm=dbm)

    files = {
        "sites.toml": f'[radio.core]\nslot = "1m"\nnodes = "radios.csv"\ncell = {100 / side}\n',
        "radios.csv": "name,x,y\n" + "".join(f"r{n},{x:.2f},{y:.2f}\n" for n, (x, y) in enumerate(places)),
    }
    return Job(f"{side} by {side} cells, {radios} radios", slots, files, lines)


def flows(samples: int) -> Job:
    files = {"sites.toml": f"[traffic.core]\n{_TRAFFIC}", "links.csv": links_csv(12, 30)}
    return Job(f"a recording of {samples:,} flow samples", samples // 20_000, files, lambda: flow_lines(samples))


def long_run(slots: int) -> Job:
    def lines() -> Iterator[str]:
        rng = np.random.default_rng(0)
        for slot in range(slots):
            *features, noise = rng.normal(size=4).round(3).tolist()
            yield _line("observation", slot, features=features, value=features[0] + 0.1 * noise)

    return Job(
        f"{slots:,} slots of a regression",
        slots,
        {"sites.toml": '[regression.core]\nslot = "1m"\nfeatures = 3\n'},
        lines,
    )


def jobs() -> list[Job]:
    return [
        *(traffic(routers, 4 * routers) for routers in (32, 100)),
        *(latency(hosts) for hosts in (316, 1000)),
        *(radio(side) for side in (64, 200)),
        *(flows(samples) for samples in (1_000_000, 10_000_000)),
        *(long_run(slots) for slots in (100_000, 1_000_000)),
    ]


def _write(job: Job, folder: Path) -> None:
    for name, text in job.files.items():
        (folder / name).write_text(text)
    with open(folder / "samples.jsonl", "w") as file:
        file.writelines(job.lines())


@contextmanager
def input_of(job: Job) -> Iterator[Path]:
    """A temporary folder with the job's files."""
    with tempfile.TemporaryDirectory() as name:
        # A child's peak memory starts at its parent's, so the input is made elsewhere.
        writer = get_context("fork").Process(target=_write, args=(job, Path(name)))
        writer.start()
        writer.join()
        yield Path(name)


def replay(folder: Path, tree: Path | None = None) -> struct_rusage:
    """What a replay of this folder uses, with the packages in `tree` and one thread, or else as installed."""
    argv = [sys.executable, "-m", "streams", "replay", "sites.toml", "samples.jsonl", "--out", "out"]
    own = {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"} if tree else {}
    with subprocess.Popen(argv, cwd=folder, env=os.environ | own, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status or (folder / "out/rejects.jsonl").stat().st_size:
        raise RuntimeError("the replay failed, or rejected samples")
    return usage


def peak_megabytes(usage: struct_rusage) -> float:
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(job: Job) -> list[str]:
    with input_of(job) as folder:
        started = time.perf_counter()
        peak = peak_megabytes(replay(folder))
        seconds = time.perf_counter() - started
    return [job.name, f"{1000 * seconds / job.slots:,.2f} ms", f"{60 * job.slots / seconds:,.0f}", f"{peak:,.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time and memory at ten times the usual size.")
    parser.add_argument("words", nargs="*", help="run only the jobs with one of these in their name")
    words = parser.parse_args().words or [""]
    rows = [measure(job) for job in jobs() if any(word in job.name for word in words)]
    print(table(["Job", "Time a slot", "Times real time", "Peak memory"], rows))


if __name__ == "__main__":
    main()
