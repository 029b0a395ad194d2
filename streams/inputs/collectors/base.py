"""What all collectors' formats share: the sites that they feed, and what they do with a line that they cannot use."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import takewhile
from typing import ClassVar, NamedTuple, TypeVar

import msgspec

from operators.network import NetworkSettings
from operators.schema import Sample
from streams.config.model import SiteConfig
from streams.core.samples.lines import MAX_LINE_BYTES, Lines
from streams.core.samples.native import diagnose, too_long
from streams.core.samples.reading import Fault, Note, Reading
from streams.errors import suggestion
from streams.inputs.collectors.polls.vocabulary import vocabulary
from streams.inputs.collectors.tables.directory import Directory, Known

RecordT = TypeVar("RecordT")

UNREADABLE = (msgspec.MsgspecError, UnicodeDecodeError, RecursionError)


class Gap(NamedTuple):
    """What a site's tables lack: the row of `table` for `key`, or only its cell in `column`."""

    site: str
    table: str
    key: str
    column: str = ""


class Unusable(Exception):
    """Raised for a record that becomes a reject."""

    setting = ""
    """The line of `[names]` that may mend it."""

    def __init__(self, reason: str, detail: str, *gaps: Gap) -> None:
        self.reason, self.detail, self.gaps = reason, detail, {*gaps}


class UnknownDevice(Unusable):
    """None of the addresses that a record gives for one device is known."""

    def __init__(self, site: str, role: str, addresses: Sequence[str]) -> None:
        address, self.addresses = addresses[0][:200], addresses
        detail = f"the {role} {address} is not a node of {site}; add a row for it to devices"
        super().__init__("unknown_device", detail, Gap(site, "devices", address))


@dataclass
class CollectorReading(Reading):
    """A reading in the making, which also counts the gaps that caused its faults."""

    lines: list[int] = field(default_factory=list)
    gaps: Counter[Gap] = field(default_factory=Counter)

    def add(self, line: int, *samples: Sample) -> None:
        self.samples += samples
        self.lines += [line] * len(samples)

    def fault(self, fault: Fault) -> None:
        """A reject repeats its line, so a line that holds many records is refused once for each reason."""
        same_line = takewhile(lambda earlier: earlier.line == fault.line, reversed(self.faults))
        if all(earlier.reason != fault.reason for earlier in same_line):
            self.faults.append(fault)

    def note(self, site: str, code: str, subject: str = "") -> None:
        self.notes[Note(site, code, subject[:200])] += 1


class Collector(ABC):
    """A `Format` that maps a collector's records to at most one site of each of its `kinds`."""

    name: str
    kinds: ClassVar[tuple[str, ...]]
    takes_source: ClassVar[bool] = False
    reads_arrays: ClassVar[bool] = False
    """Whether a line may be a JSON array of records. For the other collectors, a file's arrays are split first."""

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        """Raises ValueError, in words for the user, if the sites or the source do not suit this collector."""
        self.zone, self.known = zone, vocabulary(sites[0].naming)
        self.directories: dict[str, Directory] = {}
        """By kind of site."""
        for site in sites:
            if site.kind_name not in self.kinds:
                kinds = " or ".join(self.kinds)
                raise ValueError(f"{self.name} feeds a {kinds} site, and {site.name} is a {site.kind_name} site")
            if isinstance(site.settings, NetworkSettings):
                self.directories[site.kind_name] = Directory(site.name, site.settings)
        self.site = sites[0].name
        """Where rejects and notes go that belong to no site in particular."""
        self._others: list[Directory] = []
        if source is not None and not self.takes_source:
            raise ValueError(f"{self.name} takes no source, since its records name their own")
        mesh = self.directories.get("latency")
        self._source = _source_node(mesh, source) if mesh and source is not None else ""
        """The node that sent the pings whose records do not say, if the user has named one."""

    @staticmethod
    @abstractmethod
    def recognises(line: str) -> bool:
        """Whether this line is plainly from this collector."""

    @abstractmethod
    def read(self, lines: Lines) -> CollectorReading: ...

    def share(self, sites: Sequence[SiteConfig]) -> None:
        """Other sites read the same lines, so what is theirs is no fault."""
        self._others = [Directory(s.name, s.settings) for s in sites if isinstance(s.settings, NetworkSettings)]

    def refuse(self, reading: CollectorReading, line: int, error: Unusable) -> None:
        """Reject a record, unless its device belongs to a site that shares the input."""
        if isinstance(error, UnknownDevice) and any(one.device(a) for one in self._others for a in error.addresses):
            reading.note(self.site, "other_site")
            return
        reading.gaps.update(error.gaps)
        # Sites that share a broken line each reject it under the same id, so the rejects must not differ.
        site = next((gap.site for gap in error.gaps), self.site) if not self._others else ""
        reading.fault(Fault(line, error.reason, error.detail, site))

    def records(
        self,
        lines: Lines,
        reading: CollectorReading,
        decoder: msgspec.json.Decoder[RecordT],
        parse: Callable[[bytes], RecordT | None] | None = None,
    ) -> Iterator[tuple[int, RecordT]]:
        """Each line's index and its JSON. If one is broken, lines go one by one through `parse` or the decoder."""
        if len(lines.data) <= MAX_LINE_BYTES:
            try:
                records = decoder.decode_lines(lines.data)
            except UNREADABLE:
                pass
            else:
                if len(records) == len(lines):
                    return enumerate(records)
                filled = [index for index, line in enumerate(lines.split) if line.strip()]
                if len(records) == len(filled):
                    return zip(filled, records, strict=True)
        return self.parsed(lines, reading, parse or decoder.decode)

    def parsed(
        self, lines: Lines, reading: CollectorReading, parse: Callable[[bytes], RecordT | None]
    ) -> Iterator[tuple[int, RecordT]]:
        """Each line's index and what `parse` makes of it, unless it is blank, gives None, or raises."""
        for index, line in enumerate(lines.split):
            if len(line) > MAX_LINE_BYTES:
                reading.fault(too_long(index))
            elif text := line.removeprefix(b"\xef\xbb\xbf").strip(b" \t\r\x1a"):
                try:
                    if (record := parse(text)) is not None:
                        yield index, record
                except Unusable as error:
                    self.refuse(reading, index, error)
                except UNREADABLE as error:
                    self.refuse(reading, index, Unusable(*diagnose(text, error)))


def find_device(directory: Directory, role: str, *addresses: str) -> Known:
    """The node with the first of these addresses that is known. Raises Unusable."""
    for address in addresses:
        if known := directory.device(address):
            return known
    if not any(addresses):
        raise Unusable("missing_field", f"the record does not name its {role}")
    raise UnknownDevice(directory.site, role, [*filter(None, addresses)])


def gaps_of(*lookups: Callable[[], object]) -> set[Gap]:
    """All that some look-ups lack, so that one run of `check` shows everything that a record needs."""
    gaps: set[Gap] = set()
    for lookup in lookups:
        try:
            lookup()
        except Unusable as error:
            gaps |= error.gaps
    return gaps


def _source_node(directory: Directory, source: str) -> str:
    """The node that the user named as the sender of some pings. Raises ValueError."""
    if source in directory.nodes:
        return source
    if known := directory.device(source):
        return known.node
    raise ValueError(f"the source {source!r} is not a node of {directory.site}; {suggestion(source, directory.nodes)}")
