"""pmacct's nfacctd and sfacctd, with JSON output. Which fields a record has depends on their `aggregate` setting."""

import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from operators.addresses import is_given
from operators.batch import Array, Floats
from operators.protocols import protocol_number
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.flows.base import FlowCollector, forwarding_status, is_egress
from streams.inputs.collectors.flows.columns import is_specified
from streams.inputs.collectors.flows.fields import FieldTable, FieldType
from streams.inputs.collectors.flows.pending import FlowRecords, Pending
from streams.inputs.collectors.flows.repairs import first_given

_MARKERS = ("purge_init", "purge_close")
_UNSET = ("0000-", "1970-01-01", "1969-12-31")
_OWN_FIELDS = re.compile(r'"(peer_ip_src|ip_dst|iface_in|stamp_inserted)"|"event_type"\s*:\s*"purge')
_TIMES = (*(f"timestamp_{one}" for one in ("start", "end", "min", "max", "arrival")), "stamp_inserted", "stamp_updated")
_TALKERS = {"src_port": "port_src", "dst_port": "port_dst", "src_as": "as_src", "dst_as": "as_dst"}
_NO_EXPORTER = "peer_ip_src is missing; add peer_src_ip to pmacct's aggregate"


class Pmacct(FlowCollector):
    """Single flows with their own times, or sums over a time bin, which count at the bin's start."""

    name = "pmacct"
    fields: ClassVar[Mapping[str, FieldType]] = {
        "peer_ip_src": FieldType.NAME,
        **dict.fromkeys(("bytes", "sampling_rate", "iface_in"), FieldType.NUMBER),
        **dict.fromkeys(("peer_ip_dst", "ip_src", "ip_dst", "net_dst"), FieldType.ADDRESS),
        **dict.fromkeys(("event_type", "iface_out", "ip_proto", "fwd_status", "sampling_direction"), FieldType.MIXED),
        **dict.fromkeys((*_TIMES, *_TALKERS.values()), FieldType.MIXED),
    }
    one_is_scaled = True
    rate_advice = "1 if it does not sample or pmacct renormalizes; or add sampling_rate to pmacct's aggregate"
    time_advice = "add timestamp_start and timestamp_end to pmacct's aggregate, or set its kafka_history"

    @staticmethod
    def recognises(line: str) -> bool:
        return bool(_OWN_FIELDS.search(line))

    def facts(self, table: FieldTable, pending: Pending) -> FlowRecords:
        pending.ignore(table.meaning("event_type", _MARKERS.__contains__) == 1, "marker")
        pending.reject(table.code("peer_ip_src") == 0, lambda _: Unusable("missing_field", _NO_EXPORTER))
        pending.reject(np.isnan(table.number("bytes")), lambda _: Unusable("missing_field", "bytes is missing"))

        def time(*fields: str, wanted: Array | None = None) -> Floats:
            """The first of these fields that is set. A date that is not needed is no reason for a reject."""
            times = np.zeros(len(table.read))
            for field in fields:
                needed = times == 0 if wanted is None else (times == 0) & wanted
                times = np.where(needed, self.seconds(table, pending, field, _UNSET, needed), times)
            return times

        start, end = time("timestamp_start", "timestamp_min"), time("timestamp_end", "timestamp_max")
        bins, received = time("stamp_inserted", wanted=(start == 0) & (end == 0)), time("timestamp_arrival")
        return FlowRecords(
            exporter="peer_ip_src",
            in_interface=table.number("iface_in"),
            out_interface=table.number("iface_out"),
            next_hop=table.address("peer_ip_dst"),
            destination=_destination(table),
            bytes=table.number("bytes"),
            sampling=table.number("sampling_rate"),
            start=first_given(start, bins),
            end=end,
            received=received,
            written=time("stamp_updated", wanted=received == 0),
            binned=bins != 0,
            status=table.meaning("fwd_status", forwarding_status),
            egress=table.meaning("sampling_direction", is_egress) == 1,
            talkers={
                "src_addr": table.address("ip_src"),
                "dst_addr": table.address("ip_dst"),
                "proto": table.meaning("ip_proto", protocol_number),
                **{name: table.number(field) for name, field in _TALKERS.items()},
            },
        )


def _destination(table: FieldTable) -> Array:
    """The host, or else the network. Without a source of masks, pmacct writes every network as all zeros."""
    host, network = table.address("ip_dst"), table.address("net_dst")
    return np.where((~is_given(host) & is_specified(network))[:, None], network, host) if network.any() else host


COLLECTOR = Pmacct
