"""One poll of one interface, whichever collector made it, and the samples that a site's tables make of it."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Literal

import msgspec

from operators.traffic.samples import Counter, Status, Uptime
from operators.words import some
from streams.core.samples.lines import Lines
from streams.core.samples.native import diagnose
from streams.core.samples.reading import Fault
from streams.inputs.collectors.base import UNREADABLE, Collector, CollectorReading, UnknownDevice, Unusable, find_device
from streams.inputs.collectors.polls.vocabulary import Vocabulary
from streams.inputs.collectors.tables.directory import Directory


class InterfacePoll(msgspec.Struct, kw_only=True, gc=False):
    """What an agent reported at one time. Whatever it did not report is None or empty.

    The two directions, and the two widths, may come in one poll or in several. A poll that gives only the
    agent's uptime need not name an interface.
    """

    time: float | str
    """As the collector wrote it: an epoch time in any unit from seconds to nanoseconds, or a date."""
    agents: tuple[str, ...]
    """The router's addresses and host names, best first."""
    endpoint: str = ""
    """The first of them with its port, which tells apart the routers behind one address."""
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
    up: bool | None = None
    admin_up: bool | None = None
    tags: Mapping[str, str] = {}
    """All that the collector said of it."""

    @property
    def names_a_port(self) -> bool:
        return bool(self.names) or self.index is not None

    @property
    def has_octets(self) -> bool:
        return (self.in_octets, self.out_octets, self.in_octets_32, self.out_octets_32) != (None,) * 4


class PollCollector(Collector):
    """A collector whose records hold polls of interfaces."""

    @staticmethod
    @abstractmethod
    def polls(lines: Lines, known: Vocabulary) -> Iterator[InterfacePoll | Fault]:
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
    """Add a `Counter` and a `Status` for each link that ends at the interface, or else a note.

    A poll without octets gives an `Uptime`. Raises Unusable, for `Collector.refuse`, if the agent is unknown or the
    poll does not name its interface.
    """
    site, node = directory.site, _router(directory, poll)
    if not poll.has_octets and poll.uptime is not None:
        reading.add(line, Uptime(site=site, time=poll.time, node=node, uptime=poll.uptime))
    has_status = poll.up is not None or poll.admin_up is not None
    if not (poll.has_octets or has_status):
        return
    if not poll.names_a_port:
        seen = f", or set port under [names] to one of {some(sorted(poll.tags), 8)}" * bool(poll.tags)
        raise Unusable("missing_field", f"the metric has no ifName, ifDescr or ifIndex; make one of them a tag{seen}")
    samples: list[Counter | Status] = []
    for end in directory.interfaces.polled(node, poll.names, poll.index):
        interface = end.label(poll.names, poll.index)
        widths: tuple[tuple[Literal[32, 64], int | None], ...] = (
            (64, poll.in_octets if end.inward else poll.out_octets),
            (32, poll.in_octets_32 if end.inward else poll.out_octets_32),
        )
        samples += [
            Counter(
                site=site,
                time=poll.time,
                link=end.link,
                octets=octets,
                bits=bits,
                uptime=poll.uptime,
                far_end=end.far,
                interface=interface,
            )
            for bits, octets in widths
            if octets is not None
        ]
        if has_status:
            samples.append(
                Status(
                    site=site,
                    time=poll.time,
                    link=end.link,
                    up=poll.up,
                    far_end=end.far,
                    interface=interface,
                    admin_up=poll.admin_up,
                )
            )
    reading.add(line, *samples)
    if not samples:
        interface = "|".join(dict.fromkeys([*poll.names[:1], *([] if poll.index is None else [str(poll.index)])]))
        reading.note(site, "other_interface", f"{interface[:100]} on {node}")


def _router(directory: Directory, poll: InterfacePoll) -> str:
    """The node that was polled. Raises Unusable, which names any other tag that holds a node."""
    if known := directory.device(poll.endpoint):
        return known.node
    try:
        return find_device(directory, "agent", *poll.agents, poll.sys_name).node
    except Unusable as error:
        # Telegraf's `host` is the poller, unless nothing else names a device.
        tags = [tag for tag in poll.tags if tag != "host" or not isinstance(error, UnknownDevice)]
        if tag := next((tag for tag in tags if directory.device(poll.tags[tag])), None):
            error.setting = f'router = "{tag}"'
            error.detail += f", or set {error.setting} under [names] if that tag names the router"
        raise
