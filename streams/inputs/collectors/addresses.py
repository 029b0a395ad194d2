"""Addresses, host names and prefixes, however they are spelled."""

import ipaddress
from collections.abc import Mapping
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_MAPPED = bytes(10) + b"\xff\xff"


def packed(text: str) -> bytes | None:
    """The 4 or 16 bytes of an IP address, or None. An IPv4 address that was mapped into IPv6 gives 4."""
    try:
        if ":" not in text:
            return inet_pton(AF_INET, text)
        address = inet_pton(AF_INET6, text.strip("[]").partition("%")[0])
    except (OSError, ValueError):
        return None
    return address[12:] if address.startswith(_MAPPED) else address


def canonical(text: str) -> str:
    """One spelling for each address, and for each host name."""
    if address := packed(text):
        return inet_ntop(AF_INET if len(address) == 4 else AF_INET6, address)
    return text.lower().removesuffix(".")


def is_routed(address: bytes) -> bool:
    """False for multicast, broadcast and link-local addresses, which follow no route between two routers."""
    if len(address) == 4:
        return address[0] >> 4 != 0xE and address != b"\xff" * 4 and address[:2] != b"\xa9\xfe"
    return address[0] != 0xFF and (address[0], address[1] >> 6) != (0xFE, 2)


def surrounding(address: bytes) -> str:
    """The /24 or /48 that holds an address: the smallest prefix that is usually routed."""
    return str(ipaddress.ip_network((address, 24 if len(address) == 4 else 48), strict=False))


def parse_prefix(text: str) -> Network:
    """Raises ValueError with the cause."""
    try:
        interface = ipaddress.ip_interface(text.replace(" ", ""))
    except ValueError:
        raise ValueError(f"{text!r} is not a prefix such as 192.0.2.0/24 or 2001:db8::/32") from None
    if int(interface.ip) != int(interface.network.network_address):
        raise ValueError(f"{text!r} has bits set beyond its length; did you mean {interface.network}?")
    return interface.network


class Prefixes:
    """Longest-prefix match, with one dictionary look-up for each length in use."""

    def __init__(self, nodes: Mapping[Network, str]) -> None:
        by_size: dict[int, dict[int, dict[int, str]]] = {4: {}, 16: {}}
        for network, node in nodes.items():
            shift = network.max_prefixlen - network.prefixlen
            by_size[network.max_prefixlen // 8].setdefault(shift, {})[int(network.network_address) >> shift] = node
        self._tables = {size: sorted(tables.items()) for size, tables in by_size.items()}

    def match(self, address: bytes) -> str | None:
        """The node of the longest prefix that holds a packed address."""
        number = int.from_bytes(address)
        for shift, table in self._tables[len(address)]:
            if node := table.get(number >> shift):
                return node
        return None
