"""One poll of one interface, whichever collector made it, and the samples that a site's tables make of it."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Literal

import msgspec

from operators.traffic.samples import Counter, Uptime
from streams.core.samples.lines import Lines
from streams.core.samples.native import diagnose
from streams.core.samples.reading import Fault
from streams.inputs.collectors.base import UNREADABLE, Collector, CollectorReading, Unusable, find_device
from streams.inputs.collectors.tables.directory import Directory


class InterfacePoll(msgspec.Struct, kw_only=True, gc=False):
    """What an agent reported at one time. Whatever it did not report is None or empty.

    The two directions, and the two widths, may come in one poll or in several. A poll without octets gives only the
    agent's uptime, and need not name an interface.
    """

    time: float | str
    """As the collector wrote it: an epoch time in any unit from seconds to nanoseconds, or a date."""
    agents: tuple[str, ...]
    """The router's addresses and host names, best first."""
    sys_name: str = ""
    names: tuple[str, ...] = ()
    """Of the interface, best first: ifName, then ifDescr."""
    index: int | None = None
    alias: str = ""
    """The description that an operator gave the interface."""
    in_octets: int | None = None
    out_octets: int | None = None
    """Like `in_octets`, a 64-bit counter."""
    in_octets_32: int | None = None
    out_octets_32: int | None = None
    speed_bps: float | None = None
    uptime: float | None = None
    """Of the agent, in seconds."""

    @property
    def has_octets(self) -> bool:
        return (self.in_octets, self.out_octets, self.in_octets_32, self.out_octets_32) != (None,) * 4


class PollCollector(Collector):
    """A collector whose records hold polls of interfaces."""

    @staticmethod
    @abstractmethod
    def polls(lines: Lines) -> Iterator[InterfacePoll | Fault]:
        """The polls in some lines and the faults of those that cannot be read, for a caller that has no site."""


def polls_by_line(
    lines: Lines, parse: Callable[[bytes], Iterable[InterfacePoll | None]]
) -> Iterator[InterfacePoll | Fault]:
    """`PollCollector.polls`, from a function that reads one line and may raise Unusable or a decoder's error."""
    for index, line in enumerate(lines.split):
        try:
            yield from filter(None, parse(text) if (text := line.strip()) else ())
        except Unusable as error:
            yield Fault(index, error.reason, error.detail)
        except UNREADABLE as error:
            yield Fault(index, *diagnose(line, error))


def add_poll(reading: CollectorReading, line: int, directory: Directory, poll: InterfacePoll) -> None:
    """Add a `Counter` for each link that ends at the interface, or else a note; an `Uptime` if there are no octets.

    Raises Unusable, for `Collector.refuse`, if the agent is unknown or the poll does not name its interface.
    """
    site, node = directory.site, find_device(directory, "agent", *poll.agents, poll.sys_name).node
    if not poll.has_octets:
        if poll.uptime is not None:
            reading.add(line, Uptime(site=site, time=poll.time, node=node, uptime=poll.uptime))
        return
    if not poll.names and poll.index is None:
        raise Unusable("missing_field", "the metric has no ifName, ifDescr or ifIndex; make one of them a tag")
    counters = []
    for end in directory.interfaces.polled(node, poll.names, poll.index):
        widths: tuple[tuple[Literal[32, 64], int | None], ...] = (
            (64, poll.in_octets if end.inward else poll.out_octets),
            (32, poll.in_octets_32 if end.inward else poll.out_octets_32),
        )
        counters += [
            Counter(
                site=site,
                time=poll.time,
                link=end.link,
                octets=octets,
                bits=bits,
                uptime=poll.uptime,
                far_end=end.far,
                interface=end.label(poll.names, poll.index),
            )
            for bits, octets in widths
            if octets is not None
        ]
    reading.add(line, *counters)
    if not counters:
        interface = "|".join(dict.fromkeys([*poll.names[:1], *([] if poll.index is None else [str(poll.index)])]))
        reading.note(site, "other_interface", f"{interface[:100]} on {node}")
