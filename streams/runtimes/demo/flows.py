"""Flow records at three peering routers, and floods whose talkers the alerts name."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from operators.schema import Sample
from operators.traffic.samples import Flow
from streams.runtimes.demo.scene import INCIDENT_SLOTS, SLOT, Injection, Scene, csv_text, daily, phase

CUSTOMERS = {"AMS": "192.0.2", "FRA": "198.51.100", "MIL": "203.0.113"}
"""The /24 behind each router."""
PAIRS = list(permutations(CUSTOMERS, 2))
REFLECTORS = {123: "NTP", 53: "DNS", 11211: "memcached"}
RECORDS, SAMPLING = 20, 1000
"""Records of one flow in one slot."""
TCP, UDP = 6, 17


class Peering(Scene):
    """Each flow is web traffic and one large backup, which is never to blame."""

    name = "peering"
    section = '[traffic.peering]\nslot = "1m"\nlateness = "1m"\nlinks = "peering.csv"\n'

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self._usual_bps = rng.uniform(4e8, 9e8, len(PAIRS))
        self._flow, self._port, self._host = 0, 0, 0

    def tables(self) -> dict[str, str]:
        return {"peering.csv": csv_text("source,target,weight,capacity_bps", [(*pair, 1, 10**10) for pair in PAIRS])}

    def slot(self, number: int, start: float) -> Iterator[Sample | Injection]:
        rng = self.rng
        if (age := phase(number, first=15, every=45)) == 0:
            self._flow, self._port = int(rng.integers(len(PAIRS))), int(rng.choice([*REFLECTORS]))
            self._host = int(rng.integers(10, 255))
            source, target = PAIRS[self._flow]
            victim = f"{CUSTOMERS[target]}.{self._host}"
            words = f"{source}>{target} carries {REFLECTORS[self._port]} reflection at {victim}"
            yield Injection(self.name, "traffic_anomaly", f"{words} for {INCIDENT_SLOTS} minutes")
        for flow, usual in enumerate(self._usual_bps.tolist()):
            bps = usual * (1 + 0.3 * daily(number)) * rng.lognormal(0, 0.02)
            yield from self._records(flow, start, 0.7 * bps, TCP, 443, rng.integers(10, 255, RECORDS).tolist())
            yield from self._records(flow, start, 0.3 * bps, TCP, 873, [5])
            if age is not None and flow == self._flow:
                yield from self._records(flow, start, 2e9, UDP, self._port, [self._host] * RECORDS)

    def _records(self, flow: int, start: float, bps: float, proto: int, port: int, hosts: list[int]) -> Iterator[Flow]:
        """A record to each of these hosts, from senders all over 198.18.0.0/15, that together make `bps`."""
        source, target = PAIRS[flow]
        draws = self.rng.integers([18, 0, 1, 1024], [20, 256, 255, 65_536], (len(hosts), 4)).tolist()
        for place, (host, (*sender, client_port)) in enumerate(zip(hosts, draws, strict=True)):
            yield Flow(
                site=self.name,
                time=start + SLOT * (place + 0.5) / len(hosts),
                source=source,
                target=target,
                bytes=round(bps * SLOT / 8 / SAMPLING / len(hosts)),
                sampling=SAMPLING,
                src_addr=".".join(map(str, [198, *sender])),
                dst_addr=f"{CUSTOMERS[target]}.{host}",
                proto=proto,
                src_port=port,
                dst_port=client_port,
            )
