"""The compiled loops read what the reference decoder reads, and leave it the rest."""

import gzip
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples.columns import samples_of
from streams.core.samples.lines import Lines, Partition
from streams.inputs.collectors.flows import fields
from streams.inputs.collectors.flows.frames import as_lines
from streams.inputs.collectors.flows.goflow2 import Goflow2
from streams.inputs.collectors.flows.goflow2_protobuf import Goflow2Protobuf
from streams.inputs.collectors.flows.pmacct import Pmacct
from streams.inputs.formats import Hints
from streams.runtimes.replay.run import Replay
from streams.runtimes.worker.fetch import to_lines
from tests.support.collectors import EPOCH, Replayed, goflow2, pmacct
from tests.support.command import records
from tests.support.flow_records import protobuf, varint

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)

WHO = {"src_addr": "2001:db8::7", "proto": "UDP", "src_port": 123, "dst_port": 9, "src_as": 4_200_000_000, "dst_as": 5}
PLAIN = {
    Goflow2: [
        goflow2(**WHO, bgp_next_hop="::ffff:192.0.2.2", layer_stack=["IPv4", "TCP"], mpls_label=[16, 17], x=-1.5),
        goflow2("FRA", time_received_ns="2026-01-01T00:01:01.123456789Z").replace(", ", ",").replace(": ", ":"),
    ],
    Pmacct: [
        pmacct(label={"a": {"b": [{}, [], None]}, "c": True}, ip_proto="udp", fwd_status="64", peer_ip_dst="0") + "\r",
        pmacct(timestamp_start="2026-01-01T00:00:00.250000+00:00", ip_src="fe80::1", flag=False),
    ],
}
PATCHES = [bytes([one]) for one in b'"\\,:.- 019e{}[]ft\t\r\0\xff'] + [b"", b"::", b"null", b"9" * 20, b',"bytes":7']


def lines_of(lines):
    return Lines.numbered(Partition("test"), b"\n".join(lines))


def decoded(config, build, lines, compiled):
    """Each line's fields or None, the faults, and how many lines the reference decoder was given."""
    format, reading, asked = build([config.sites["core"]], None), fields.CollectorReading(), []
    reference = format.records
    format.records = lambda some, *rest: asked.append(len(some)) or reference(some, *rest)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fields, "COMPILED_AFTER_BYTES", 0 if compiled else 2**60)
        table = format.decode(lines_of(lines), reading)

    def cell(name, row):
        if build.fields[name] == fields.FieldType.ADDRESS:
            return table.address(name)[row].tolist()
        return repr(table.number(name)[row]), table.texts[table.code(name)[row]]

    rows = [{name: cell(name, row) for name in build.fields} if read else None for row, read in enumerate(table.read)]
    return rows, reading.faults, sum(asked)


@pytest.mark.parametrize("build", PLAIN)
def test_ordinary_records_never_reach_the_reference_decoder(config, build):
    lines = [line.encode() for line in 2 * PLAIN[build]]
    rows, faults, asked = decoded(config, build, lines, compiled=True)
    assert (rows, faults, asked) == (decoded(config, build, lines, compiled=False)[0], [], 0)
    assert all(rows)


@pytest.mark.parametrize("build", PLAIN)
@pytest.mark.slow
def test_damage_anywhere_in_a_line_is_read_as_the_reference_reads_it(config, build):
    lines = []
    for good in map(str.encode, PLAIN[build]):
        for at in range(len(good)):
            lines += [good, good[:at], *(good[:at] + one + good[at + cut :] for one in PATCHES for cut in (0, 1))][
                at % 3 :: 3
            ]
    assert decoded(config, build, lines, compiled=True)[:2] == decoded(config, build, lines, compiled=False)[:2]


spellings = st.ip_addresses().flatmap(lambda one: st.sampled_from([str(one), one.exploded.upper(), f"::ffff:{one}"]))
near_misses = st.lists(
    st.sampled_from([":", ":", "::", "0", "1", "aB", "ffff", "12345", "1.2.3.4", ".", "g"]), max_size=17
)
groups = st.lists(st.sampled_from(["", "0", "1", "fFf0", "1.2.3.4"]), max_size=10)
numbers = st.builds("{}{}{}".format, st.integers(0, 10**21), st.sampled_from(["", ".", ".00"]), st.integers(0, 10**9))


@seeded
@given(
    st.lists(st.tuples(spellings | near_misses.map("".join) | groups.map(":".join), numbers), min_size=5, max_size=20)
)
def test_addresses_and_numbers_in_any_spelling(config, values):
    lines = [f'{{"ip_dst":"{text}","bytes":{number},"timestamp_end":"{number}"}}'.encode() for text, number in values]
    lines += [f'{{"ip_dst":"{text}"}}'.encode() for text, _ in values]
    assert decoded(config, Pmacct, lines, compiled=True)[:2] == decoded(config, Pmacct, lines, compiled=False)[:2]


def test_more_distinct_texts_than_the_loop_has_room_for(config):
    fields = ("timestamp_start", "timestamp_end", "ip_proto")
    lines = [json.dumps({name: f"{name} {row}" for name in fields}).encode() for row in range(200)]
    rows, _, asked = decoded(config, Pmacct, lines, compiled=True)
    assert (rows, 0 < asked < 200) == (decoded(config, Pmacct, lines, compiled=False)[0], True)


def from_kafka(config, values):
    format = Goflow2Protobuf([config.sites["core"]], None)
    fetched = [SimpleNamespace(offset=offset, value=value) for offset, value in enumerate(values)]
    lines, _ = to_lines(Partition("flows", 0), fetched, format)
    return lines, format.read(lines)


RECORDS = [
    goflow2(**WHO, bytes=10),
    goflow2("FRA", in_if=520),
    goflow2(sampler_address="2001:db8::1", dst_addr="2001:db8:3::a", flow_direction=1),
    goflow2(bgp_next_hop="192.0.2.2", forwarding_status=129),
    goflow2(sampler_address="192.0.2.77"),
    goflow2(bytes=0),
]


@pytest.mark.parametrize("delimited", [True, False])
def test_protobuf_gives_what_json_gives(config, delimited):
    _, reading = from_kafka(config, [protobuf(line, delimited) for line in RECORDS])
    expected = Goflow2([config.sites["core"]], None).read(lines_of(map(str.encode, RECORDS)))
    assert (samples_of(reading), reading.faults, reading.notes) == (
        samples_of(expected),
        expected.faults,
        expected.notes,
    )
    assert samples_of(reading)[0][0].time == EPOCH + 60


def test_fields_of_any_wire_type_that_are_not_read_are_skipped(config):
    others = varint(999 << 3 | 1) + bytes(8) + varint(60 << 3 | 5) + bytes(4) + varint(102 << 3 | 2) + b"\x02\n\n"
    _, reading = from_kafka(config, [protobuf(RECORDS[0], delimited=False) + others])
    assert (reading.usable, reading.faults) == (1, [])


def test_a_damaged_message_is_rejected_or_read_and_spares_its_neighbours(config):
    good, rng = protobuf(RECORDS[0]), np.random.default_rng(0)
    damaged = [good[:at] + rng.bytes(1) + good[at + 1 : end] for at in range(len(good)) for end in (at, len(good))]
    damaged += [rng.bytes(size) for size in range(1, 200)] + [b"\xff" * 30, b"\x32" + b"\xff" * 9 + b"\x01"]
    _, reading = from_kafka(config, [value for one in damaged for value in (one, good)])
    samples, lines = samples_of(reading)
    (expected,), _ = samples_of(from_kafka(config, [good])[1])
    assert [sample for sample, line in zip(samples, lines, strict=True) if line % 2] == [expected] * len(damaged)
    assert sum(fault.reason == "bad_protobuf" for fault in reading.faults) > len(damaged) / 2


def test_json_on_a_protobuf_topic_is_named_and_kept(config):
    lines, reading = from_kafka(config, [RECORDS[0].encode()])
    reject = json.loads(lines.reject(*reading.faults[0]).data)
    assert 'set format = "goflow2"' in reject["detail"]
    assert bytes.fromhex(reject["input"]).decode() == RECORDS[0]


@pytest.mark.parametrize("separator", [b"\n", b""])
@pytest.mark.parametrize("size", [4, 7, 100, 10_000])
def test_a_file_of_messages_becomes_lines_however_it_is_cut(separator, size):
    messages = [protobuf(line) for line in RECORDS]
    data = b"".join(message + separator for message in messages)
    pieces = [piece for at in range(0, len(data), size) for piece in (b"", data[at : at + size])]
    assert b"".join(as_lines(pieces)).split() == [message.hex().encode() for message in messages]


def test_a_file_goes_on_after_damage_and_text_passes_untouched():
    good = protobuf(RECORDS[0])
    assert b"".join(as_lines([good + b"junk" + good + good[:9]])).decode().split() == [
        one.hex() for one in (good, b"junk", good, good[:9])
    ]
    assert list(as_lines([b"", b"kind,time\n", b"", b"x"])) == [b"", b"kind,time\n", b"", b"x"]


def test_compiled_code_is_kept_and_then_needs_no_numba(config):
    decoded(config, Goflow2, [RECORDS[0].encode()], compiled=True)
    script = "import sys; from streams.inputs.collectors.flows.compiled import kernel; kernel('scan_json'); "
    subprocess.run([sys.executable, "-c", script + "assert 'numba' not in sys.modules"], check=True)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_file_of_protobuf_is_recognised_and_replayed(config, tmp_path, compressed):
    data = b"".join(protobuf(line) + b"\n" for line in RECORDS)
    (tmp_path / "flows").write_bytes(gzip.compress(data) if compressed else data)
    Replay(config, tmp_path / "out").run([str(tmp_path / "flows")], Hints())
    assert records(tmp_path / "out", "maps") == Replayed(config, RECORDS).maps
    assert [(one["line"], one["reason"]) for one in records(tmp_path / "out", "rejects")] == [(5, "unknown_device")]


HARDENED = """
import ctypes, sys
from streams.inputs.collectors.flows.compiled import json_kernel, kernel
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, as systemd's MemoryDenyWriteExecute sets it
    sys.exit("unsupported")
assert json_kernel() is None
kernel("scan_protobuf")
"""


def test_without_executable_memory_json_falls_back_and_protobuf_says_why():
    said = subprocess.run([sys.executable, "-c", HARDENED], capture_output=True, text=True).stderr
    if said == "unsupported\n":
        pytest.skip("needs Linux 6.3")
    assert "flow records will be read slowly" in said
    assert "UserError: the flow decoder cannot run, because executable memory is denied" in said
