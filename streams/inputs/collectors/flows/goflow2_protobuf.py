"""goflow2 2.x, with `-format bin`: its `FlowMessage` in protobuf, with or without the length in front."""

from contextlib import suppress

import numpy as np

from operators.addresses import MAPPED, address_text
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import CollectorReading, Unusable
from streams.inputs.collectors.flows.compiled import kernel
from streams.inputs.collectors.flows.fields import FieldTable, TextStore, address_of
from streams.inputs.collectors.flows.frames import is_message
from streams.inputs.collectors.flows.goflow2 import Goflow2

NUMBERS = {
    "sampling_rate": 3,
    "src_addr": 6,
    "dst_addr": 7,
    "bytes": 9,
    "sampler_address": 11,
    "src_as": 14,
    "dst_as": 15,
    "in_if": 18,
    "out_if": 19,
    "proto": 20,
    "src_port": 21,
    "dst_port": 22,
    "forwarding_status": 24,
    "flow_direction": 42,
    "bgp_next_hop": 100,
    "time_received_ns": 110,
    "time_flow_start_ns": 111,
    "time_flow_end_ns": 112,
}
"""From goflow2's flow.proto. `flow_direction` is where its example mapping, and ours, puts it."""


class Goflow2Protobuf(Goflow2):
    """A message is a Kafka record, or in a file a line of hexadecimal digits, as `flow_frames` presents it."""

    name = "goflow2_protobuf"
    binary = True
    time_advice = "goflow2 1.x numbers its fields differently, so use 2.x"

    @staticmethod
    def recognises(line: str) -> bool:
        return is_message(_unhexed(line))

    def decode(self, lines: Lines, reading: CollectorReading) -> FieldTable:
        data, sizes, gap = lines.data, lines.sizes, 1
        if sizes is None:
            messages = [_unhexed(line.decode("latin-1")) for line in lines.split]
            data, sizes, gap = b"".join(messages), np.array([*map(len, messages)], np.int64), 0
        table, store = FieldTable(self.fields, len(lines)), TextStore(len(lines))
        fields = np.full((max(NUMBERS.values()) + 1, 2), -1)
        fields[[*NUMBERS.values()]] = [(self.fields[name], table.columns[name]) for name in NUMBERS]
        kernel("scan_protobuf")(address_of(data), sizes, gap, store.layout(fields, table))
        table.texts = [
            "",
            *(address_text(np.frombuffer(MAPPED[: 16 - len(one)] + one, ">u8")) for one in store.texts()[1:]),
        ]
        table.read &= sizes > 0
        for row in (~table.read).nonzero()[0].tolist():
            if text := lines.split[row].strip():
                hint = '; for JSON, set format = "goflow2"' * text.startswith((b"{", b"7b22"))
                self.refuse(reading, row, Unusable("bad_protobuf", f"this is not a protobuf message of goflow2{hint}"))
        return table


def _unhexed(line: str) -> bytes:
    with suppress(ValueError):
        return bytes.fromhex(line)
    return b""


COLLECTOR = Goflow2Protobuf
