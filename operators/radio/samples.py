"""What a radio site is told."""

from typing import Annotated

from msgspec import Meta

from operators.schema import Label, Sample

Decibels = Annotated[float, Meta(ge=-300, le=200)]
Coordinate = Annotated[float, Meta(ge=-1e9, le=1e9)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Floor = Annotated[float, Meta(ge=-1000, le=1000)]

NOT_HEARD = (100.0, 127.0, -200.0)
"""What scanners and public surveys write in place of a strength when they heard nothing."""


class Rss(Sample, tag="rss", kw_only=True):
    """The strength at which `rx` heard `tx`. Positions and power here take the place of those in the site's table.

    A height `z` is above the radio's own floor. A `survey` sample was taken by someone passing through: it teaches
    the channel map, and is not expected again.
    """

    tx: Label
    rx: Label
    rss_dbm: Decibels
    channel: Label | None = None
    tx_x: Coordinate | None = None
    tx_y: Coordinate | None = None
    rx_x: Coordinate | None = None
    rx_y: Coordinate | None = None
    tx_lat: Latitude | None = None
    tx_lon: Longitude | None = None
    rx_lat: Latitude | None = None
    rx_lon: Longitude | None = None
    tx_z: Coordinate | None = None
    rx_z: Coordinate | None = None
    tx_floor: Floor | None = None
    rx_floor: Floor | None = None
    tx_power_dbm: Decibels | None = None
    survey: bool = False


class Power(Sample, tag="power", kw_only=True):
    """All that `rx` hears from unknown transmitters."""

    rx: Label
    power_dbm: Decibels
    rx_x: Coordinate | None = None
    rx_y: Coordinate | None = None
    rx_lat: Latitude | None = None
    rx_lon: Longitude | None = None
