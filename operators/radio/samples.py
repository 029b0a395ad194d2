"""What a radio site is told."""

from typing import Annotated

from msgspec import Meta

from operators.schema import Label, Sample

Decibels = Annotated[float, Meta(ge=-300, le=200)]
Coordinate = Annotated[float, Meta(ge=-1e9, le=1e9)]


class Rss(Sample, tag="rss", kw_only=True):
    """The strength at which `rx` heard `tx`. Positions here take the place of those in the site's table."""

    tx: Label
    rx: Label
    rss_dbm: Decibels
    channel: Label | None = None
    tx_x: Coordinate | None = None
    tx_y: Coordinate | None = None
    rx_x: Coordinate | None = None
    rx_y: Coordinate | None = None


class Power(Sample, tag="power", kw_only=True):
    """All that `rx` hears from unknown transmitters."""

    rx: Label
    power_dbm: Decibels
    rx_x: Coordinate | None = None
    rx_y: Coordinate | None = None
