"""What a traffic site is told."""

from typing import Annotated, Literal

from msgspec import Meta

from operators.schema import Label, Sample, Time

Elapsed = Annotated[float, Meta(ge=0, le=1e10)]


class Counter(Sample, tag="counter", kw_only=True):
    """One poll of a link's cumulative octets. `uptime` is in seconds; `far_end` marks the receiving interface."""

    link: Label
    octets: Annotated[int, Meta(ge=0)]
    bits: Literal[32, 64] | None = None
    uptime: Elapsed | None = None
    far_end: bool = False


class Uptime(Sample, tag="uptime", kw_only=True):
    """Seconds since a node started, from pollers that report it apart from the counters."""

    node: Label
    uptime: Elapsed


class Load(Sample, tag="load", kw_only=True):
    """A link's rate in bit/s."""

    link: Label
    bps: Annotated[float, Meta(ge=0, le=1e15)]


class Flow(Sample, tag="flow", kw_only=True):
    """Bytes that entered at `source` and left at `target` between `start` and `time`, one in `sampling` counted."""

    source: Label
    target: Label
    bytes: Annotated[float, Meta(ge=0, le=1e15)]
    sampling: Annotated[float, Meta(ge=1, le=2**32)] = 1.0
    start: Time | None = None
