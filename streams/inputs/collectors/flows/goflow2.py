"""goflow2 2.x, with `-format json`."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from operators.batch import Floats
from operators.protocols import protocol_number
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.flows.base import FlowCollector, forwarding_status, is_egress
from streams.inputs.collectors.flows.fields import FieldTable, FieldType
from streams.inputs.collectors.flows.pending import FlowRecords, Pending

_TIMES = ("time_flow_start_ns", "time_flow_end_ns", "time_received_ns")
_TALKERS = ("src_port", "dst_port", "src_as", "dst_as")


class Goflow2(FlowCollector):
    """NetFlow, IPFIX and sFlow records, whose bytes are never scaled."""

    name = "goflow2"
    fields: ClassVar[Mapping[str, FieldType]] = {
        "sampler_address": FieldType.NAME,
        **dict.fromkeys(("bytes", "sampling_rate", "in_if"), FieldType.NUMBER),
        **dict.fromkeys(("src_addr", "dst_addr", "bgp_next_hop"), FieldType.ADDRESS),
        # A mapping file can render any of these as text.
        **dict.fromkeys(
            (*_TIMES, *_TALKERS, "out_if", "proto", "forwarding_status", "flow_direction"), FieldType.MIXED
        ),
    }
    rate_advice = "1 if it does not sample"
    time_advice = "keep time_received_ns in goflow2's mapping"

    @staticmethod
    def recognises(line: str) -> bool:
        return '"sampler_address"' in line

    def facts(self, table: FieldTable, pending: Pending) -> FlowRecords:
        pending.reject(
            table.code("sampler_address") == 0, lambda _: Unusable("missing_field", "sampler_address is missing")
        )
        pending.reject(np.isnan(table.number("bytes")), lambda _: Unusable("missing_field", "bytes is missing"))
        start, end, received = (self._time(table, pending, field) for field in _TIMES)
        return FlowRecords(
            exporter="sampler_address",
            in_interface=table.number("in_if"),
            out_interface=table.number("out_if"),
            next_hop=table.address("bgp_next_hop"),
            destination=table.address("dst_addr"),
            bytes=table.number("bytes"),
            sampling=table.number("sampling_rate"),
            start=start,
            end=end,
            received=received,
            status=table.meaning("forwarding_status", forwarding_status),
            egress=table.meaning("flow_direction", is_egress) == 1,
            talkers={
                "src_addr": table.address("src_addr"),
                "dst_addr": table.address("dst_addr"),
                "proto": table.meaning("proto", protocol_number),
                **{field: table.number(field) for field in _TALKERS},
            },
        )

    def _time(self, table: FieldTable, pending: Pending, field: str) -> Floats:
        """Seconds, from nanoseconds or from a date."""
        times = self.seconds(table, pending, field)
        return np.where(table.code(field), times, times / 1e9)


COLLECTOR = Goflow2
