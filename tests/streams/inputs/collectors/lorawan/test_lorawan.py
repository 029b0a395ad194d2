"""The records have the fields that ChirpStack's "Event types" and The Things Stack's "Data Formats" describe."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.inputs.formats import Hints, choose
from tests.support.sites import EPOCH, config_in, jsonl

SITE = '[radio.town]\nslot = "1m"\nnodes = "nodes.csv"\ncoordinates = "degrees"\narea = [10, 60, 10.02, 60.01]\n'
NODES = "name,lat,lon\nAA555A0000000001,60.005,10.01\nmeter,60.001,10.001\n"
TIME = "2026-01-01T00:00:01.123456789Z"
FIX, MAST = {"latitude": 60.002, "longitude": 10.003}, {"latitude": 60.009, "longitude": 10.019, "altitude": 40}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return config_in(tmp_path_factory.mktemp("lorawan"), SITE, nodes=NODES)


def chirpstack(device="mapper", payload=FIX, **fields):
    heard = [
        {"gatewayId": "aa555a0000000001", "rssi": -80, "snr": 9.5, "location": MAST},
        {"gatewayId": "aa555a0000000002", "rssi": -117, "snr": -15, "location": MAST},
        {"gatewayId": "aa555a0000000003", "rssi": -100, "location": {}},
    ]
    info = {"deviceName": device, "devEui": "70b3d50000000009"}
    return {
        "time": TIME,
        "deviceInfo": info,
        "object": payload,
        "rxInfo": heard,
        "txInfo": {"frequency": 868100000},
    } | fields


def things_stack(device="mapper", payload=FIX, **fields):
    forwarded = {
        "gateway_ids": {"gateway_id": "packetbroker"},
        "packet_broker": {"forwarder_gateway_id": "aa555a0000000002"},
    }
    heard = [
        {
            "gateway_ids": {"gateway_id": "roof", "eui": "AA555A0000000001"},
            "rssi": -80,
            "channel_rssi": -80,
            "snr": 9.5,
        },
        forwarded | {"rssi": -117, "snr": -15, "location": MAST | {"source": "SOURCE_REGISTRY"}},
        {"gateway_ids": {"gateway_id": "aa555a0000000003"}, "rssi": -100},
    ]
    uplink = {"decoded_payload": payload, "rx_metadata": heard, "settings": {"frequency": "868100000"}} | fields
    return {"end_device_ids": {"device_id": device}, "received_at": TIME, "uplink_message": uplink}


def read(config, *records):
    data = jsonl(records)[:-1]
    format, lines = choose(config, "uplinks", data, Hints()), Lines.numbered(Partition("uplinks"), data)
    return format.read(lines), route(config, lines, format)


def notes(reading):
    return [(note.code, note.subject) for note in reading.notes]


@pytest.mark.parametrize("record", [chirpstack(), things_stack(), {"result": things_stack()}])
def test_an_uplink_gives_a_sample_for_each_gateway_that_can_be_placed(config, record):
    reading, routed = read(config, record)
    assert [(one.rx, one.rss_dbm, one.rx_lat) for one in reading.samples] == [
        ("AA555A0000000001", -80.46, None),
        ("aa555a0000000002", -132.14, 60.009),
    ]
    assert {(one.tx, one.tx_lat, one.tx_lon, one.channel, one.survey) for one in reading.samples} == {
        ("mapper", 60.002, 10.003, 868_100_000, True)
    }
    assert notes(reading) == [("no_position", "aa555a0000000003")]
    assert routed.rejects == []
    assert routed.site_batches[0].batches[0]["time"] == pytest.approx(EPOCH + 1.123, abs=0.001)


@pytest.mark.parametrize("payload", [{"gpsLocation": {"1": FIX}}, {"gps_1": FIX}, {"Lat": "60.002", "Lng": "10.003"}])
def test_a_fix_is_found_where_decoders_put_it(config, payload):
    assert read(config, chirpstack(payload=payload))[0].samples[0].tx_lon == 10.003


def test_a_device_that_stays_is_placed_by_nodes_or_the_registry_and_is_no_survey(config):
    reading, _ = read(config, things_stack("meter", {"litres": 3}), things_stack("bin", None, locations={"user": FIX}))
    assert {(one.tx, one.tx_lat, one.survey) for one in reading.samples} == {
        ("meter", None, False),
        ("bin", 60.002, False),
    }


@pytest.mark.parametrize(
    ("record", "code"),
    [
        (chirpstack(payload={"latitude": 0, "longitude": 0}), "no_position"),
        (things_stack(payload={"latitude": None, "longitude": None}, locations={"user": FIX}), "no_position"),
        (things_stack(payload={}, locations={"frm-payload": FIX}), "no_position"),
        (chirpstack(payload={"latitude": 48, "longitude": 2}), "outside_area"),
        (chirpstack(rxInfo=[], margin=10), "other_event"),
        (things_stack() | {"simulated": True}, "other_event"),
        ({"end_device_ids": {"device_id": "mapper"}, "join_accept": {}}, "other_event"),
    ],
)
def test_what_says_nothing_of_the_site_is_counted(config, record, code):
    reading, _ = read(config, record)
    assert (reading.samples, reading.faults, [note.code for note in reading.notes]) == ([], [], [code])


def test_broken_records_are_rejected_and_the_rest_is_read(config):
    third = {"devEUI": "70b3d50000000009", "rxInfo": []}
    reading, _ = read(config, chirpstack(time=""), b'{"deviceInfo": ', third, chirpstack())
    assert sorted((fault.line, fault.reason) for fault in reading.faults) == [
        (0, "missing_field"),
        (1, "bad_json"),
        (2, "missing_field"),
    ]
    assert reading.lines == [3, 3]


VALUES = st.none() | st.booleans() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=4)
PAYLOADS = st.recursive(
    VALUES, lambda inner: st.dictionaries(st.sampled_from(["lat", "lon", "gps"]), inner), max_leaves=6
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(PAYLOADS, VALUES)
def test_no_payload_or_noise_figure_gives_a_position_outside_the_area(config, payload, snr):
    heard = [{"gatewayId": "aa555a0000000001", "rssi": -80, "snr": snr}]
    reading, _ = read(config, chirpstack(payload=payload, rxInfo=heard))
    assert all(abs(one.tx_lat - 60) < 0.1 for one in reading.samples)
    assert reading.samples or reading.faults or reading.notes


def test_a_mesh_relay_is_credited_once_with_what_it_heard_at_the_servers_time(config):
    relayed = {"location": MAST, "snr": 20, "metadata": {"relay_id": "00000001"}, "nsTime": "2026-01-01T00:06:00Z"}
    heard = [{"gatewayId": f"aa555a000000000{border}", "rssi": -70} | relayed for border in (2, 3)]
    reading, _ = read(config, chirpstack(rxInfo=heard))
    assert [(one.rx, one.rx_lat, one.time) for one in reading.samples] == [
        ("AA555A0000000001", None, relayed["nsTime"])
    ]


def test_a_position_may_be_items_of_a_nested_list(config):
    items = [{"type": name.title(), "measurementValue": value} for name, value in FIX.items()]
    reading, _ = read(config, chirpstack(payload={"valid": True, "messages": [items]}))
    assert {(one.tx_lat, one.tx_lon) for one in reading.samples} == {(60.002, 10.003)}


def test_a_track_places_its_own_device_for_as_long_as_it_lasts(tmp_path):
    track = f"time,lat,lon\n{EPOCH},60.002,10.003\n{EPOCH + 10},60.002,10.013\n"
    site = SITE + 'tracks = [{ file = "track.csv", device = "Mapper" }]'
    config = config_in(tmp_path, site, nodes=NODES, track=track)
    later = chirpstack(payload={}, time="2026-01-01T01:00:00Z")
    reading, _ = read(config, chirpstack(payload={}), chirpstack("other", payload={}), later)
    assert [(one.tx, round(one.tx_lon, 4), one.survey) for one in reading.samples] == [("mapper", 10.0041, True)] * 2
    assert {("no_position", "other"), ("no_position", "mapper")} <= {*notes(reading)}
