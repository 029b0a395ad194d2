"""A network of 50 routers, and its flow records as goflow2 writes them, with nearly every address distinct."""

from collections.abc import Iterator

import numpy as np

ROUTERS, A_MINUTE = 50, 50_000
EPOCH = 1_767_225_600
SITE = '[traffic.core]\nslot = "1m"\nlinks = "links.csv"\ndevices = "devices.csv"\nprefixes = "prefixes.csv"\n'

_JSON = (
    '{"type":"IPFIX","time_received_ns":%(time)d,"sequence_num":%(number)d,"sampling_rate":1000,'
    '"sampler_address":"192.0.2.%(router)d","time_flow_start_ns":%(start)d,"time_flow_end_ns":%(time)d,'
    '"bytes":%(bytes)d,"packets":3,"src_addr":"%(source)s","dst_addr":"%(target)s","etype":"IPv4","proto":"TCP",'
    '"src_port":443,"dst_port":%(port)d,"in_if":7,"out_if":101,"src_mac":"02:00:00:00:00:01",'
    '"dst_mac":"02:00:00:00:00:02","src_vlan":0,"dst_vlan":0,"vlan_id":0,"ip_tos":0,"forwarding_status":64,"ip_ttl":57,'
    '"ip_flags":0,"tcp_flags":24,"icmp_type":0,"icmp_code":0,"ipv6_flow_label":0,"fragment_id":0,"fragment_offset":0,'
    '"src_as":%(network)d,"dst_as":0,"next_hop":"0.0.0.0","next_hop_as":0,"src_net":"0.0.0.0/0","dst_net":"0.0.0.0/0",'
    '"bgp_next_hop":"","bgp_communities":[],"as_path":[],"mpls_ttl":[],"mpls_label":[],"mpls_ip":[],'
    '"observation_domain_id":0,"observation_point_id":0,"layer_stack":[],"layer_size":[],'
    '"ipv6_routing_header_addresses":[],"ipv6_routing_header_seg_left":0}'
)


def tables(prefixes: int) -> dict[str, str]:
    """The CSV files of `SITE`. A fifth of the prefixes are IPv6, and most of the others are /24, as on the Internet."""
    rng = np.random.default_rng(0)
    circuits = [(a, (a + step) % ROUTERS, step) for a in range(ROUTERS) for step in (1, 7)]
    links = "".join(f"R{a},R{b},{n},{100 + n},{200 + n}\nR{b},R{a},{n},{200 + n},{100 + n}\n" for a, b, n in circuits)
    lengths = rng.choice([24, 23, 22, 20, 16], 2 * prefixes, p=[0.62, 0.12, 0.14, 0.11, 0.01])
    firsts = rng.integers(1 << 24, 224 << 24, 2 * prefixes) >> 32 - lengths << 32 - lengths
    four = rng.permutation(np.unique(firsts << 6 | lengths))[: prefixes * 4 // 5 - 2].tolist()
    six = rng.choice(1 << 32, prefixes // 5, replace=False).tolist()
    texts = ["0.0.0.0/0", "::/0", *(f"{_ipv4(one >> 6)}/{one & 63}" for one in four)]
    texts += [f"2a00:{one >> 16:x}:{one & 0xFFFF:x}::/48" for one in six]
    exits = rng.integers(ROUTERS, size=len(texts)).tolist()
    return {
        "links.csv": "source,target,weight,source_interface,target_interface\n" + links,
        "devices.csv": "node,address\n" + "".join(f"R{k},192.0.2.{k + 1}\n" for k in range(ROUTERS)),
        "prefixes.csv": "prefix,node\n" + "".join(f"{text},R{k}\n" for text, k in zip(texts, exits, strict=True)),
    }


def json_records(count: int) -> Iterator[bytes]:
    """With all of goflow2's default fields."""
    for record in _records(count):
        addresses = {end: _ipv4(record[end]) for end in ("source", "target")}
        yield (_JSON % {**record, **addresses}).encode()


def protobuf_records(count: int) -> Iterator[bytes]:
    """The same records, each with its length in front."""
    constants = {1: 4, 3: 1000, 10: 3, 18: 7, 19: 101, 20: 6, 21: 443, 24: 64, 25: 57, 26: 24, 30: 2048}
    constants |= {27: 0x020000000001, 28: 0x020000000002}
    head = b"".join(_varint(field << 3) + _varint(value) for field, value in constants.items()) + b"\x62\x04" + bytes(4)
    numbers = {4: "number", 9: "bytes", 14: "network", 22: "port", 110: "time", 111: "start", 112: "time"}
    tags = [(_varint(field << 3), name) for field, name in numbers.items()]
    for record in _records(count):
        message = head + b"".join([tag + _varint(record[name]) for tag, name in tags])
        message += b"\x32\x04%b\x3a\x04%b" % (record["source"].to_bytes(4), record["target"].to_bytes(4))
        message += b"\x5a\x04\xc0\x00\x02%c" % record["router"]
        yield _varint(len(message)) + message


def _records(count: int) -> Iterator[dict[str, int]]:
    """Flows of up to 20 seconds, to addresses all over unicast IPv4 below the link-local ones."""
    names = "router", "bytes", "source", "target", "port", "network", "duration"
    lows = [1, 64, 1 << 24, 1 << 24, 1024, 1, 0]
    highs = [ROUTERS + 1, 4500, 169 << 24, 169 << 24, 65_536, 65_000, 20 * 10**9]
    rng = np.random.default_rng(1)
    for first in range(0, count, A_MINUTE):
        draws = rng.integers(lows, highs, (min(A_MINUTE, count - first), len(names))).tolist()
        for number, row in enumerate(draws, first):
            record = dict(zip(names, row, strict=True), number=number)
            record["time"] = EPOCH * 10**9 + number * 60 * 10**9 // A_MINUTE
            record["start"] = record["time"] - record["duration"]
            yield record


def _ipv4(address: int) -> str:
    return f"{address >> 24}.{address >> 16 & 255}.{address >> 8 & 255}.{address & 255}"


def _varint(number: int) -> bytes:
    octets = bytearray()
    while number > 127:
        octets.append(number & 127 | 128)
        number >>= 7
    return bytes(octets) + bytes([number])
