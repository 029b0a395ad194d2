"""What a regression site is told."""

from typing import Annotated

from msgspec import Meta

from operators.schema import Sample

Number = Annotated[float, Meta(ge=-1e30, le=1e30)]


class Observation(Sample, tag="observation", kw_only=True):
    """A value, and the features that it is a noisy weighted sum of."""

    features: list[Number]
    value: Number
