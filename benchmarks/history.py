"""A month of a network of 100 routers and 400 links: the disk that it takes, and the time for one link's chart.

    python -m benchmarks.history [--days 30]

The maps are made up, with the rows and the digits of a site that `discover` wrote for counters and flow records.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from operators.base import Table
from streams.config import SiteConfig
from streams.outputs.web.api.history import history
from streams.outputs.web.api.query import Query
from streams.outputs.web.store.history import FILE
from streams.outputs.web.store.recording import open_recording
from streams.records import map_records

START = 1_767_225_600
TOP_FLOWS = 20
SPANS = {"hour": 3_600, "day": 86_400, "week": 7 * 86_400, "month": 30 * 86_400}


def write(folder: Path, slots: int) -> str:
    """Write the folder of a replay, and give the link that has a spike in one slot."""
    rng, routers = np.random.default_rng(0), [f"pop{number:02}-cr1" for number in range(100)]
    ends = [(routers[n], routers[(n + step) % 100]) for n in range(100) for step in (1, -1, 10, -10)]
    links, edges = [{"source": a, "target": b} for a, b in ends], [{"node": node} for node in routers]
    site = SiteConfig.from_json(
        {"name": "core", "kind": "traffic", "settings": {"slot": 60, "links": links, "edges": edges}}
    )
    (folder / "sites.json").write_text(json.dumps([site.to_json()]))
    (folder / "alerts.jsonl").touch()
    names, flows = site.settings.link_names, site.settings.flows  # type: ignore[attr-defined]
    with open(folder / "maps.jsonl", "wb") as file:
        for slot in range(slots):
            loads, top = (
                rng.normal(3e9, 1e8, (len(names), 2)),
                np.sort(rng.choice(len(flows), TOP_FLOWS, replace=False)),
            )
            loads[0, 0] = 9e9 if slot == slots // 7 else loads[0, 0]
            scores = np.c_[np.zeros(TOP_FLOWS), rng.normal(0, 3, TOP_FLOWS)]
            maps = {
                "link_anomalies": Table([flows[row] for row in top], ["excess_bps", "score"], scores),
                "link_loads": Table(names, ["observed_bps", "expected_bps"], loads),
            }
            listed = [flows[row] for row in np.union1d(top, np.arange(TOP_FLOWS))]
            maps["flow_anomalies"] = maps["link_anomalies"]
            maps["flow_loads"] = Table(listed, ["observed_bps", "expected_bps"], loads[: len(listed)] / 20)
            if slot % 60 == 0:
                maps["demands"] = Table(flows, ["bps", "deviation_bps"], rng.uniform(0, 1e8, (len(flows), 2)))
                worst = np.c_[loads[:, :1] / 1e10, loads[:, :1], loads[:, :1] / 1e10]
                maps["headroom"] = Table(names, ["utilisation", "worst_bps", "worst_utilisation"], worst)
            for name, table in maps.items():
                file.writelines(one.data + b"\n" for one in map_records("core", name, START + 60 * slot, True, table))
    return str(names[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    end = START + 86_400 * parser.parse_args().days
    with tempfile.TemporaryDirectory() as name:
        link = write(folder := Path(name), (end - START) // 60)
        for what in ("building the history", "opening it again"):
            began = time.process_time()
            with open_recording(folder) as cache:
                while cache.summarising:
                    time.sleep(0.05)
                print(f"{what}: {time.process_time() - began:.2f} s of CPU")
                for span, seconds in SPANS.items():
                    asked = {"site": "core", "map": "link_loads", "row": link, "from": end - seconds, "points": 500}
                    began, wall = time.process_time(), time.perf_counter()
                    found = history(cache, Query([(key, str(value)) for key, value in asked.items()], list(asked)))
                    print(
                        f"  the last {span}: {time.process_time() - began:.3f} s of CPU, "
                        f"{time.perf_counter() - wall:.3f} s in all, {len(found['times'])} points, "
                        f"peak {max(found['highs'][link]['observed_bps']) / 1e9:.2f} Gbit/s"
                    )
        for file in ("maps.jsonl", FILE):
            print(f"{file}: {(folder / file).stat().st_size / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
