"""The example network of deploy/collectors, and records as its collectors would write them."""

import json
import shutil
import struct
import tempfile
from ipaddress import IPv4Address
from pathlib import Path

from streams.core.samples.columns import samples_of
from streams.core.samples.lines import Lines, Partition
from streams.inputs.config import load_config
from streams.inputs.formats import Hints, choose
from streams.records import STREAMS
from streams.runtimes.replay.run import Replay
from tests.support.command import records
from tests.support.sites import EPOCH

EXAMPLE = Path(__file__).parents[2] / "deploy" / "collectors"
ROUTERS = {"AMS": "192.0.2.1", "FRA": "192.0.2.2", "MIL": "192.0.2.3"}
CUSTOMERS = {"AMS": "198.18.0.9", "FRA": "198.51.100.9", "MIL": "203.0.113.9"}
INTERFACES = {
    ("AMS", "FRA"): ("xe-0/0/1", 511),
    ("FRA", "AMS"): ("xe-0/0/0", 520),
    ("FRA", "MIL"): ("xe-0/0/2", 522),
    ("MIL", "FRA"): ("xe-0/0/1", 531),
}
"""By a router and the neighbour that the interface faces."""
EDGE = 7


def example(folder, edit=lambda text: text, **tables):
    """The example config in `folder`, with its text edited and some tables replaced."""
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    for name, content in tables.items():
        (folder / f"{name}.csv").write_text(content)
    (folder / "sites.toml").write_text(edit((EXAMPLE / "sites.toml").read_text()))
    return load_config(folder / "sites.toml")


def goflow2(router="AMS", to="MIL", start=0, end=60, **fields):
    """A flow that enters at `router`. Times are seconds since EPOCH. A field that is None is left out."""
    record = {
        "type": "IPFIX",
        "time_received_ns": int((EPOCH + end + 1) * 1e9),
        "sampling_rate": 1000,
        "sampler_address": ROUTERS[router],
        "time_flow_start_ns": int((EPOCH + start) * 1e9),
        "time_flow_end_ns": int((EPOCH + end) * 1e9),
        "bytes": 150,
        "dst_addr": CUSTOMERS[to],
        "in_if": EDGE,
        "bgp_next_hop": "",
        "as_path": [],
    }
    return _json(record | fields)


def pmacct(**fields):
    record = {
        "event_type": "purge",
        "peer_ip_src": ROUTERS["AMS"],
        "peer_ip_dst": "",
        "iface_in": EDGE,
        "ip_dst": CUSTOMERS["MIL"],
        "sampling_rate": 1000,
        "timestamp_start": f"{EPOCH}.000000",
        "timestamp_end": f"{EPOCH + 30}.500000",
        "packets": 1,
        "bytes": 150,
    }
    return _json(record | fields)


def snmp(second, router="AMS", facing="FRA", index=None, **fields):
    """One interface's poll, in line protocol."""
    name, own = INTERFACES[router, facing]
    values = ",".join(f"{key}={value}i" for key, value in fields.items())
    return f"interface,source={ROUTERS[router]},ifName={name},ifIndex={index or own} {values} {EPOCH + second}000000000"


def netflow5(now, flows, sampling):
    """A NetFlow 5 datagram sent at `now`, of flows given as (ifIndex, destination, bytes, start, end)."""
    uptime = 10_000_000
    datagram = struct.pack("!HHIIIIBBH", 5, len(flows), uptime, now, 0, 0, 0, 0, 0x4000 | sampling)
    for interface, destination, size, *times in flows:
        first, last = (uptime - 1000 * (now - time) for time in times)
        addresses = int(IPv4Address("198.18.1.1")), int(IPv4Address(destination)), 0
        datagram += struct.pack("!IIIHHIIIIHHxxBx8x", *addresses, interface, 1, 1, size, first, last, 1024, 443, 6)
    return datagram


def read(config, *lines, **hints):
    """What the format that is recognised makes of some lines, with any columns turned into samples."""
    data = "\n".join(lines).encode()
    reading = choose(config, "input", data, Hints(**hints)).read(Lines.numbered(Partition("input"), data))
    (reading.samples, reading.lines), reading.batches = samples_of(reading), []
    return reading


def notes(reading):
    return {(note.code, note.subject): count for note, count in reading.notes.items()}


def reasons(reading):
    return [fault.reason for fault in reading.faults]


class Replayed:
    """The outputs of a replay of some files, each given as its lines."""

    def __init__(self, config, *files, **hints):
        folder = Path(tempfile.mkdtemp(dir=config.path.parent))
        paths = [folder / f"input{number or ''}" for number in range(len(files))]
        for path, lines in zip(paths, files, strict=True):
            path.write_text("".join(f"{line}\n" for line in lines))
        replay = Replay(config, folder / "out")
        replay.run([*map(str, paths)], Hints(**hints))
        self.maps, self.alerts, self.rejects = (records(folder / "out", stream) for stream in STREAMS)
        self.notes = replay.tally.by_label("notes")

    def observed(self, map, row):
        return observed(self.maps, map, row)


def observed(maps, name, row):
    """A link's or a flow's measured bit/s in each slot."""
    return [one["values"][one["rows"].index(row)][0] for one in maps if one["map"] == name]


def _json(record):
    return json.dumps({key: value for key, value in record.items() if value is not None})
