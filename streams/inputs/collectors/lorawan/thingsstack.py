"""The application messages of The Things Stack 3, from MQTT, a webhook or the storage integration."""

import msgspec

from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.lorawan.base import Location, LoRaWan, Reception, Uplink


class _Ids(msgspec.Struct, gc=False):
    device_id: str = ""
    dev_eui: str = ""
    gateway_id: str = ""
    eui: str = ""


class _Forwarder(msgspec.Struct, gc=False):
    forwarder_gateway_id: str = ""
    forwarder_gateway_eui: str = ""


class _RxMetadata(msgspec.Struct):
    gateway_ids: _Ids = msgspec.field(default_factory=_Ids)
    packet_broker: _Forwarder | None = None
    """Set for another network's gateway. All of those have the ID `packetbroker`."""
    relay: dict[str, object] | None = None
    rssi: float | None = None
    channel_rssi: float | None = None
    snr: float = 0.0
    location: Location | None = None

    def reception(self) -> Reception:
        ids, other = self.gateway_ids, self.packet_broker
        names = (other.forwarder_gateway_id, other.forwarder_gateway_eui) if other else (ids.gateway_id, ids.eui)
        return Reception(names, self.channel_rssi or self.rssi, self.snr, self.location)


class _Settings(msgspec.Struct, gc=False):
    frequency: int = 0


class _Uplink(msgspec.Struct):
    decoded_payload: object = None
    rx_metadata: list[_RxMetadata] = []
    settings: _Settings = msgspec.field(default_factory=_Settings)
    locations: dict[str, Location] = {}
    """By origin. Only `user`, from the registry, is used: the others are where the device last was, not where it is."""


class _Message(msgspec.Struct):
    end_device_ids: _Ids | None = None
    received_at: str = ""
    uplink_message: _Uplink | None = None
    simulated: bool = False
    result: "_Message | None" = None
    """The storage integration wraps each message in this."""


class ThingsStack(LoRaWan):
    """Devices and gateways are known by their IDs or their EUIs."""

    name = "thingsstack"
    decoder = msgspec.json.Decoder(_Message, strict=False)

    @staticmethod
    def recognises(line: str) -> bool:
        return '"end_device_ids"' in line

    def uplink(self, record: _Message) -> Uplink | None:
        message = record.result or record
        if (ids := message.end_device_ids) is None:
            raise Unusable("missing_field", "end_device_ids is missing")
        if (uplink := message.uplink_message) is None or message.simulated:
            return None
        return Uplink(
            message.received_at,
            (ids.device_id, ids.dev_eui),
            uplink.decoded_payload,
            uplink.locations.get("user"),
            uplink.settings.frequency,
            [one.reception() for one in uplink.rx_metadata if not one.relay],
        )


COLLECTOR = ThingsStack
