"""RIPE Atlas ping results: one a line, or an array of them as the API returns it."""

import msgspec

from streams.core.samples.lines import Lines
from streams.core.samples.native import diagnose
from streams.inputs.collectors.base import UNREADABLE, Collector, CollectorReading, Unusable
from streams.inputs.collectors.probes.base import MAX_PROBES, add_probes, burst


class _Packet(msgspec.Struct, gc=False):
    rtt: float | None = None
    dup: int = 0


class Measurement(msgspec.Struct, gc=False):
    """What the results of pings and of traceroutes have in common."""

    prb_id: int
    timestamp: float
    type: str = "ping"
    public_address: str | None = msgspec.field(name="from", default=None)
    dst_addr: str | None = None
    dst_name: str | None = None
    addr: str | None = None


class _Result(Measurement, gc=False):
    name: str | None = None
    sent: float | None = None
    rcvd: float | None = None
    avg: float | None = None
    result: msgspec.Raw = msgspec.Raw(b"[]")


# Old firmware quotes its numbers.
_RESULT = msgspec.json.Decoder(_Result, strict=False)
_PACKETS = msgspec.json.Decoder(list[_Packet], strict=False)
_LINE: msgspec.json.Decoder[_Result | list[msgspec.Raw]] = msgspec.json.Decoder(
    _Result | list[msgspec.Raw], strict=False
)


class Atlas(Collector):
    """A probe is known by its number, or else by its public address."""

    name = "atlas"
    kinds = ("latency",)
    reads_arrays = True

    @staticmethod
    def recognises(line: str) -> bool:
        return '"prb_id"' in line

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _LINE, _parse):
            for result in self._in_order(reading, line, record) if isinstance(record, list) else [record]:
                try:
                    self._add(reading, line, result)
                except Unusable as error:
                    self.refuse(reading, line, error)
        return reading

    def _in_order(self, reading: CollectorReading, line: int, array: list[msgspec.Raw]) -> list[_Result]:
        """The results of an array by time, since the API may group them by probe."""
        results = []
        for number, item in enumerate(array, 1):
            try:
                results.append(_RESULT.decode(item))
            except UNREADABLE as error:
                reason, detail = diagnose(bytes(item), error)
                self.refuse(reading, line, Unusable(reason, f"result {number}: {detail}"))
        return sorted(results, key=lambda result: result.timestamp)

    def _add(self, reading: CollectorReading, line: int, result: _Result) -> None:
        if result.type.strip().lower() != "ping":
            reading.note(self.site, "other_metric", result.type)
        elif result.sent is None or not 0 <= result.sent < 1e9:
            raise Unusable("missing_field", "sent is missing, or not a count")
        elif not result.sent:
            reading.note(self.site, "not_sent", str(result.prb_id))
        else:
            sources = str(result.prb_id), result.public_address or ""
            targets = [name or "" for name in (result.dst_addr, result.addr, result.dst_name, result.name)]
            rtts = _round_trips(result, result.sent)
            add_probes(reading, line, self.directories["latency"], sources, targets, result.timestamp, rtts)


def _parse(text: bytes) -> _Result | list[msgspec.Raw] | None:
    """A line, also of an array that was written with one result on each."""
    if not (text.startswith(b"[") and text.endswith(b"]")):
        text = text.strip(b"[], \t")
    return _LINE.decode(text) if text else None


def _round_trips(result: _Result, sent: float) -> list[float | None]:
    """Each packet's own if they are given, and else the summary's."""
    try:
        rtts: list[float | None] = [one.rtt for one in _PACKETS.decode(result.result) if one.rtt and not one.dup]
    except UNREADABLE:
        rtts = []
    if len(rtts) == result.rcvd and 0 < len(rtts) <= sent <= MAX_PROBES:
        return rtts + [None] * (int(sent) - len(rtts))
    return burst(sent, result.rcvd, None if result.avg == -1 else result.avg)


COLLECTOR = Atlas
