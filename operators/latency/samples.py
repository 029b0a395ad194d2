"""What a latency site is told."""

from typing import Annotated

from msgspec import Meta

from operators.schema import Label, Sample


class Probe(Sample, tag="probe", kw_only=True):
    """One round trip. A null `rtt_ms` is a lost probe."""

    source: Label
    target: Label
    rtt_ms: Annotated[float, Meta(ge=0, le=600_000)] | None
