"""Every line becomes samples or one reject."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streams.core.samples import native
from streams.core.samples.columns import render
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.route import route
from streams.errors import UserError
from streams.inputs.formats import Hints
from streams.inputs.sources.file import FileSource
from tests.support.sites import EPOCH, Rig, config_in, jsonl

POLL = {"kind": "counter", "site": "core", "time": EPOCH, "link": "A>B", "octets": 2**64 - 1, "far_end": False}
FIT = {"kind": "observation", "site": "fit", "time": EPOCH + 0.5, "features": [1.5, -2], "value": 3}
LOST = {"kind": "probe", "site": "mesh", "time": EPOCH, "source": "A", "target": "B", "rtt_ms": None}


def opened(config, path):
    source = FileSource(config, str(path), Hints(), [])
    return source.format, iter(source.read, None)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    text = """
        [traffic.core]
        slot = "5m"
        links = "links.csv"
        [latency.mesh]
        slot = "1m"
        links = "links.csv"
        [regression.fit]
        slot = "1s"
        features = 2
    """
    return config_in(tmp_path_factory.mktemp("config"), text, links="source,target\nA,B\nB,A\n")


def outcome(routed):
    samples = [
        render(p.site, batch, row) for p in routed.site_batches for batch in p.batches for row in range(len(batch))
    ]
    return [json.loads(sample) for sample in samples], [json.loads(reject.data) for reject in routed.rejects]


def routed(config, lines):
    return outcome(route(config, Lines.numbered(Partition("in.jsonl"), jsonl(lines)[:-1]), native.Json()))


@pytest.mark.parametrize(
    ("line", "reason", "detail"),
    [
        (b'{"kind": "counter", ', "bad_json", "truncated"),
        (b"[1, 2]", "bad_json", "one object on each line"),
        (b'{"kind": "load", "site": "\xff"}', "bad_encoding", "byte 27 is not UTF-8"),
        (b'{"kind": "load", "x": ' + b"[" * 100_000, "too_deep", "nested"),
        (POLL | {"octets": float("nan")}, "bad_value", "NaN is not a measurement"),
        (POLL | {"octets": -5}, "bad_value", "octets: expected int >= 0"),
        (POLL | {"octets": 2**64}, "bad_value", "octets: does not fit"),
        (FIT | {"value": 1e200}, "bad_value", "value: expected float <="),
        (FIT | {"value": "nan"}, "bad_value", "value"),
        (FIT | {"features": [1, 2, 3]}, "wrong_features", "has 3 features"),
        ({"kind": "counter", "site": "core", "time": EPOCH, "link": "A>B"}, "missing_field", "octets is missing"),
        (POLL | {"kind": "countr"}, "unknown_kind", "did you mean 'counter'"),
        (POLL | {"site": "cor"}, "unknown_site", "did you mean 'core'"),
        (POLL | {"site": "mesh"}, "wrong_kind", "takes no counter samples"),
        (POLL | {"link": "A>C"}, "unknown_link", "'A>C'"),
        (POLL | {"link": "x" * 1000}, "bad_value", "length <= 200"),
        (POLL | {"time": "yesterday"}, "bad_time", "'yesterday' is not a time"),
        (POLL | {"time": "nan"}, "bad_time", "not a"),
        (POLL | {"time": 20260101120000}, "bad_time", "not an epoch time"),
        (POLL | {"time": -1}, "bad_time", "not an epoch time"),
        (POLL | {"time": 1e300}, "bad_time", "not an epoch time"),
        (POLL | {"time": 10**400}, "bad_value", "time"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_line_is_one_reject_and_its_neighbours_are_whole(config, line, reason, detail):
    samples, [reject] = routed(config, [POLL, b"", line, FIT, LOST])
    assert samples == [POLL, FIT, LOST]
    assert (reject["reason"], reject["file"], reject["line"]) == (reason, "in.jsonl", 3)
    assert detail in reject["detail"]
    assert reject["input"] == jsonl([line])[:-1][:100_000].decode(errors="backslashreplace")


@pytest.mark.parametrize("time", [EPOCH * 1000, EPOCH * 10**9, str(EPOCH), "2026-01-01T01:00:00+01:00"])
def test_other_forms_of_time(config, time):
    assert routed(config, [POLL | {"time": time}, POLL]) == ([POLL, POLL], [])


def test_accents_match_however_they_are_composed(tmp_path):
    config = config_in(tmp_path, '[regression."fe\u0301e"]\nslot = "1s"\nfeatures = 2\n')
    samples, rejects = routed(config, [FIT | {"site": "fe\u0301e"}, FIT | {"site": "f\u00e9e"}])
    assert (samples, rejects) == ([FIT | {"site": "f\u00e9e"}] * 2, [])


def test_a_line_past_the_limit_is_cut_while_it_is_read(config, tmp_path):
    (tmp_path / "in").write_bytes(jsonl([POLL, b"x" * 40_000_000, POLL]))
    format, blocks = opened(config, tmp_path / "in")
    blocks = list(blocks)
    results = [outcome(route(config, lines, format)) for lines in blocks]
    assert [sample for samples, _ in results for sample in samples] == [POLL, POLL]
    assert [(r["reason"], r["line"], r["truncated"]) for _, some in results for r in some] == [("too_long", 2, True)]
    assert sum(len(lines.data) for lines in blocks) < 20_000_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_csv_gives_the_same_samples(config, tmp_path, encoding):
    text = f"""[Export] of 1 January

Kind;Site;Time;Link;Octets;Features;Value;Source;Target;RTT ms
counter;core;2026-01-01T00:00:00Z;A>B;{2**64 - 1}
observation;fit;{EPOCH},5;;;1,5 -2;3
Probe;mesh;{EPOCH};;;;;A;B;
probe;mesh;{EPOCH};;;;;A;B;fast
"""
    (tmp_path / "in.csv").write_text(text, encoding=encoding, newline="\r\n")
    format, [lines] = opened(config, tmp_path / "in.csv")
    samples, [reject] = outcome(route(config, lines, format))
    assert samples == [POLL, FIT, LOST]
    assert (reject["line"], reject["detail"]) == (7, "rtt_ms: 'fast' is not a number")


@pytest.mark.parametrize("time", ["46023.5", "20260101"])
def test_dates_that_a_spreadsheet_saved_as_numbers_are_not_read_as_1970(config, tmp_path, time):
    (tmp_path / "in.csv").write_text(f"kind,site,time,link,bps\nload,core,{time},A>B,5\n")
    with pytest.raises(UserError, match="dates saved as numbers"):
        opened(config, tmp_path / "in.csv")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8), st.lists, max_leaves=3
)


@st.composite
def spoilt(draw):
    sample = draw(st.sampled_from([POLL, FIT, LOST]))
    return sample | {draw(st.sampled_from([*sample, "bits", "uptime"])): draw(VALUES)}


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(spoilt() | st.binary(max_size=9).map(lambda junk: b"?" + junk.replace(b"\n", b"")), min_size=1, max_size=6)
)
def test_no_line_is_lost_and_none_breaks_a_site(config, lines):
    rig = Rig(config).feed(lines).finish()
    assert rig.tally.by_label("samples").total() + len(rig.reasons()) == len(lines)
    assert not any(site.model.failures for site in rig.sites.values())
