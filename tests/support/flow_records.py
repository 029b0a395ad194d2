"""goflow2's protobuf, encoded independently of the code under test."""

import ipaddress
import json

FIELDS = {"type": 1, "sampling_rate": 3, "src_addr": 6, "dst_addr": 7, "bytes": 9, "packets": 10, "sampler_address": 11}
FIELDS |= {"src_as": 14, "dst_as": 15, "in_if": 18, "out_if": 19, "proto": 20, "src_port": 21, "dst_port": 22}
FIELDS |= {"forwarding_status": 24, "flow_direction": 42, "bgp_next_hop": 100, "time_received_ns": 110}
FIELDS |= {"time_flow_start_ns": 111, "time_flow_end_ns": 112}
NUMBERS = {"IPFIX": 4, "TCP": 6, "UDP": 17}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def protobuf(line, delimited=True):
    """The message that `-format bin` gives for a line of `-format json`."""
    record, message = json.loads(line), b""
    for name, number in FIELDS.items():
        if isinstance(value := NUMBERS.get(record.get(name), record.get(name)), int) and value:
            message += varint(number << 3) + varint(value)
        elif value:
            address = ipaddress.ip_address(value).packed
            message += varint(number << 3 | 2) + varint(len(address)) + address
    return varint(len(message)) * delimited + message
