"""The output of `fping -D` with `-l`, `-c` or `-C`: a line for each reply or time-out."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable
from streams.inputs.collectors.probes.base import add_probes
from streams.text.encoding import decode

_STAMP = r"(?:\[(?P<time>[^\]]{1,40})\] ++)?"
_HOST = r"(?P<host>[^\s(]{1,255})(?: \((?P<address>[^\s)]{1,64})\))?\s++:\s++"
_PROBE = re.compile(rf"{_STAMP}{_HOST}\[\d++\], (?:timed out|\d++ bytes, (?P<rtt>\d{{1,9}}(?:\.\d++)?) ms)", re.ASCII)
_COMMENTARY = re.compile(
    rf"""{_STAMP.replace(" ", "[ ]")}(
        {_HOST.replace(" ", "[ ]")}(xmt/rcv/%loss|duplicate\ for|[-\d.][-\d.\ ]*+$)  # totals, and repeated replies
      | ICMP\ .*\ for\ ICMP\ Echo\ sent\ to  # the time-out follows on a line of its own
      | \[[\d:]++\]$  # the heading of -Q
      | [\d.]++\ (targets|alive|unreachable|unknown\ addresses|timeouts|ICMP\ Echo|other\ ICMP|ms\ \(|sec\ \()  # -s
    )""",
    re.VERBOSE | re.ASCII,
)


class Fping(Collector):
    """The lines do not say where fping ran, so the user does."""

    name = "fping"
    kinds = ("latency",)
    takes_source = True

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        if source is None:
            raise ValueError("fping does not say where it ran; name that node with --source, or source in [[input]]")

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_PROBE.match(line) or _COMMENTARY.match(line))

    def read(self, lines: Lines) -> CollectorReading:
        reading, directory = CollectorReading(), self.directories["latency"]
        for line, text in self.parsed(lines, reading, decode):
            try:
                if probe := _PROBE.match(text):
                    if probe["time"] is None:
                        raise Unusable("no_time", "the line has no time; run fping with -D")
                    targets, rtt = (probe["host"], probe["address"] or ""), probe["rtt"]
                    rtts = [None if rtt is None else float(rtt)]
                    add_probes(reading, line, directory, [self._source], targets, probe["time"], rtts)
                elif _COMMENTARY.match(text):
                    reading.note(self.site, "commentary")
                else:
                    raise Unusable("bad_line", "this is not a reply or a time-out as fping -D -l writes them")
            except Unusable as error:
                self.refuse(reading, line, error)
        return reading


COLLECTOR = Fping
