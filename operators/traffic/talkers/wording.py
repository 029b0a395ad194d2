"""Talkers in words."""

from collections.abc import Sequence

from operators.traffic.talkers.shares import Talker


def talkers_text(talkers: Sequence[Talker]) -> str:
    """As in `mostly UDP from port 123 to 203.0.113.7`."""

    def values(field: str, prefix: str = "") -> str:
        return " and ".join(f"{prefix}{talker.value}" for talker in talkers if talker.field == field)

    protocol = values("proto")
    words = ["mostly", f"protocol {protocol}" if protocol[:1].isdigit() else protocol]
    for word, end in (("from", "src"), ("to", "dst")):
        address, network, port = values(f"{end}_addr"), values(f"{end}_as", "AS"), values(f"{end}_port", "port ")
        place = [address, f"in {network}" if address and network else network, port]
        words += [word, *place] if any(place) else []
    return " ".join(filter(None, words))
