"""Files as people have them: bare CSVs, JSON arrays, ping's output, Prometheus's text, and what is not read."""

import gzip
import json
import random
import subprocess

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.columns import samples_of
from streams.errors import UserError
from streams.inputs.config import load_config
from streams.inputs.files import split_blocks
from streams.inputs.formats import Hints
from streams.inputs.prometheus.text import parse_line, parse_name, write_name
from streams.inputs.sources import open_sources
from streams.text import encoding
from streams.text.json_lines import one_a_line
from tests.support import needs
from tests.support.collectors import example, goflow2, pmacct
from tests.support.prometheus import write_site

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)

T = 1_767_225_600
SITES = """
[latency.west]
slot = "1s"
nodes = "west.csv"
devices = "devices.csv"
[latency.east]
slot = "1s"
nodes = "east.csv"
[regression.power]
slot = "1s"
features = ["Fan speed", "times"]
[regression.counted]
slot = "1s"
features = 3
"""


@pytest.fixture
def read(tmp_path):
    """Gives the samples in a file of this content, as dictionaries, and the line and the reason of each fault."""
    (tmp_path / "west.csv").write_text("name\nA\nB\nboth\nalso\n")
    (tmp_path / "east.csv").write_text("name\nX\nY\nboth\nalso\n")
    (tmp_path / "devices.csv").write_text("node,address\nB,127.0.0.2\nboth,gw.example\n")
    config = load_config(write_site(tmp_path, more=SITES))

    def run(content, **hints):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        (source,) = open_sources(config, [str(tmp_path / "f")], Hints(**hints), [])
        samples, faults = [], []
        while (lines := source.read()) is not None:
            reading = source.format.read(lines)
            samples += msgspec.to_builtins(samples_of(reading)[0])
            faults += [(int(lines.positions[fault.line]), fault.reason) for fault in reading.faults]
        return samples, sorted(faults)

    return run


@pytest.mark.parametrize(
    ("text", "sample"),
    [
        ("time,link,bps\n{T},A>B,5", {"kind": "load", "site": "core", "bps": 5}),
        ("Link;Octets;Time;remark\nA>B;5;{T};x", {"kind": "counter", "site": "core", "octets": 5}),
        ("time,source,target,rtt_ms\n{T},X,Y,", {"kind": "probe", "site": "east", "rtt_ms": None}),
        ("time,source,target,bytes\n{T},A,B,9", {"kind": "flow", "site": "core"}),
        ("kind,time,source,target,rtt_ms\nprobe,{T},A,B,2", {"site": "west"}),
        ("site,time,source,target,rtt_ms\neast,{T},both,also,2", {"kind": "probe", "site": "east"}),
        ("times;value;time;FAN SPEED\n1,5;3;{T};2", {"site": "power", "features": [2, 1.5], "value": 3}),
        ("time,x2,x1,x0,value\n{T},3,2,1,0", {"site": "counted", "features": [1, 2, 3]}),
        ("time,features,value\n{T},1 2 3,0", {"site": "counted", "features": [1, 2, 3]}),
    ],
)
def test_columns_and_rows_show_the_kind_and_the_site(read, text, sample):
    (found,), faults = read(text.format(T=T))
    assert (found | sample | {"time": T}, faults) == (found, [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,source,target,rtt_ms\n{T},both,also,2", "could be for west or east; choose with --site"),
        ("time,link,bps,octets\n{T},A>B,1,1", "could be counter or load samples; add a column kind"),
        ("time,source,target,delay\n{T},A,B,1", "line 1 has no column kind, and for .* samples it lacks"),
        ("time,x0,x1,value\n{T},1,1,1", "for observation samples it lacks x2$"),
        ("time,tx,rx,rss_dbm\n{T},A,B,-50", "those of rss samples, which no site takes"),
        ("time,source,target,bytes,samplng\n{T},A,B,1,1", "did you mean 'sampling'"),
    ],
)
def test_a_csv_in_doubt_is_refused_with_the_remedy(read, text, message):
    with pytest.raises(UserError, match=message):
        read(text.format(T=T))


def test_a_named_site_settles_it_and_a_bad_feature_spoils_only_its_row(read):
    assert read(f"time,source,target,rtt_ms\n{T},both,also,2", site="east")[0][0]["site"] == "east"
    samples, faults = read(f"time,x0,x1,x2,value\n{T},1,,3,0\n{T},1,2,3,0\n{T},1,two,3,0\n{T},1")
    assert (len(samples), faults) == (1, [(2, "missing_field"), (4, "bad_value"), (5, "missing_field")])


LOADS = [{"kind": "load", "site": "core", "time": T + n, "link": 'A>B"},{', "bps": n} for n in range(1500)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(LOADS),
        json.dumps(LOADS, indent=2).replace("\n", "\r\n"),
        "[\n" + ",\n".join(map(json.dumps, LOADS)) + "\n]",
        "[" + ",\n".join(map(json.dumps, LOADS)) + "]",
        "\r".join(json.dumps(one, indent=1).replace("\n", "\r") for one in LOADS),
        "\n".join(json.dumps(LOADS[at : at + 100]) for at in range(0, 1500, 100)),
    ],
    ids=["one line", "indented", "a line each", "no line for brackets", "indented objects", "an array a line"],
)
def test_json_arrays_and_indented_json(read, text):
    assert read(text) == read(gzip.compress(text.encode("utf-16"))) == (LOADS, [])


TELEGRAF = {"tags": {"source": "AMS", "ifName": "xe-0/0/1"}, "fields": {"ifHCOutOctets": 1}, "timestamp": T}


@pytest.mark.parametrize("record", [goflow2(), pmacct(), json.dumps(TELEGRAF)])
def test_a_collectors_short_array_on_one_line(tmp_path, record):
    (tmp_path / "in").write_text(f"[{record}, {record}]\n")
    [source] = open_sources(example(tmp_path), [str(tmp_path / "in")], Hints(), [])
    reading = source.format.read(source.read())
    assert (len(samples_of(reading)[0]), reading.faults) == (2, [])


def test_a_long_array_of_atlas_stays_whole_so_that_it_can_be_sorted_by_time():
    line = json.dumps([{"prb_id": n, "timestamp": T - n} for n in range(5000)]).encode()
    assert list(split_blocks([line[:120_000], line[120_000:150_000], line[150_000:]])) == [line]


def test_a_broken_item_is_rejected_at_its_line_and_spares_the_others(read):
    text = json.dumps(LOADS[:4], indent=2).replace('"bps": 1\n  }', '"bps": 1\n  ').replace('"bps": 2', '"bps": "x"')
    assert read(text) == ([LOADS[0], LOADS[3]], [(9, "bad_json"), (16, "bad_value")])
    assert read(json.dumps([LOADS[0], 5, {}, LOADS[1]])) == (LOADS[:2], [(1, "bad_json"), (1, "missing_field")])


values = st.recursive(st.text('{}[]",\\\né', max_size=20) | st.integers(), lambda inner: st.lists(inner, max_size=2))


@seeded
@given(
    items=st.lists(st.dictionaries(st.text(max_size=2), values, min_size=1), min_size=1, max_size=4), seed=st.integers()
)
@pytest.mark.slow
def test_json_is_split_the_same_wherever_its_pieces_end(items, seed):
    data, rng = json.dumps(items, indent=1, ensure_ascii=False).encode(), random.Random(seed)
    cuts = sorted(rng.randrange(len(data)) for _ in range(20))
    lines = b"".join(one_a_line(data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)))
    assert [json.loads(line) for line in lines.split(b"\n") if line] == items


PING = f"""PING gw.example (192.0.2.9) 56(84) bytes of data.
[{T}.1] no answer yet for icmp_seq=1
[{T}.2] 64 bytes from reverse.example (192.0.2.9): icmp_seq=2 ttl=64 time=8,5 ms
[{T}.3] 64 bytes from reverse.example (192.0.2.9): icmp_seq=2 ttl=64 time=9.5 ms (DUP!){" " * 5000}
[{T}.4] From 192.0.2.1 icmp_seq=3 Destination Host Unreachable
[{T}.5] no answer yet for icmp_seq=3

--- gw.example ping statistics ---
3 packets transmitted, 1 received, +1 errors, 66% packet loss, time 2003ms
rtt min/avg/max/mdev = 8.500/9.000/9.500/0.500 ms
PING B(b.example (2001:db8::2)) 56 data bytes
[{T}.6] 64 bytes from b.example (2001:db8::2): icmp_seq=1 ttl=64 time=12 ms
64 bytes from b.example (2001:db8::2): icmp_seq=2 ttl=64 time=12 ms
"""


@pytest.mark.parametrize("piece_bytes", [1 << 20, 150])
def test_pings_replies_and_losses(read, monkeypatch, piece_bytes):
    monkeypatch.setattr(encoding, "PIECE_BYTES", piece_bytes)
    samples, faults = read(PING, source="A", site="west")
    assert [(one["target"], one["rtt_ms"]) for one in samples] == [
        ("both", None),
        ("both", 8.5),
        ("both", None),
        ("B", 12),
    ]
    assert faults == [(13, "no_time")]


def test_the_real_ping(read):
    done = subprocess.run([needs.program("ping"), "-D", "-O", "-c", "2", "-i", "0.2", "127.0.0.2"], capture_output=True)
    needs.need(done.returncode == 0, "ping may not ping")
    samples, faults = read(done.stdout, source="A")
    assert ([(one["site"], one["target"]) for one in samples if one["rtt_ms"] is not None], faults) == (
        [("west", "B")] * 2,
        [],
    )


def test_prometheus_text_in_any_order_and_dialect(read):
    ports = 'instance="A:161",ifName="eth0"'
    text = "# TYPE ifHCOutOctets counter\n"
    text += "".join(f"ifHCOutOctets{{{ports}}} {n}e3 {T + 600 * n}000\n" for n in range(3))
    text += "".join(f'{{__name__="ifHCInOctets", {ports},}} {n} {T + 600 * n + 1}.0 # {{a="b"}} 1\n' for n in range(3))
    samples, faults = read(f"{text}up 1 {T}\n# EOF\n", site="core")
    assert [(one["time"] - T, one["link"], one["octets"]) for one in samples] == [
        one for n in range(3) for one in [(600 * n, "A>B", 1000 * n), (600 * n + 1, "B>A", n)]
    ]
    assert faults == []


def test_faults_in_prometheus_text(read):
    good = 'ifHCOutOctets{instance="A",ifName="eth0"}'
    lines = [f"{good} 1 {T}", f"{good} NaN {T}", f"{good} 2", good, good.replace('"A"', '"Z"') + f" 1 {T}", "x{a=1} 1"]
    samples, faults = read("\n".join(lines), site="core")
    assert len(samples) == 1
    assert faults == [(2, "bad_value"), (3, "no_time"), (4, "bad_line"), (5, "unknown_device"), (6, "bad_line")]


@seeded
@given(labels=st.dictionaries(st.sampled_from(["a", "b_1", "le"]), st.text('n\\"{},= #\né', min_size=1)))
def test_a_series_name_reads_back(labels):
    written, value, time = parse_line(f"{write_name('a:b', labels)} -1.5e3 7")
    assert (parse_name(written), value, time) == (("a:b", labels), -1500, 7)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"Obj\x01\x04\x16avro.schema\n{}", "Avro; in pmacct set print_output"),
        (b"\0\0\0\0\x07\x02\x0apurge\x02\x12192.0.2.1\0\x02\x01" * 9, "binary, perhaps Avro"),
        (b"PAR1\x15\x04", "Parquet"),
        (b"\xd4\xc3\xb2\xa1\x02\0\x04\0", "a packet capture"),
        (b"PEER_SRC_IP,IN_IFACE,DST_IP,PACKETS,BYTES\n192.0.2.1,7,192.0.2.2,1,1\n", "set print_output: json"),
        (b"type=IPFIX time_received_ns=1 bytes=1\n", "-format json"),
        (b'{"Type":"IPFIX","TimeReceived":1767225600,"SamplerAddress":"192.0.2.1","Bytes":1}\n', "use goflow2 2.x"),
        (b'{"status":"success","data":{"resultType":"matrix","result":[]}}', "give the URL"),
        (b"ams.eth0.ifHCOutOctets 5 1767225600\n", "Graphite"),
    ],
)
def test_a_format_that_is_not_read_is_named(read, content, words):
    with pytest.raises(UserError, match=f"f: this is .*{words}"):
        read(content)
