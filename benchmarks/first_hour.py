"""python -m benchmarks.first_hour [--days N] [--keep DIR]

From the address of a Prometheus to the page: `discover`, and then `replay --follow` until the page has caught up. The
server is real, and holds what snmp_exporter would have scraped each minute from 50 routers with 200 links. Each router
also has a customer port and two idle ones, and each port both widths of counter. Needs prometheus and promtool.
"""

import argparse
import csv
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path
from urllib.request import urlopen

import numpy as np
from scipy.sparse.csgraph import shortest_path

from benchmarks.networks import links
from benchmarks.tables import table
from operators.batch import Floats

ROUTERS, LINKS = 50, 200
_COMMAND = (sys.executable, "-m", "streams")


def _ports(minutes: int) -> Iterator[tuple[int, int, Floats, Floats]]:
    """Each port's router and number, and the bit/s that it sends and receives in each minute."""
    rng, ends = np.random.default_rng(0), [(int(a[1:]), int(b[1:])) for a, b in links(ROUTERS, LINKS)]
    weights = np.zeros((ROUTERS, ROUTERS))
    weights[*zip(*ends, strict=True)] = 1 + rng.random(LINKS) / 100
    before, sizes = shortest_path(weights, return_predecessors=True)[1], rng.lognormal(0, 0.7, ROUTERS)
    carried = {link: np.zeros(minutes) for link in ends}
    entering, leaving = np.zeros((2, ROUTERS, minutes))
    day = 1 + 0.4 * np.sin(2 * np.pi * np.arange(minutes) / 1440)
    for source, target in np.argwhere(before >= 0).tolist():
        bps = 1e7 * sizes[source] * sizes[target] * day * rng.lognormal(0, 0.1, minutes)
        entering[source] += bps
        leaving[target] += bps
        while target != source:
            carried[before[source, target], target] += bps
            target = before[source, target]
    for router in range(ROUTERS):
        rates = [(carried[a, b], carried[b, a]) for a, b in ends if a == router]
        rates += [(leaving[router], entering[router]), *[(0 * day, 0 * day)] * 2]
        yield from ((router, number, *pair) for number, pair in enumerate(rates))


def _backfill(folder: Path, minutes: int) -> None:
    """promtool reads its whole input for each block that it writes, so it is given one block's worth at a time."""
    start, block = time.time() - 60 * minutes, 54 * 3600
    shutil.rmtree(folder / "blocks", ignore_errors=True)
    counters = []
    for router, number, *rates in _ports(minutes + 1):
        labels = f'{{ifIndex="{500 + number}",ifName="xe-0/0/{number}",instance="r{router}",job="snmp"}}'
        counters.append((labels, router, [1e12 + np.cumsum(bps) * 60 / 8 for bps in rates]))
    for first in range(int(start // block * block), int(time.time()), block):
        with open(folder / "history.om", "w") as file:
            for labels, router, (sent, received) in counters:
                times = start + 60 * np.arange(minutes + 1) + router
                rows = (times >= first) & (times < min(first + block, times[-1]))
                sent, received = (np.interp(times, times - router, octets)[rows] for octets in (sent, received))
                series = {"ifHCOutOctets": sent, "ifHCInOctets": received, "ifHighSpeed": 0 * sent + 100_000}
                stamps = [f"{at:.3f}" for at in times[rows].tolist()]
                for name, values in (series | {"ifOutOctets": sent % 2**32, "ifInOctets": received % 2**32}).items():
                    pairs = zip(values.astype(np.int64).tolist(), stamps, strict=True)
                    file.writelines(f"{name}{labels} {value} {at}\n" for value, at in pairs)
            file.write("# EOF\n")
        command = "promtool tsdb create-blocks-from openmetrics --max-block-duration=54h history.om blocks"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "history.om").unlink()
    (folder / "blocks").rename(folder / "db")


@contextmanager
def _prometheus(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (folder / "prometheus.yml").write_text("scrape_configs: []\n")
    argv = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=db", f"--web.listen-address={address}"]
    with subprocess.Popen(argv, cwd=folder, stderr=subprocess.DEVNULL) as server:
        try:
            _wait(server, lambda: urlopen(f"http://{address}/-/ready").read())
            yield f"http://{address}"
        finally:
            server.kill()


def _wait(process: subprocess.Popen[bytes], ready: Callable[[], object]) -> None:
    while process.poll() is None:
        with suppress(OSError):
            if ready():
                return
        time.sleep(0.25)
    raise SystemExit(f"{process.args!r} ended early")


def _usage(process: subprocess.Popen[bytes], seconds: float) -> list[str]:
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{process.args!r} failed")
    return [f"{seconds:.0f} s", f"{usage.ru_utime + usage.ru_stime:.0f} s", f"{usage.ru_maxrss / 1024:.0f} MB"]


def _discover(url: str, folder: Path) -> list[str]:
    began = time.monotonic()
    process = subprocess.Popen([*_COMMAND, "discover", url, "--out", "net"], cwd=folder, stdout=sys.stderr)
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
    usage = _usage(process, time.monotonic() - began)
    with open(folder / "net/links.csv", encoding="utf-8-sig", newline="") as file:
        found = {(row["source"], row["target"]) for row in csv.DictReader(file)}
    true = set(links(ROUTERS, LINKS))
    return ["`discover`", *usage, f"{len(found & true)} of {LINKS} links, {len(found - true)} wrong"]


def _replay(url: str, folder: Path, days: float) -> list[str]:
    words = "replay", "net/sites.toml", url, "--since", f"{days}d", "--follow", "--out", "out", "--listen", ":0"
    began, maps = time.monotonic(), folder / "out/maps.jsonl"
    process = subprocess.Popen([*_COMMAND, *words], cwd=folder, stdout=subprocess.PIPE)
    try:
        assert process.stdout is not None
        page = "".join(re.findall(r"http://\S+", process.stdout.readline().decode()))
        _wait(process, lambda: urlopen(f"{page}/readyz").read())
        with open(maps, "rb") as file:
            file.seek(max(0, maps.stat().st_size - (8 << 20)))
            last = json.loads(file.readlines()[-2])["time"]
        _wait(process, lambda: json.load(urlopen(f"{page}/api/v1/sites"))["sites"][0]["last"] >= last)
        seconds = time.monotonic() - began
    finally:
        process.terminate()
    usage = _usage(process, seconds)
    print(process.stdout.read().decode(), end="", file=sys.stderr)
    return ["`replay --follow`, until the page has caught up", *usage, f"{maps.stat().st_size / 1e6:,.0f} MB of maps"]


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the server's database here, for the next run")
    args = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not ((server := args.keep or folder) / "db").exists():
            server.mkdir(parents=True, exist_ok=True)
            # In a process of its own, since a child's peak memory starts from its parent's.
            with get_context("spawn").Pool(1) as pool:
                pool.apply(_backfill, (server, round(args.days * 1440)))
        url = stack.enter_context(_prometheus(server))
        rows = [_discover(url, folder), _replay(url, folder, args.days)]
    print(table(["Step", "Wall time", "CPU time", "Peak memory", "Result"], rows))


if __name__ == "__main__":
    main()
