"""pmacct's nfacctd and sfacctd, with JSON output. Which fields a record has depends on their `aggregate` setting."""

import re

import msgspec

from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.flows import DROPPED, Address, FlowCollector, FlowRecord

_MARKERS = ("purge_init", "purge_close")
_UNSET = ("0000-", "1970-01-01", "1969-12-31")
_EPOCH = re.compile(r"[0-9]{1,11}(?:\.[0-9]++)?")
_FRACTION = re.compile(r"(.{16}:[0-9]{2})(\.[0-9]++)(.{0,6})")
_OWN_FIELDS = re.compile(r'"(peer_ip_src|ip_dst|iface_in|stamp_inserted)"|"event_type"\s*:\s*"purge')


class _Record(msgspec.Struct, gc=False):
    event_type: str = ""
    peer_ip_src: Address | None = None
    peer_ip_dst: Address = ""
    iface_in: int = 0
    ip_dst: Address = ""
    net_dst: Address = ""
    bytes: float | None = None
    sampling_rate: float = 0
    fwd_status: int | str = 0
    timestamp_start: str | float = ""
    timestamp_end: str | float = ""
    timestamp_min: str | float = ""
    timestamp_max: str | float = ""
    timestamp_arrival: str | float = ""
    stamp_inserted: str | float = ""
    stamp_updated: str | float = ""


class Pmacct(FlowCollector):
    """Single flows with their own times, or sums over a time bin, which count at the bin's start."""

    name = "pmacct"
    decoder = msgspec.json.Decoder(_Record, strict=False)
    one_is_scaled = True
    rate_advice = "1 if it does not sample or pmacct renormalizes; or add sampling_rate to pmacct's aggregate"
    time_advice = "add timestamp_start and timestamp_end to pmacct's aggregate, or set its kafka_history"

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_OWN_FIELDS.search(line))

    def facts(self, record: _Record) -> FlowRecord | None:
        if record.event_type in _MARKERS:
            return None
        if record.peer_ip_src is None:
            raise Unusable("missing_field", "peer_ip_src is missing; add peer_src_ip to pmacct's aggregate")
        if record.bytes is None:
            raise Unusable("missing_field", "bytes is missing")
        time = self._time
        start = time("timestamp_start", record.timestamp_start) or time("timestamp_min", record.timestamp_min)
        end = time("timestamp_end", record.timestamp_end) or time("timestamp_max", record.timestamp_max)
        if not (start or end):
            start = end = time("stamp_inserted", record.stamp_inserted)
        status = record.fwd_status
        return FlowRecord(
            record.peer_ip_src,
            record.iface_in,
            record.peer_ip_dst,
            # Without a source of masks, pmacct writes every network as all zeros.
            record.ip_dst or (record.net_dst if record.net_dst not in ("0.0.0.0", "::") else ""),
            record.bytes,
            record.sampling_rate,
            start,
            end,
            time("timestamp_arrival", record.timestamp_arrival) or time("stamp_updated", record.stamp_updated),
            status >> 6 == DROPPED if isinstance(status, int) else status.startswith("DROPPED"),
        )

    def _time(self, field: str, value: str | float) -> float:
        """Epoch seconds, or 0 if the field is unset."""
        if not isinstance(value, str):
            return value
        if not value or value.startswith(_UNSET):
            return 0.0
        if _EPOCH.fullmatch(value):
            return float(value)
        # Without their microseconds, a burst's dates are few, and are parsed once each.
        if date := _FRACTION.fullmatch(value):
            return self.seconds(field, date[1] + date[3]) + float(date[2])
        return self.seconds(field, value)


COLLECTOR = Pmacct
