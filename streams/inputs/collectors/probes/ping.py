"""The output of iputils' `ping -D`: a line for each reply, and with `-O` one for each that does not come."""

import re
from collections.abc import Sequence
from datetime import tzinfo

from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable
from streams.inputs.collectors.probes.base import add_probes
from streams.text.encoding import decode

_STAMP = r"(?:\[(?P<time>[^\]]{1,40})\] ++)?"
_HOST = r"(?P<host>[^\s(]{1,255}?) ?(?:\((?P<address>[^\s()]{1,255}(?: \([^\s()]{1,64}\))?)\))?"
_REPLY = re.compile(
    rf"{_STAMP}\d++ bytes from {_HOST}: icmp_[rs]eq=\d++ (?:\w++=\d++ )*time[=<](?P<rtt>\d{{1,9}}(?:[.,]\d++)?) ms",
    re.ASCII,
)
_UNANSWERED = re.compile(rf"{_STAMP}no answer yet for icmp_seq=\d++", re.ASCII)
_HEADING = re.compile(rf"PING {_HOST}(?: from .{{1,100}}:)? \d++(?:\(\d++\) bytes of data\.| data bytes)", re.ASCII)
_COMMENTARY = re.compile(
    rf"{_STAMP}(?:From \S++.* icmp_seq=\d|--- .* ping statistics ---|\d++ packets transmitted,|rtt min/|pipe \d)",
    re.ASCII,
)


class Ping(Collector):
    """The lines do not say where ping ran, so the user does.

    Nor does a line about a missing reply name its target: that is the one in the heading or the reply before it.
    So, alone among the formats, this one keeps something between calls, once `begin` has been called.
    """

    name = "ping"
    kinds = ("latency",)
    takes_source = True

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        if source is None:
            raise ValueError("ping does not say where it ran; name that node with --source, or source in [[input]]")
        self._targets: list[str] | None = None
        """The names of the latest target, if the calls of `read` are known to go through one file in order."""

    @staticmethod
    def recognises(line: str) -> bool:
        return any(pattern.match(line) for pattern in (_REPLY, _UNANSWERED, _HEADING))

    def begin(self, head: Sequence[str]) -> None:
        """All that `read` gets is from the file that begins with these lines."""
        found = next(filter(None, (_HEADING.match(line) or _REPLY.match(line) for line in head)), None)
        self._targets = _names(found) if found else []

    def read(self, lines: Lines) -> CollectorReading:
        reading, targets = CollectorReading(), self._targets or []
        for line, text in self.parsed(lines, reading, decode):
            try:
                if heading := _HEADING.match(text):
                    targets = _names(heading)
                    reading.note(self.site, "commentary")
                elif (reply := _REPLY.match(text)) and "(DUP!)" not in text:
                    # The heading has the name that the user typed, and a reply only what the address resolves to.
                    targets = targets if _names(reply)[-1] in targets else _names(reply)
                    self._add(reading, line, targets, reply["time"], float(reply["rtt"].replace(",", ".")))
                elif unanswered := _UNANSWERED.match(text):
                    self._add(reading, line, targets, unanswered["time"], None)
                elif reply or _COMMENTARY.match(text):
                    reading.note(self.site, "commentary")
                else:
                    raise Unusable("bad_line", "this is not a reply as ping -D -O writes them")
            except Unusable as error:
                self.refuse(reading, line, error)
        self._targets = None if self._targets is None else targets
        return reading

    def _add(
        self, reading: CollectorReading, line: int, targets: list[str], time: str | None, rtt: float | None
    ) -> None:
        if time is None:
            raise Unusable("no_time", "the line has no time; run ping with -D")
        if not targets:
            raise Unusable("missing_field", "no line before this one names the target; fping names it on every line")
        add_probes(reading, line, self.directories["latency"], [self._source], targets, time, [rtt])


def _names(found: re.Match[str]) -> list[str]:
    """The address comes last. For IPv6, a heading can read `name(reverse name (address))`."""
    return [found["host"], *re.findall(r"[^\s()]+", found["address"] or "")]


COLLECTOR = Ping
