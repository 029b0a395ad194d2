"""sFlow's counter samples, as pmacct's sfacctd logs them in JSON."""

import re
from collections.abc import Iterator
from typing import Annotated

import msgspec

from streams.core.samples.lines import Lines
from streams.core.samples.reading import Fault
from streams.inputs.collectors.base import CollectorReading, Unusable
from streams.inputs.collectors.polls.base import InterfacePoll, PollCollector, add_poll, polls_by_line
from streams.inputs.collectors.polls.vocabulary import Vocabulary

_Count = Annotated[int, msgspec.Meta(ge=-(2**63))]
"""pmacct writes sFlow's unsigned numbers as signed ones."""
_OWN_FIELDS = re.compile(r'"sf_cnt_type"|"event_type"\s*:\s*"log_(init|close)"')
_NOT_KEPT = 2**64 - 1
"""What an agent sends for a counter that it does not have."""


class _Record(
    msgspec.Struct,
    gc=False,
    rename={
        "index": "ifIndex",
        "speed": "ifSpeed",
        "received": "ifInOctets",
        "sent": "ifOutOctets",
        "status": "ifStatus",
    },
):
    event_type: str = ""
    sf_cnt_type: str = ""
    peer_ip_src: str = ""
    timestamp: str | float = ""
    index: Annotated[int, msgspec.Meta(ge=0)] | None = None
    speed: _Count | None = None
    received: _Count | None = None
    sent: _Count | None = None
    status: int | None = None
    """Bit 0 is set if the interface is enabled, and bit 1 if it is up."""


_JSON = msgspec.json.Decoder(_Record, strict=False)


class Sflow(PollCollector):
    """Reads the generic interface counters. Despite their names, `ifInOctets` and `ifOutOctets` have 64 bits."""

    name = "sflow"
    kinds = ("traffic",)

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_OWN_FIELDS.search(line))

    @staticmethod
    def polls(lines: Lines, known: Vocabulary) -> Iterator[InterfacePoll | Fault]:
        return polls_by_line(lines, lambda line: [_poll(_JSON.decode(line))])

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _JSON):
            try:
                if poll := _poll(record):
                    add_poll(reading, line, self.directories["traffic"], poll)
                elif record.event_type in ("log_init", "log_close"):
                    reading.note(self.site, "marker")
                else:
                    reading.note(self.site, "other_metric", record.sf_cnt_type)
            except Unusable as error:
                self.refuse(reading, line, error)
        return reading


def _poll(record: _Record) -> InterfacePoll | None:
    """None for a record without octets or a status. Raises Unusable."""
    received, sent, speed = (
        None if count is None or count in (-1, _NOT_KEPT) else count + 2**64 * (count < 0)
        for count in (record.received, record.sent, record.speed)
    )
    status = record.status if record.status in range(4) else None
    if received is None and sent is None and status is None:
        if not (record.sf_cnt_type or record.event_type.startswith("log")):
            raise Unusable("missing_field", "this is no counter sample; flow samples are of the format pmacct")
        return None
    if record.index is None:
        raise Unusable("missing_field", "ifIndex is missing")
    if record.index >= 2**32:
        raise Unusable("bad_value", "ifIndex does not fit in 32 bits")
    if not record.timestamp:
        raise Unusable("no_time", "the sample has no timestamp")
    return InterfacePoll(
        time=record.timestamp,
        agents=(record.peer_ip_src,),
        index=record.index,
        in_octets=received,
        out_octets=sent,
        speed_bps=speed or None,
        up=None if status is None else bool(status & 2),
        admin_up=None if status is None else bool(status),
    )


COLLECTOR = Sflow
