import codecs
import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.network import Link
from streams.errors import UserError
from streams.text.numbers import parse_number
from streams.text.table import as_text, read_table

PLAIN = "source,target,weight,capacity_bps\nZürich,Köln,1.5,10000000000\nKöln,Zürich,2,\n"
LINKS = [
    Link(source="Zürich", target="Köln", weight=1.5, capacity_bps=1e10),
    Link(source="Köln", target="Zürich", weight=2),
]
SAVED_AS = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": PLAIN.encode("cp1252"),
    "decomposed accents": PLAIN.replace("ü", "u\u0308").encode(),
    "two encodings in a line": PLAIN.encode().replace("ö".encode(), "ö".encode("cp1252")),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "crlf": PLAIN.replace("\n", "\r\n").encode(),
    "cr": PLAIN.replace("\n", "\r").encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "semicolons": PLAIN.replace(",", ";").replace("1.5", "1,5").replace("10000000000", "1,00E+10").encode(),
    "sep line": ("sep=;\n" + PLAIN.replace(",", ";")).encode(),
    "quoted decimal comma": PLAIN.replace("1.5", '"1,5"').encode(),
    "thousands": PLAIN.replace("10000000000", '"10,000,000,000"').encode(),
    "header case": PLAIN.replace("source,target,weight,capacity_bps", "Source,TARGET,Weight,Capacity bps").encode(),
    "spaces": PLAIN.replace(",", " ,\u00a0").encode(),
    "title and empty rows": ("Our links, 2026\n\n" + PLAIN.replace("\n", "\n,,,\n\n")).encode(),
    "further columns": PLAIN.replace("bps", "bps,remark").replace("2,\n", '2,,"leased,\nslow"\n').encode(),
    "no last newline": PLAIN.rstrip().encode(),
}


def read(tmp_path, data):
    (tmp_path / "links.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(tmp_path / "links.csv", Link)[0]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_rows(tmp_path, form):
    assert read(tmp_path, SAVED_AS[form]) == LINKS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("here,there\nA,B\n", "no header line has the columns source, target"),
        ("source,target,wieght\nA,B,1\n", "line 1: unknown column 'wieght'; did you mean 'weight'"),
        ("source,target,source\nA,B,C\n", "line 1: the column source appears twice"),
        ('source,target,weight\nA,B,"1,234"\n', "line 2: weight: '1,234' is ambiguous: write 1234 or 1.234"),
        ("source;target;weight\nA;B;1,5\nB;A;1.234\n", "line 3: weight: '1.234' is ambiguous: write 1234 or 1,234"),
        ("source,target,weight\n\nA,B,1,5\n", "line 3: 4 cells under 3 columns"),
        ("source,target,weight\nA,B,-1\n", "line 2: weight: expected float > 0"),
        ("source,target,weight\nA,B,ten\n", "line 2: weight: 'ten' is not a number"),
        ("source,target\nA,\n", "line 2: target is missing"),
        ('source,target\nA,B\nB,"A\nC,D\n', "line 3: a quote is never closed"),
        ('source,target\nA,B\nB,"A\n', "line 3: a quote is never closed"),
        ("source,target,weight\nA,B,1\nB,A,2\nTotal,all,3\n", "line 4: this row is a total"),
        ("source;target;weight\nA;B;1.000\n", "line 2: weight: '1.000' is ambiguous: write 1000 or 1,000"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_a_fault_names_its_place_and_cause(tmp_path, text, message):
    with pytest.raises(UserError, match=f"links.csv: .*{message}"):
        read(tmp_path, text)


def test_a_name_may_begin_with_a_hash(tmp_path):
    assert [link.source for link in read(tmp_path, "source,target,weight\n# a remark, too\n#1,B\n")] == ["#1"]


@pytest.mark.parametrize("name", ["=SUM(A1)", "+49", "@x", "-a", "'=x"])
def test_a_name_like_a_formula_is_written_as_text_and_read_back(tmp_path, name):
    assert as_text(name) == f"'{name}"
    assert read(tmp_path, f"source,target\n{as_text(name)},B\n")[0].source == name


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 2**64))
def test_numbers_survive_either_decimal_mark(real, whole):
    assert float(parse_number(repr(real), None)) == float(parse_number(repr(real).replace(".", ","), ",")) == real
    assert parse_number(str(whole), ",") == parse_number(f"{whole:,}".replace(",", " "), None) == whole


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text(',;"\n\r\0 1.-eAé', max_size=30))
def test_any_text_gives_rows_or_a_message(tmp_path_factory, body):
    try:
        links = read(tmp_path_factory.getbasetemp(), f"source,target,weight\n{body}")
    except UserError as error:
        message = str(error)
    else:
        message = "links.csv: " * all(link.source and link.target and link.weight > 0 for link in links)
    assert "links.csv: " in message


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10G", "bps", 10**10),
        ("2,5 Gbit/s", "bps", 25 * 10**8),
        ("100GbE", "bps", 10**11),
        ("64kbps", "bps", 64_000),
        ("-48 dBm", "dbm", -48),
        ("0.012 s", "ms", 12),
        ("8.2ms", "ms", 8.2),
    ],
)
def test_a_number_may_name_its_columns_unit(text, unit, value):
    assert parse_number(text, None, unit) == value


@pytest.mark.parametrize(("text", "unit"), [("10 MB/s", "bps"), ("10GB", "bps"), ("10G", "weight"), ("3 mW", "dbm")])
def test_another_unit_is_refused(text, unit):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text, None, unit)
