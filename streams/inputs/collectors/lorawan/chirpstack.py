"""The events of ChirpStack 4's integrations, as JSON. Only the `up` event has samples."""

import msgspec

from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.lorawan.base import Location, LoRaWan, Reception, Uplink


class _Device(msgspec.Struct, rename="camel", gc=False):
    device_name: str = ""
    dev_eui: str = ""


class _RxInfo(msgspec.Struct, rename="camel"):
    gateway_id: str = ""
    rssi: float | None = None
    snr: float = 0.0
    location: Location | None = None
    ns_time: str = ""
    """When the server received it. The event's own time is the gateway's, if that gives one."""
    metadata: dict[str, object] = {}


class _TxInfo(msgspec.Struct, gc=False):
    frequency: int = 0


class _Event(msgspec.Struct, rename="camel"):
    time: str = ""
    device_info: _Device | None = None
    payload: object = msgspec.field(name="object", default=None)
    rx_info: list[_RxInfo] = []
    tx_info: _TxInfo | None = None
    relay_rx_info: dict[str, object] | None = None


class ChirpStack(LoRaWan):
    """A device is known by its name or its EUI, and a gateway by its ID."""

    name = "chirpstack"
    decoder = msgspec.json.Decoder(_Event, strict=False)

    @staticmethod
    def recognises(line: str) -> bool:
        return '"deviceInfo"' in line or ('"devEUI"' in line and '"rxInfo"' in line)

    def uplink(self, record: _Event) -> Uplink | None:
        if record.device_info is None:
            raise Unusable("missing_field", "deviceInfo is missing; only ChirpStack 4's events are read")
        # What the gateways heard of a relayed uplink is the relay.
        if not record.rx_info or record.relay_rx_info:
            return None
        names = record.device_info.device_name, record.device_info.dev_eui
        time = min(filter(None, (one.ns_time for one in record.rx_info)), default=record.time)
        receptions = [*map(self._reception, record.rx_info)]
        return Uplink(time, names, record.payload, None, (record.tx_info or _TxInfo()).frequency, receptions)

    def _reception(self, heard: _RxInfo) -> Reception:
        """In a mesh, the strength is what the relay heard, but the ID and the location are the border gateway's.

        A relay's ID is the last eight digits of its gateway ID.
        """
        if not (relay := str(heard.metadata.get("relay_id") or "").lower()):
            return Reception([heard.gateway_id], heard.rssi, heard.snr, heard.location)
        whole = [name for name in self._listed if len(name) == 16 and name.endswith(relay)]
        return Reception([relay, *(whole if len(whole) == 1 else ())], heard.rssi, heard.snr, None)


COLLECTOR = ChirpStack
