"""Seeded properties of the parsers."""

import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.columns import samples_of
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route, route_reading
from streams.errors import UserError
from streams.inputs.collectors import COLLECTORS, collector
from streams.inputs.collectors.polls import line_protocol
from streams.inputs.collectors.probes.base import MAX_PROBES, burst
from streams.inputs.collectors.tables.addresses import canonical
from streams.inputs.formats import Hints, choose
from tests.support.collectors import EPOCH, goflow2, pmacct, snmp
from tests.support.flow_records import protobuf

seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)

PING = {"host": "probe-ams", "url": "probe-fra"}
GOOD = {
    "goflow2": [goflow2(), goflow2(forwarding_status=64, bgp_next_hop="192.0.2.2")],
    "goflow2_protobuf": [protobuf(goflow2()).hex()],
    "pmacct": [pmacct(), pmacct(timestamp_arrival="2026-01-01T00:01:00Z", fwd_status=64, net_dst="::")],
    "telegraf": [
        snmp(0, ifHCOutOctets=5, ifInOctets=6, uptime=7),
        json.dumps({"fields": {"ifOutOctets": 1, "ifIndex": 511}, "tags": {"source": "ams"}, "timestamp": EPOCH}),
        json.dumps({"fields": {"uptime": 1}, "tags": {"source": "ams"}, "timestamp": EPOCH}),
        json.dumps({"fields": {"average_response_ms": 1, "packets_transmitted": 2}, "tags": PING, "timestamp": EPOCH}),
    ],
    "atlas": [
        json.dumps({"prb_id": 1, "from": "ams", "addr": "fra", "timestamp": EPOCH, "sent": 2, "rcvd": 1, "avg": 4}),
        json.dumps([{"prb_id": 1, "from": "ams", "addr": "fra", "timestamp": 1, "sent": 1, "rcvd": 0, "result": []}]),
    ],
    "fping": [f"[{EPOCH}.1] fra : [0], 64 bytes, 8.25 ms (8.25 avg, 0% loss)", f"[{EPOCH}.2] mil : [0], timed out"],
    "ping": [f"[{EPOCH}.1] 64 bytes from fra (192.0.2.102): icmp_seq=1 ttl=64 time=8.25 ms"],
    "prometheus": [
        f'ifHCOutOctets{{instance="ams",ifIndex="511"}} 5e3 {EPOCH}000',
        f'sysUpTime{{instance="ams"}} 7 {EPOCH}',
    ],
    "sflow": [
        json.dumps(
            {
                "timestamp": f"{EPOCH}.5",
                "peer_ip_src": "192.0.2.1",
                "sf_cnt_type": "sflow_cnt_generic",
                "ifIndex": 511,
                "ifSpeed": 10**9,
                "ifOutOctets": 5,
            }
        )
    ],
    "gnmic": [
        json.dumps(
            {
                "timestamp": EPOCH,
                "tags": {"source": "ams:57400", "interface_name": "xe-0/0/1"},
                "values": {"/a/in-octets": "5"},
            }
        ),
        json.dumps(
            {
                "source": "ams",
                "timestamp": EPOCH,
                "prefix": "interface[name=xe-0/0/1]",
                "updates": [{"Path": "a", "values": {"a": {"in-octets": 5}}}],
            }
        ),
    ],
}
ODD = [
    *("null", "true", "[]", "{}", '""', "-1", "0", "0.5", "1e308", "1e999", "-1e308", "9" * 30, "9" * 400, "NaN"),
    *('"nan"', '"inf"', '"-inf"', '"²"', '"\\u0000"', '"\\ud800"', '"::"', '"1.2.3"', f'"{"9" * 5000}"', "[" * 5000),
]


@st.composite
def damaged(draw, name):
    """A good line, with some values replaced or some bytes changed."""
    line = draw(st.sampled_from(GOOD[name])).encode()
    for _ in range(draw(st.integers(0, 2))):
        values = list(re.finditer(rb'(?<=": )("[^"]*"|[\d.]+)|(?<=[=\[ ])[\w./-]+', line))
        if values and draw(st.integers(0, 3)):
            start, end = draw(st.sampled_from(values)).span()
            patch = draw(st.sampled_from(ODD)).encode()
        else:
            start = draw(st.integers(0, len(line)))
            end, patch = start + draw(st.integers(0, 5)), draw(st.binary(max_size=3)).replace(b"\n", b"")
        line = line[:start] + patch + line[end:]
    return line


def format_for(config, name):
    build = collector(name)
    sites = [site for site in config.sites.values() if site.kind_name in build.kinds]
    return build(sites, None, "AMS" if name in ("fping", "ping") else None)


def lines_of(lines):
    return Lines.numbered(Partition("test"), b"\n".join(lines))


@pytest.mark.parametrize("name", GOOD)
@seeded
@given(data=st.data())
@pytest.mark.slow
def test_no_line_raises_or_vanishes_or_affects_another(config, name, data):
    format, lines = format_for(config, name), data.draw(st.lists(damaged(name), min_size=1, max_size=4))
    together, apart = format.read(lines_of(lines)), [format.read(lines_of([line])) for line in lines]
    route_reading(config, lines_of(lines), together)
    for line, reading in zip(lines, apart, strict=True):
        assert reading.usable or reading.faults or reading.notes or line.startswith(b"#")

    def measured(readings):
        return [repr(sample) for one in readings for sample in samples_of(one)[0] if getattr(sample, "bytes", 1)]

    assert measured([together]) == measured(apart)
    assert sorted(together.faults) == sorted(
        fault._replace(line=at) for at, one in enumerate(apart) for fault in one.faults
    )


@pytest.mark.many
@pytest.mark.parametrize("name", GOOD)
def test_every_odd_value_in_every_field(config, name):
    format = format_for(config, name)
    for good in GOOD[name]:
        assert format.read(lines_of([good.encode()])).usable
        spans = [value.span() for value in re.finditer(r'(?<=": )("[^"]*"|[\d.]+)|(?<=[=\[ ])[\w./-]+', good)]
        for line in (f"{good[:start]}{odd}{good[end:]}" for start, end in spans for odd in ODD):
            routed = route(config, lines_of([line.encode()]), format)
            assert routed.site_batches or routed.rejects or routed.notes, line


@seeded
@given(head=st.sampled_from([*GOOD]).flatmap(damaged) | st.binary(max_size=50))
def test_any_head_gives_a_format_or_an_error_for_the_user(config, head):
    try:
        name = choose(config, "f", head, Hints()).name
    except UserError as error:
        name = str(error)[:2]
    assert name in (*COLLECTORS, "json", "f:")


names = st.text('ab ,="é/', min_size=1, max_size=6)
values = st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False, allow_infinity=False) | st.booleans()


def escaped(text, special):
    return re.sub(f"([{re.escape(special)}])", r"\\\1", text)


def written(value):
    if isinstance(value, str):
        return '"' + escaped(value, '"\\') + '"'
    return f"{value}{'u' if value >= 2**63 else 'i'}" if type(value) is int else str(value)


@seeded
@given(
    name=names,
    tags=st.dictionaries(names, names, max_size=3),
    fields=st.dictionaries(names, values | st.text('a ,="\\', max_size=8), min_size=1, max_size=4),
    time=st.none() | st.integers(0, 2**53),
)
def test_line_protocol_reads_back_what_was_written(name, tags, fields, time):
    line = escaped(name, ", ") + "".join(f",{escaped(k, ', =')}={escaped(v, ', =')}" for k, v in tags.items())
    line += " " + ",".join(f"{escaped(key, ', =')}={written(value)}" for key, value in fields.items())
    metric = line_protocol.parse(line if time is None else f"{line} {time}")
    assert (metric.name, metric.tags, repr(metric.fields), metric.timestamp) == (name, tags, repr(fields), time)


@seeded
@given(address=st.ip_addresses(v=6))
def test_an_address_has_one_spelling(address):
    assert canonical(address.exploded.upper()) == canonical(f"[{address}]") == canonical(f"{address}%eth0")


@seeded
@given(sent=st.integers(1, 10_000), share=st.floats(0, 1))
def test_a_burst_keeps_its_share_of_replies(sent, share):
    received = round(sent * share)
    rtts = burst(sent, received, 5.0)
    assert len(rtts) == min(sent, MAX_PROBES)
    assert (5.0 in rtts) == (received > 0)
    assert abs(rtts.count(5.0) / len(rtts) - received / sent) <= (1 / MAX_PROBES if sent > MAX_PROBES else 1e-9)
