"""The names of the IP protocols that carry traffic in bulk."""

NAMES = {1: "ICMP", 2: "IGMP", 4: "IPv4", 6: "TCP", 17: "UDP", 33: "DCCP", 41: "IPv6", 46: "RSVP", 47: "GRE", 50: "ESP"}
NAMES |= {51: "AH", 58: "IPv6-ICMP", 89: "OSPF", 103: "PIM", 112: "VRRP", 115: "L2TP", 132: "SCTP"}
_NUMBERS = {name.lower(): number for number, name in NAMES.items()} | {"icmpv6": 58, "ipencap": 4, "ospfigp": 89}


def protocol_number(name: str) -> int:
    """The number for a name in any case, or 0."""
    return _NUMBERS.get(name.lower(), 0)
