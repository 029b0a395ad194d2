"""Addresses and host names, however they are spelled."""

import ipaddress
from socket import AF_INET, AF_INET6, inet_ntop

from operators.addresses import packed


def canonical(text: str) -> str:
    """One spelling for each address, and for each host name."""
    if address := packed(text):
        return inet_ntop(AF_INET if len(address) == 4 else AF_INET6, address)
    return text.lower().removesuffix(".")


def surrounding(address: bytes) -> str:
    """The /24 or /48 that holds an address: the smallest prefix that is usually routed."""
    return str(ipaddress.ip_network((address, 24 if len(address) == 4 else 48), strict=False))
