"""What LoRaWAN network servers have in common: an uplink, and the gateways that heard it."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec

from operators.radio.samples import Rss
from operators.radio.settings import RadioSettings
from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable
from streams.inputs.surveys.tracks import Tracks

_FIX_KEYS = (
    ("latitude", "longitude"),
    ("lat", "lon"),
    ("lat", "lng"),
    ("lat", "long"),
    ("latitudedeg", "longitudedeg"),
)
_ITEM_NAMES, _ITEM_VALUES = ("type", "name", "variable", "n"), ("measurementValue", "value", "v")
"""The keys of the decoders that give a list of named values, as SenseCAP's does."""
_FIX_DEPTH = 5
"""How deep in a decoded payload a position is looked for. Cayenne LPP decoders put it one or two levels down."""


class Location(msgspec.Struct, gc=False):
    """A position. Both servers leave out what is zero."""

    latitude: float = 0.0
    longitude: float = 0.0

    @property
    def known(self) -> bool:
        """False for zeros, which stand for no fix, and for what is no position on earth."""
        return bool(self.latitude or self.longitude) and abs(self.latitude) <= 90 and abs(self.longitude) <= 180


class Reception(NamedTuple):
    """What one gateway heard. It goes by the first of its `names` unless `nodes` lists another."""

    names: Sequence[str]
    rssi_dbm: float | None
    snr_db: float
    location: Location | None


class Uplink(NamedTuple):
    """One packet of a device, which is named as a gateway is."""

    time: str
    names: Sequence[str]
    payload: object
    """As the application's decoder made it."""
    registered_at: Location | None
    frequency_hz: int
    receptions: Sequence[Reception]


class LoRaWan(Collector):
    """Gives an `rss` sample for each gateway that heard an uplink.

    A device is where its payload or its track says, and then its samples are a survey. Otherwise it is where `nodes` or
    the server's registry has it. A gateway is where `nodes` has it, or else where it says. Uplinks that cannot be
    placed are usual on a shared network, so they are counted and not rejected.
    """

    kinds = ("radio",)
    decoder: msgspec.json.Decoder[Any]

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        settings = sites[0].settings
        assert isinstance(settings, RadioSettings)
        self._settings, self._listed = settings, {name.lower(): name for name in settings.listed}
        self._tracks = Tracks(settings, zone)

    @abstractmethod
    def uplink(self, record: Any) -> Uplink | None:
        """What the `decoder` made of a line; None if that is another sort of event."""

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, self.decoder):
            try:
                if (uplink := self.uplink(record)) is None:
                    reading.note(self.site, "other_event")
                else:
                    self._add(reading, line, uplink)
            except Unusable as error:
                self.refuse(reading, line, error)
        return reading

    def _add(self, reading: CollectorReading, line: int, uplink: Uplink) -> None:
        if not uplink.time or not (device := self._name(uplink.names)):
            raise Unusable("missing_field", f"the uplink has no {'device' if uplink.time else 'time'}")
        fix = _fix(uplink.payload, _FIX_DEPTH) if self._settings.projection.degrees else None
        if self._settings.projection.degrees and not (fix and fix.known):
            fix = self._tracked(uplink.names, uplink.time) or fix
        device_at = self._place(device, uplink.registered_at) if fix is None else fix if fix.known else None
        if device_at is None and (fix is not None or device not in self._settings.listed):
            reading.note(self.site, "no_position", device)
            return
        if device_at is not None and self._settings.is_far(device_at.longitude, device_at.latitude):
            reading.note(self.site, "outside_area", device)
            return
        for reception in _once_each(uplink.receptions):
            gateway = self._name(reception.names)
            gateway_at = self._place(gateway, reception.location)
            placed = [
                at is not None or name in self._settings.placed
                for name, at in ((device, device_at), (gateway, gateway_at))
            ]
            if not gateway or not any(placed) or not (placed[1] or gateway in self._settings.listed):
                reading.note(self.site, "no_position", gateway)
            elif reception.rssi_dbm:
                sample = Rss(
                    site=self.site,
                    time=uplink.time,
                    tx=device,
                    rx=gateway,
                    rss_dbm=signal_dbm(reception.rssi_dbm, reception.snr_db),
                    channel=uplink.frequency_hz or None,
                    survey=fix is not None,
                )
                if device_at is not None:
                    sample.tx_lat, sample.tx_lon = device_at.latitude, device_at.longitude
                if gateway_at is not None:
                    sample.rx_lat, sample.rx_lon = gateway_at.latitude, gateway_at.longitude
                reading.add(line, sample)

    def _name(self, names: Sequence[str]) -> str:
        listed = (self._listed[name.lower()] for name in names if name.lower() in self._listed)
        return next(listed, next(filter(None, names), ""))[:200]

    def _place(self, name: str, reported: Location | None) -> Location | None:
        """The reported position, if it is one and is needed."""
        needed = self._settings.projection.degrees and name not in self._settings.placed
        return reported if needed and reported is not None and reported.known else None

    def _tracked(self, names: Sequence[str], time: str) -> Location | None:
        """Where a track has the device, which is not `known` if it does not say. None if it has no track."""
        if (name := next((name for name in names if name and self._tracks.names(name)), None)) is None:
            return None
        try:
            fix = self._tracks.at(name, time)
        except ValueError:
            return Location()
        return Location(fix.y, fix.x)


def signal_dbm(rssi_dbm: float, snr_db: float) -> float:
    """The power of the signal alone. LoRa is received below the noise, where the RSSI is mostly that of the noise."""
    return round(rssi_dbm - 10 * math.log10(1 + 10 ** (-max(snr_db, -100) / 10)), 2)


def _once_each(receptions: Sequence[Reception]) -> list[Reception]:
    """The strongest report of each gateway. One can come by two antennas, two border gateways or two networks."""
    kept: list[Reception] = []
    seen: set[str] = set()
    for one in sorted(receptions, key=lambda one: -signal_dbm(one.rssi_dbm or -math.inf, one.snr_db)):
        names = {name.lower() for name in one.names if name}
        kept += [one] * seen.isdisjoint(names)
        seen |= names
    return sorted(kept, key=receptions.index)


def _fix(payload: object, depth: int) -> Location | None:
    """The first position in a decoded payload, which may be one that is not `known`."""
    if isinstance(payload, list):
        payload = dict(map(_named, payload, range(len(payload))))
    if not isinstance(payload, dict) or not depth:
        return None
    fields = {key.lower(): value for key, value in payload.items()}
    for north, east in _FIX_KEYS:
        if north in fields and east in fields:
            try:
                return Location(float(fields[north]), float(fields[east]))
            except (TypeError, ValueError, OverflowError):
                return Location()
    return next((fix for inner in payload.values() if (fix := _fix(inner, depth - 1)) is not None), None)


def _named(item: object, place: int) -> tuple[str, object]:
    """An item of a list as a field: by its own name and value if it has those, or else whole and by its place."""
    if isinstance(item, dict):
        name, value = (next((item[key] for key in keys if key in item), None) for keys in (_ITEM_NAMES, _ITEM_VALUES))
        if isinstance(name, str) and value is not None:
            return name, value
    return str(place), item
