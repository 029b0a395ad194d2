import pytest

from operators.network import Device, Prefix
from streams.config import large_table
from streams.config.large_table import read_large_table
from streams.text.table import read_table

PLAIN = "prefix,node\n10.0.0.0/8,AMS\n::/0,fra-1.example\n"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.setattr(large_table, "MIN_BYTES", 0)

    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [PLAIN, PLAIN.strip(), PLAIN.replace("\n", "\r\n"), "node,prefix\nAMS,10.0.0.0/8\n\n"])
def test_a_plain_table_is_read_as_the_careful_reader_reads_it(table, text, encoding):
    path = table(text, encoding)
    assert read_large_table(path, Prefix) == read_table(path, Prefix)[0]


@pytest.mark.parametrize(
    "row",
    [
        '"1::/16",A',
        "1::/16, A",
        "1::/16,",
        "1::/16,A,B",
        "# a note",
        "prefix,node",
        "1::/16,'=A",
        "1::/16," + "A" * 201,
    ],
)
def test_anything_else_is_left_to_the_careful_reader(table, row):
    assert read_large_table(table(f"{PLAIN}{row}\n"), Prefix) is None


def test_other_columns_other_rows_and_absent_files_are_left_too(table, tmp_path):
    assert read_large_table(table("prefix,exit\n::/0,A\n"), Prefix) is None
    assert read_large_table(table("node,address\nA,a\n"), Device) is None
    assert read_large_table(tmp_path / "absent.csv", Prefix) is None
