"""goflow2 2.x, with `-format json`."""

import msgspec

from streams.inputs.collectors.flows import DROPPED, Address, FlowCollector, FlowRecord


class _Record(msgspec.Struct, gc=False):
    sampler_address: Address
    bytes: float
    sampling_rate: float = 0
    in_if: int = 0
    dst_addr: Address = ""
    bgp_next_hop: Address = ""
    forwarding_status: int | str = 0
    # A mapping file can turn any of these into a date.
    time_flow_start_ns: float | str = 0
    time_flow_end_ns: float | str = 0
    time_received_ns: float | str = 0


class Goflow2(FlowCollector):
    """NetFlow, IPFIX and sFlow records, whose bytes are never scaled."""

    name = "goflow2"
    decoder = msgspec.json.Decoder(_Record, strict=False)
    rate_advice = "1 if it does not sample"
    time_advice = "keep time_received_ns in goflow2's mapping"

    @staticmethod
    def recognises(line: str) -> bool:
        return '"sampler_address"' in line

    def facts(self, record: _Record) -> FlowRecord:
        start, end, received = record.time_flow_start_ns, record.time_flow_end_ns, record.time_received_ns
        start = self._date("time_flow_start_ns", start) if isinstance(start, str) else start / 1e9
        end = self._date("time_flow_end_ns", end) if isinstance(end, str) else end / 1e9
        received = self._date("time_received_ns", received) if isinstance(received, str) else received / 1e9
        status = record.forwarding_status
        return FlowRecord(
            record.sampler_address,
            record.in_if,
            record.bgp_next_hop,
            record.dst_addr,
            record.bytes,
            record.sampling_rate,
            start,
            end,
            received,
            isinstance(status, int) and status >> 6 == DROPPED,
        )

    def _date(self, field: str, text: str) -> float:
        return self.seconds(field, text) / (1e9 if text.isdecimal() else 1) if text else 0.0


COLLECTOR = Goflow2
