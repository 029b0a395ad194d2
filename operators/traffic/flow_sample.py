"""The sample that a flow record becomes."""

from typing import Annotated

from msgspec import Meta

from operators.schema import Label, Sample, Time

# These fields are only for explaining, so text that means nothing in them is unknown, and no reason for a reject.
Address = Annotated[str, Meta(title="address", description="IPv4 or IPv6")] | None
Protocol = Annotated[int, Meta(title="protocol", ge=0, le=2**8 - 1)] | str | None
Port = Annotated[int, Meta(title="sparse", ge=0, le=2**16 - 1)] | str | None
Number = Annotated[int, Meta(title="sparse", ge=0, le=2**32 - 1)] | str | None
Words = Annotated[str, Meta(title="sparse", max_length=200)] | None

TALKER_FIELDS = ("src_addr", "dst_addr", "proto", "src_port", "dst_port", "src_as", "dst_as")

# The words of `caveats`. Two of them take a value, as in `rate=1/1000` and `next_hop=192.0.2.9`.
EGRESS = "egress"
"""The router observed the traffic on its way out."""
BINNED = "binned"
"""The record is a sum over one of the collector's time bins, and is stamped with the bin's start."""
NO_BYTES, INTERNAL = "no_bytes", "internal"
"""A record without a byte count, or without a real input interface. Neither shows that its exporter measures."""
RATE = "rate"
"""The record's sampling rate is suspect: the value is that rate, a slash, and the one in `devices` or 0."""
NEXT_HOP = "next_hop"
"""The BGP next hop is unknown, and only the default prefix holds the destination."""


class Flow(Sample, tag="flow", kw_only=True, omit_defaults=True):
    """Bytes that entered at `source` and left at `target` between `start` and `time`, one in `sampling` counted.

    The addresses, ports, protocol and AS numbers let an alert name its talkers. `in_if` is the ifIndex by which
    the traffic entered, and `caveats` is what a collector noticed about the record. In all these, 0 is unknown.
    """

    source: Label
    target: Label
    bytes: Annotated[float, Meta(ge=0, le=1e15)]
    sampling: Annotated[float, Meta(ge=1, le=2**32)] = 1.0
    start: Time | None = None
    src_addr: Address = None
    dst_addr: Address = None
    proto: Protocol = None
    src_port: Port = None
    dst_port: Port = None
    src_as: Number = None
    dst_as: Number = None
    in_if: Number = None
    caveats: Words = None
