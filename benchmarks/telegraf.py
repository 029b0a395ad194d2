"""How fast Telegraf's polls become a site's columns: `python -m benchmarks.telegraf`. Times are of the CPU."""

import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route_reading
from streams.inputs.collectors.polls.telegraf import Telegraf
from streams.inputs.config import load_config

ROUTERS, PORTS, ROUNDS = 100, 40, 10
"""Of each router's ports, two end a link."""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        links = (f"r{a},r{(a + step) % ROUTERS},p{1 + step},p{1 - step}" for a in range(ROUTERS) for step in (1, -1))
        Path(name, "links.csv").write_text("\n".join(["source,target,source_interface,target_interface", *links]))
        Path(name, "sites.toml").write_text('[traffic.core]\nslot = "1m"\nlinks = "links.csv"\n')
        config = load_config(Path(name, "sites.toml"))
    print("| Polls a second | As columns | Line by line | Only `json.loads` |\n| --- | --- | --- | --- |")
    for as_json in (False, True):
        telegraf = Telegraf([config.sites["core"]], None)
        blocks = [_round(minute, as_json) for minute in range(ROUNDS)]
        telegraf.read(blocks[0]), telegraf.read(blocks[1])
        rates = [
            _rate(blocks, lambda lines, read=read: route_reading(config, lines, read(lines)))  # type: ignore[misc]
            for read in (telegraf.read, telegraf.read_one_by_one)
        ]
        peer = _rate(blocks, lambda lines: [*map(json.loads, lines.split)]) if as_json else ""
        print(f"| {'JSON' if as_json else 'Line protocol'} | {' | '.join(rates)} | {peer} |")


def _round(minute: int, as_json: bool) -> Lines:
    octets = iter(np.random.default_rng(minute).integers(10**15, size=(ROUTERS * PORTS, 2)).tolist())
    second, lines = 1767225600 + 60 * minute, []
    for router in range(ROUTERS):
        for port in range(PORTS):
            tags = {"host": "poller", "ifName": f"p{port}", "index": str(500 + port), "source": f"r{router}"}
            fields = dict(zip(("ifHCInOctets", "ifHCOutOctets"), next(octets), strict=True))
            head, values = (
                ",".join(f"{k}={v}{unit}" for k, v in one.items()) for one, unit in ((tags, ""), (fields, "i"))
            )
            metric = {"fields": fields, "name": "interface", "tags": tags, "timestamp": second}
            lines.append(
                json.dumps(metric, separators=(",", ":")) if as_json else f"interface,{head} {values} {second * 10**9}"
            )
    return Lines.numbered(Partition("polls"), "\n".join(lines).encode())


def _rate(blocks: list[Lines], work: Callable[[Lines], object]) -> str:
    started = time.process_time()
    for block in blocks:
        work(block)
    return f"{sum(map(len, blocks)) / (time.process_time() - started):,.0f}"


if __name__ == "__main__":
    main()
