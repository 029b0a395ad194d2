"""Learns who pings whom, and who exports flows, by running a collector's own reader on a site that admits everyone."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from operators.batch import Floats
from operators.latency.settings import MAX_NODES, LatencySettings, Node
from operators.network import Device, Link, Prefix
from operators.traffic.settings import Route, TrafficSettings
from streams.config import Config, SiteConfig
from streams.core.samples.lines import Lines
from streams.core.samples.reading import Fault
from streams.core.samples.route import route_reading
from streams.inputs.collectors.base import Collector, CollectorReading
from streams.text.times import in_seconds, parse_time
from streams.tools.discover.survey import Exported, Survey

_SITE = "trial"


class _Trial:
    """Reads blocks again with the addresses that the site's `devices` lacked, until it lacks none."""

    def __init__(self, reader: type[Collector], source: str | None = None) -> None:
        self._reader, self._source = reader, source
        self.addresses = dict.fromkeys(filter(None, [source]))
        self._build()

    def _site(self) -> SiteConfig:
        raise NotImplementedError

    def _build(self) -> None:
        site = self._site()
        self._config, self._format = (
            Config(Path(), {_SITE: site}, timezone=UTC),
            self._reader([site], UTC, self._source),
        )

    def _read(self, lines: Lines) -> CollectorReading:
        """Raises ValueError if there are more addresses than a site has room for."""
        while True:
            reading = self._format.read(lines)
            new = sorted({gap.key for gap in reading.gaps if gap.table == "devices"} - {*self.addresses})
            if not new:
                return reading
            self.addresses |= dict.fromkeys(new)
            if len(self.addresses) > MAX_NODES - 2:
                raise ValueError(f"it names more hosts than the {MAX_NODES:,} that one site takes")
            self._build()


class PingTrial(_Trial):
    """Raises ValueError if the collector's output does not name its source, and the user did not either."""

    def __init__(self, reader: type[Collector], source: str | None) -> None:
        super().__init__(reader, source if reader.takes_source else None)
        self._times: dict[tuple[str, str], list[float]] = defaultdict(list)

    def _site(self) -> SiteConfig:
        nodes = tuple(Node(name=name) for name in (" a", " b", *self.addresses))
        return SiteConfig(_SITE, "latency", LatencySettings(slot=60, nodes=nodes))

    def read(self, lines: Lines) -> list[Fault]:
        # Collectors that poll interfaces too call a ping's target `url`. Reading all their lines would be slow.
        if "traffic" in self._reader.kinds and b"url" not in lines.data:
            return []
        reading = self._read(lines)
        for batch in (one for own in route_reading(self._config, lines, reading).site_batches for one in own.batches):
            for row, time in enumerate(batch["time"].tolist()):
                self._times[batch.names["source"].at(row), batch.names["target"].at(row)].append(time)
        return reading.faults

    def note(self, survey: Survey) -> None:
        for pair, times in self._times.items():
            survey.pings[pair] += times


class FlowTrial(_Trial):
    """Each address is a node, and all traffic leaves at one more."""

    def __init__(self, reader: type[Collector]) -> None:
        super().__init__(reader)
        self._delays: list[Floats] = []
        self._newest = -np.inf
        self._exported: dict[str, Exported] = defaultdict(Exported)
        self._unrated: set[str] = set()

    def _site(self) -> SiteConfig:
        settings = TrafficSettings(
            slot=60,
            links=tuple(Link(source=address, target=" a") for address in (" b", *self.addresses)),
            routing=(Route(flow="unused", link=" b> a"),),
            devices=tuple(Device(node=address, address=address, sampling=1) for address in self.addresses),
            prefixes=(Prefix(prefix="0.0.0.0/0", node=" a"), Prefix(prefix="::/0", node=" a")),
        )
        return SiteConfig(_SITE, "traffic", settings)

    def read(self, lines: Lines) -> list[Fault]:
        reading = self._read(lines)
        self._unrated |= {note.subject for note in reading.notes if note.code == "default_sampling"}
        for batch in filter(len, reading.batches):
            end, start = batch["time"], np.fmin(batch["start"], batch["time"])
            newest = np.maximum.accumulate(np.maximum(end, self._newest))
            self._delays.append(newest - start)
            self._newest = newest[-1]
            for code, exporter in enumerate(batch.names["source"].labels):
                if (rows := batch.names["source"].codes == code).any():
                    own = self._exported[exporter]
                    own.bytes += batch["bytes"][rows].sum()
                    own.first, own.last = min(own.first, start[rows].min()), max(own.last, end[rows].max())
                    own.interfaces |= {*batch["in_if"][rows].tolist()} if "in_if" in batch.numbers else set()
        return reading.faults

    def note(self, survey: Survey) -> None:
        survey.exporters |= {*self.addresses}
        survey.unrated |= {exporter: own for exporter, own in self._exported.items() if exporter in self._unrated}
        if self._delays:
            delay = float(np.quantile(np.concatenate(self._delays), 0.999))
            survey.flow_delay = max(delay, survey.flow_delay or 0)


def epoch_seconds(times: Sequence[float | str], zone: tzinfo) -> Floats:
    """Times as collectors write them. Raises ValueError for a date that cannot be read."""
    return in_seconds(np.array([parse_time(time, zone) if isinstance(time, str) else time for time in times], float))
