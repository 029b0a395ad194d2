"""What a traffic site is told."""

from typing import Annotated, Literal

from msgspec import Meta

from operators.schema import Label, Sample
from operators.traffic.flow_sample import Flow as Flow

Elapsed = Annotated[float, Meta(ge=0, le=1e10)]


class Counter(Sample, tag="counter", kw_only=True):
    """One poll of a link's cumulative octets. `uptime` is in seconds; `far_end` marks the receiving interface.

    `interface` tells apart the counters of one end, such as a bundle's members: a name, an ifIndex, or `name|ifIndex`.
    """

    link: Label
    octets: Annotated[int, Meta(ge=0)]
    bits: Literal[32, 64] | None = None
    uptime: Elapsed | None = None
    far_end: bool = False
    interface: Label | None = None


class Uptime(Sample, tag="uptime", kw_only=True):
    """Seconds since a node started, from pollers that report it apart from the counters."""

    node: Label
    uptime: Elapsed


class Load(Sample, tag="load", kw_only=True):
    """A link's rate in bit/s."""

    link: Label
    bps: Annotated[float, Meta(ge=0, le=1e15)]


class Status(Sample, tag="status", kw_only=True):
    """Whether the interface at one end of a link works. It holds until the next status of that interface.

    `admin_up` is false for a port that was shut down on purpose. Either flag is null if this sample does not tell it.
    `far_end` and `interface` are as in a counter.
    """

    link: Label
    up: bool | None
    far_end: bool = False
    interface: Label | None = None
    admin_up: bool | None = None
